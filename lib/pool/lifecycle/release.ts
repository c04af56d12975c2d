import { describeHolders, releasedError } from "../borrow-errors";
import type { EngineState } from "../state";

/**
 * The time limit, in milliseconds, for each of the last two stages of a shutdown: closing the items, and running the
 * `afterRelease` hook. The limit lets a shutdown finish even when the network is dead.
 */
const GRACE = 1000;

/**
 * Shuts a pool down. It waits for the borrowers until a deadline, takes back what they still hold, destroys
 * all items, and finally runs the factory's `afterRelease` hook.
 */
export class Release<T> {
  /** Resolves when the release has finished. Never rejects. */
  readonly done: Promise<void>;
  readonly #pool: EngineState<T>;
  /**
   * The time at which the current stage of the shutdown times out. The three stages wait for borrowers to return
   * their items, for the items to close, and for the `afterRelease` hook.
   */
  #deadline = Infinity;
  #deadlinesPassed = 0;
  #isEmpty = false;
  #isOver = false;
  #resolve!: () => void;

  constructor(pool: EngineState<T>) {
    this.#pool = pool;
    this.done = new Promise((resolve) => (this.#resolve = resolve));
  }

  /**
   * Starts the shutdown. Borrowers get `timeout` milliseconds to return their items (negative: no limit). A second
   * call can shorten that time, but not extend it.
   */
  start(timeout: number): void {
    if (!this.#pool.isReleased) {
      this.#pool.isReleased = true;
      this.#pool.clock.hold();
      this.#pool.factory.beforeRelease?.();
    }
    if (timeout < 0 || this.#deadlinesPassed > 0) return;
    this.#deadline = Math.min(this.#deadline, this.#pool.clock.now() + timeout);
  }

  /** Moves on to the next stage of the release if the current deadline has passed. */
  sweep(now: number): void {
    if (now >= this.#deadline) {
      this.#deadline = now + GRACE;
      this.#deadlinesPassed++;
      if (this.#deadlinesPassed === 1) this.#force(now);
      else if (this.#deadlinesPassed === 2) this.#abandonTasks();
      else this.#finish("the release stops waiting for its hooks");
    }
    this.#pool.alarm.fireBy(this.#deadline);
  }

  /** Rejects the remaining waiters, and destroys the items that are still borrowed. */
  #force(now: number): void {
    const { name, log, waiters, slots } = this.#pool;
    if (waiters.size > 0) log.warn(`release refuses ${waiters.size} waiting`);
    waiters.reject(() => releasedError(name));
    if (slots.borrowedCount === 0) return;
    log.warn(`release takes back ${slots.borrowedCount} borrowed${describeHolders(slots.holders(now))}`);
    for (const slot of slots.borrowed()) void slots.destroy(slot, "abandoned");
  }

  #abandonTasks(): void {
    const error = new Error("the release ran out of time");
    this.#pool.creator.pending.failAll(error);
    this.#pool.slots.closing.failAll(error);
  }

  /**
   * Destroys every item that is not borrowed, and finishes the shutdown if no item is left. Called during a
   * shutdown whenever no borrower is waiting in the queue.
   */
  windDown(): void {
    const { slots, creator, validator } = this.#pool;
    creator.cancel();
    for (const slot of slots.live) {
      if (slot.state === "idle") void slots.evict(slot, "released");
      else if (slot.state === "validating") void slots.destroy(slot, "released");
    }
    validator.pending.failAll(undefined);
    if (this.#isEmpty || slots.live.size + slots.closing.size + creator.pending.size > 0) return;
    this.#isEmpty = true;
    void Promise.resolve()
      .then(() => this.#pool.factory.afterRelease?.())
      .then(() => this.#finish());
  }

  #finish(warning?: string): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const { alarm, log, clock, emit } = this.#pool;
    alarm.stop();
    if (warning) log.warn(warning);
    log.info("released");
    log.close();
    emit("poolReleased");
    clock.letGo();
    this.#resolve();
  }
}
