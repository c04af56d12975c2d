import { AsyncResource } from "node:async_hooks";
import { performance } from "node:perf_hooks";
import * as timers from "node:timers";

/** The engine's source of time, timers and random numbers. Specs replace it with a fake clock. */
export interface Clock {
  /** Milliseconds on a monotonic clock, which does not jump when the system time is set. */
  now(): number;
  /** A random number from 0 up to, but not including, 1. */
  random(): number;
  /** Starts a timer that does not keep the process alive. Returns a function that cancels the timer. */
  setTimer(callback: () => void, delay: number): () => void;
  /**
   * Keeps the process alive until a matching `letGo` call. This is needed because dbpool's timers and sockets are
   * unreferenced, so they do not keep the process alive themselves.
   */
  hold(): void;
  /** Undoes one `hold` call. */
  letGo(): void;
}

/** The longest delay that Node.js timers accept, in milliseconds. */
const LONGEST_DELAY = 2 ** 31 - 1;

// Keep our own references to the real timer functions. A test runner's fake timers replace the global ones,
// and a pool that used the fakes would hang.
const { setTimeout, clearTimeout, setInterval, setImmediate } = timers;
const { hrtime } = process;

/**
 * Runs the callback on the next turn of the event loop, even under fake timers. There is no way to cancel.
 */
export const onNextTurn: <A extends unknown[]>(callback: (...args: A) => void, ...args: A) => void =
  setImmediate;

/** `process.nextTick`, safe from fake timers that are turned on after dbpool has loaded. */
export const onNextTick: <A extends unknown[]>(callback: (...args: A) => void, ...args: A) => void =
  process.nextTick.bind(process);

/** Resolves in the next turn of the event loop, after all callbacks of the current turn have run. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => onNextTurn(resolve));
}

function readHrtime(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] * 1e-6;
}

let holds = 0;
let anchor: NodeJS.Timeout | undefined;

export const systemClock: Clock = {
  // Use `hrtime`, because it is faster than `performance.now()`. The exception is a fake `hrtime` from a test runner,
  // recognised by its `clock` property. The fake never advances, so use `performance.now()` in that case.
  now: "clock" in hrtime ? () => performance.now() : readHrtime,
  random: Math.random,
  setTimer(callback, delay) {
    // Cancel with a flag instead of `clearImmediate`. If one immediate is cleared and another one then
    // throws, Node.js keeps throwing in an endless loop.
    let isCancelled = false;
    const run = (): void => {
      if (!isCancelled) callback();
    };
    const wholeDelay = Math.min(Math.max(Math.ceil(delay), 1), LONGEST_DELAY);
    // Run the callback through `setImmediate`, so that Node.js reads its sockets first. After the event loop was
    // blocked, a reply may be waiting unread. A plain `setTimeout` would then report a timeout, although the reply
    // arrived in time.
    const timer = setTimeout(onNextTurn, wholeDelay, run).unref();
    return () => {
      isCancelled = true;
      clearTimeout(timer);
    };
  },
  hold() {
    if (holds++ === 0) (anchor ??= setInterval(() => undefined, LONGEST_DELAY)).ref();
  },
  letGo() {
    if (--holds === 0) anchor?.unref();
  },
};

/**
 * The async context for a pool's background work. Sockets, timers and checks start in this context, so that
 * they do not inherit the `AsyncLocalStorage` values of whichever borrower caused them.
 */
export const ownContext = new AsyncResource("dbpool");
// Mark the resource as destroyed, so that `jest --detectOpenHandles` does not report it. It remains usable.
ownContext.emitDestroy();

/** Keeps the process alive until the work settles. */
export function keepAlive<R>(work: Promise<R>, clock: Clock = systemClock): Promise<R> {
  clock.hold();
  return work.finally(() => clock.letGo());
}

/**
 * One timer that many deadlines share, so that a pool needs no timer for each waiting borrower or running
 * operation.
 *
 * The alarm remembers only the earliest time that was requested. When it fires, the callback must therefore call
 * `fireBy` again for every deadline that is still in the future.
 */
export class Alarm {
  readonly #clock: Clock;
  readonly #onFire: (now: number, lateness: number) => void;
  /**
   * When the timer will fire. `Infinity` means that it is not set, and `-Infinity` that it is stopped for
   * good.
   */
  #due = Infinity;
  #cancel: (() => void) | undefined;

  /** `onFire` gets the current time, and how many milliseconds late the timer was. */
  constructor(clock: Clock, onFire: (now: number, lateness: number) => void) {
    this.#clock = clock;
    this.#onFire = onFire;
  }

  /** Makes the timer fire at `time`, unless it is already set to fire sooner. */
  fireBy(time: number): void {
    if (time >= this.#due) return;
    const now = this.#clock.now();
    if (now >= this.#due) return;
    this.#cancel?.();
    // If `time` is already in the past, use the current time instead. The pool interprets a late timer as a blocked
    // event loop, and a due time in the past would make this timer look late.
    this.#due = Math.max(time, now);
    const delay = this.#due - now;
    this.#cancel = ownContext.runInAsyncScope(() => this.#clock.setTimer(() => this.fireNow(), delay));
  }

  /** Returns whether `time` has been reached. If not, also sets the timer to fire by then. */
  isDue(time: number, now: number): boolean {
    if (time > now) this.fireBy(time);
    return time <= now;
  }

  /** Cancels the pending timer and runs the callback at once. */
  fireNow(): void {
    if (this.#due === -Infinity) return;
    const now = this.#clock.now();
    const lateness = now - this.#due;
    this.#cancel?.();
    this.#due = Infinity;
    this.#onFire(now, lateness);
  }

  /** Cancels the timer for good. Later calls of `fireBy` and `fireNow` do nothing. */
  stop(): void {
    this.#cancel?.();
    this.#due = -Infinity;
  }
}
