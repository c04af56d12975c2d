import { messageOf } from "../errors";
import { ownContext } from "../clock";
import type { PoolContext } from "./context";
import type { Creator } from "./creator";
import type { Slot, SlotSet } from "./slot";
import { Latency, STALL_TIME, Tasks } from "./tasks";

interface ValidatorNeeds<T> {
  slots: SlotSet<T>;
  creator: Creator<T>;
  /** `idleSince` is given for an item that no borrower asked for. */
  onValid(slot: Slot<T>, idleSince: number | undefined): void;
}

/** Under overload the first waiter is always nearly out of time, and a sound item's check must still pass. */
const MIN_TIMEOUT = 20;
/** A black-holed check that was not started for a borrower holds one up for this long. */
const BACKGROUND_TIMEOUT = 100;

/** Checks items, for a borrower or in the background. */
export class Validator<T> {
  readonly pending: Tasks;
  /** Of the slowest recent check. */
  readonly #latency = new Latency();
  readonly #context: PoolContext<T>;
  readonly #needs: ValidatorNeeds<T>;

  constructor(context: PoolContext<T>, needs: ValidatorNeeds<T>) {
    this.#context = context;
    this.#needs = needs;
    this.pending = new Tasks(context.alarm);
  }

  /** Checks an idle item for no borrower, so its idle time runs on. */
  validateIdle(slot: Slot<T>, now: number, softTimeout = BACKGROUND_TIMEOUT): Promise<boolean> {
    if (slot.state !== "idle") return Promise.resolve(false);
    const idleSince = this.#needs.slots.idle.remove(slot);
    return new Promise((onVerdict) => this.validate(slot, now, { softTimeout, idleSince, onVerdict }));
  }

  /** Checks an item that is not in the idle list. A factory that answers at once costs no promise or timer. */
  validate(
    slot: Slot<T>,
    now: number,
    background?: { softTimeout: number; idleSince: number; onVerdict(isValid: boolean): void },
  ): void {
    const { factory, clock, settings } = this.#context;
    // A login is several round trips, so it tells of a distant server before any check has.
    const expected = Math.max(2 * this.#latency.recent(now), this.#needs.creator.latency.last / 2);
    const minTimeout = Math.min(Math.max(expected, MIN_TIMEOUT), STALL_TIME);
    const conclude = (isValid: boolean, error?: unknown): void => {
      background?.onVerdict(isValid);
      if (slot.state !== "validating") return;
      const end = clock.now();
      const duration = end - now;
      // A short silence, or one just after a login, is more likely a slow check than a dead item.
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
      verdict = ownContext.runInAsyncScope(() => factory.validate(slot.item));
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

  /** Ten black-holed items must not cost ten timeouts, so halfway through one check all peers are asked. */
  readonly #validatePeers = (timeLeft: number): void => {
    const now = this.#context.clock.now();
    const softTimeout = Math.min(BACKGROUND_TIMEOUT, timeLeft);
    for (const slot of [...this.#needs.slots.idle.slots]) void this.validateIdle(slot, now, softTimeout);
  };
}
