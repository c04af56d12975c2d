import { messageOf } from "../../errors";
import { ownContext } from "../../clock";
import type { EngineContext } from "../context";
import type { Creator } from "./creator";
import type { Slot, SlotSet } from "../slot";
import { Latency, STALL_TIME, Tasks } from "./tasks";

/** A function to run on an idle item just before a background health check. It shares the check's time limits. */
type Work<T> = (item: T) => Promise<void>;

interface ValidatorNeeds<T> {
  slots: SlotSet<T>;
  creator: Creator<T>;
  /** Reports an item that passed its check. `idleSince` is set only for a background check. */
  onValid(slot: Slot<T>, idleSince: number | undefined): void;
}

/**
 * The pool waits at least this many milliseconds for a health check before it looks for another item, even if the
 * waiting borrower is about to time out.
 */
const MIN_TIMEOUT = 20;
/**
 * How long, in milliseconds, a background health check may hold up a waiting borrower. Once the check has run this
 * long, the pool looks for another item for the borrower.
 */
const BACKGROUND_TIMEOUT = 100;

/**
 * Checks that items still work, either before they are lent or in the background. If an item fails, it is
 * destroyed, and every other item must pass a check before it is lent again.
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
   * Checks that an item still works. The item must already be out of the idle list. If `factory.validate` returns a
   * boolean synchronously, the check finishes without a promise or a timer.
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
    // Estimate how much time this health check needs. Use twice the duration of recent checks, or half the duration
    // of the last login, whichever is longer. The login time matters before the first check has been measured: a slow
    // login indicates a distant server.
    const expected = Math.max(2 * this.#latency.recent(now), this.#needs.creator.latency.last / 2);
    const minTimeout = Math.min(Math.max(expected, MIN_TIMEOUT), STALL_TIME);
    const conclude = (isValid: boolean, error?: unknown): void => {
      background?.onVerdict(isValid);
      if (slot.state !== "validating") return;
      const end = clock.now();
      const duration = end - now;
      // Record the duration of this health check, because the time limit of later checks is derived from it. Normally
      // only a successful check is recorded. A failed check is recorded too if the item was new, or if the check
      // failed within twice `minTimeout`. Such a check probably just ran out of time, so the next check should get
      // more.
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
   * Checks all idle items in parallel. Called when a borrower is waiting for a health check, and half of the check's
   * time is up. The network may have dropped every connection. Checking the items one at a time would then cost the
   * borrower one timeout for each item.
   */
  readonly #validatePeers = (timeLeft: number): void => {
    const now = this.#context.clock.now();
    const softTimeout = Math.min(BACKGROUND_TIMEOUT, timeLeft);
    for (const slot of [...this.#needs.slots.idle.slots]) void this.validateIdle(slot, now, softTimeout);
  };
}
