import { messageOf } from "../../errors";
import { ownContext } from "../../clock";
import type { EngineContext } from "../context";
import type { Creator } from "./creator";
import type { Slot, SlotSet } from "../slot";
import { Latency, STALL_TIME, Tasks } from "./tasks";

/** Something to do with an idle item just before its background check, within the check's time limits. */
type Work<T> = (item: T) => Promise<void>;

interface ValidatorNeeds<T> {
  slots: SlotSet<T>;
  creator: Creator<T>;
  /** Reports an item that passed its check. `idleSince` is set only for a background check. */
  onValid(slot: Slot<T>, idleSince: number | undefined): void;
}

/** A check is never overdue before this many milliseconds, even if a waiter is about to time out. */
const MIN_TIMEOUT = 20;
/**
 * A background check is overdue after this many milliseconds, so a borrower never waits long for its item.
 */
const BACKGROUND_TIMEOUT = 100;

/**
 * Checks that items still work, either before they are lent or in the background. An item that fails is
 * destroyed, and all other items become suspect.
 */
export class Validator<T> {
  readonly pending: Tasks;
  /** The duration of the slowest recent check. */
  readonly #latency = new Latency();
  readonly #context: EngineContext<T>;
  readonly #needs: ValidatorNeeds<T>;

  constructor(context: EngineContext<T>, needs: ValidatorNeeds<T>) {
    this.#context = context;
    this.#needs = needs;
    this.pending = new Tasks(context.alarm);
  }

  /**
   * Checks an idle item in the background, and resolves with whether it works. The item's idle time is not
   * reset.
   */
  validateIdle(
    slot: Slot<T>,
    now: number,
    softTimeout = BACKGROUND_TIMEOUT,
    work?: Work<T>,
  ): Promise<boolean> {
    if (slot.state !== "idle") return Promise.resolve(false);
    const idleSince = this.#needs.slots.idle.remove(slot);
    return new Promise((onVerdict) => this.validate(slot, now, { softTimeout, idleSince, onVerdict, work }));
  }

  /**
   * Checks an item that is not in the idle list. If the factory answers synchronously, no promise or timer is
   * used.
   */
  validate(
    slot: Slot<T>,
    now: number,
    background?: {
      softTimeout: number;
      idleSince: number;
      onVerdict(isValid: boolean): void;
      work?: Work<T>;
    },
  ): void {
    const { factory, clock, settings } = this.#context;
    // Allow twice the time of recent checks, and at least half the time of the last create. A login takes
    // several round trips, so it shows that a server is far away before any check has run.
    const expected = Math.max(2 * this.#latency.recent(now), this.#needs.creator.latency.last / 2);
    const minTimeout = Math.min(Math.max(expected, MIN_TIMEOUT), STALL_TIME);
    const conclude = (isValid: boolean, error?: unknown): void => {
      background?.onVerdict(isValid);
      if (slot.state !== "validating") return;
      const end = clock.now();
      const duration = end - now;
      // Learn from this duration if the check passed. Also learn from a failed check if the item was new or
      // the wait was short, because the check was then probably just slow, and the next one needs more time.
      const isTelling = isValid || slot.isNew || duration < 2 * minTimeout;
      if (isTelling && duration >= this.#latency.recent(end)) this.#latency.record(duration, end);
      if (!isValid) return this.#reject(slot, error ?? new Error("the validator said no"));
      slot.aliveAt = end;
      slot.isSuspect = false;
      if (this.#needs.creator.failure?.wasInvalid) this.#needs.creator.clearFailure();
      this.#needs.onValid(slot, background?.idleSince);
    };

    slot.state = "validating";
    let verdict: boolean | PromiseLike<boolean>;
    try {
      const check = (): typeof verdict => factory.validate(slot.item);
      verdict = ownContext.runInAsyncScope(() => background?.work?.(slot.item).then(check) ?? check());
    } catch (error) {
      return conclude(false, error);
    }
    if (typeof verdict === "boolean") return conclude(verdict);
    this.pending.start(() => verdict, now, {
      softTimeout: background?.softTimeout,
      minTimeout,
      timeout: settings.validationTimeout,
      onHalfway: background ? undefined : this.#validatePeers,
      onSuccess: conclude,
      onFailure: (error) => conclude(false, error),
    });
  }

  #reject(slot: Slot<T>, error: unknown): void {
    this.#context.log.warn(`a connection failed its check: ${messageOf(error)}`);
    this.#context.emit("validationError", { error });
    void this.#needs.slots.destroy(slot, "invalid");
    this.#needs.slots.suspectAll();
    if (slot.isNew) this.#needs.creator.recordFailure(error, true);
    this.#context.wake();
  }

  /**
   * Checks all idle items at once. Called when a borrower's check has used half of its soft timeout. If the
   * network has dropped every connection, the borrower then waits for one timeout instead of one for each
   * item.
   */
  readonly #validatePeers = (timeLeft: number): void => {
    const now = this.#context.clock.now();
    const softTimeout = Math.min(BACKGROUND_TIMEOUT, timeLeft);
    for (const slot of [...this.#needs.slots.idle.slots]) void this.validateIdle(slot, now, softTimeout);
  };
}
