import { AsyncResource } from "node:async_hooks";
import { performance } from "node:perf_hooks";
import * as timers from "node:timers";

/** All that the engine takes from the world, so that specs can replace it. */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  random(): number;
  /** The timer keeps no process alive. Returns the function that cancels it. */
  setTimer(callback: () => void, delay: number): () => void;
  /** Keeps the process alive until a matching `letGo`. Nothing else of ours does, sockets included. */
  hold(): void;
  letGo(): void;
}

const LONGEST_DELAY = 2 ** 31 - 1;

// Taken at load, and from the module: a test runner's fake timers replace the globals, and would hang a pool.
const { setTimeout, clearTimeout, setInterval, setImmediate } = timers;
const { hrtime } = process;

/** `setImmediate`, safe from fake timers. It cannot be cancelled: test a flag in the callback. */
export const onNextTurn: <A extends unknown[]>(callback: (...args: A) => void, ...args: A) => void =
  setImmediate;

/** `process.nextTick`, safe from fake timers that are turned on after dbpool has loaded. */
export const onNextTick: <A extends unknown[]>(callback: (...args: A) => void, ...args: A) => void =
  process.nextTick.bind(process);

function readHrtime(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] * 1e-6;
}

let holds = 0;
let anchor: NodeJS.Timeout | undefined;

export const systemClock: Clock = {
  // `hrtime` is the cheaper. A fake one, which has a `clock`, stands still.
  now: "clock" in hrtime ? () => performance.now() : readHrtime,
  random: Math.random,
  setTimer(callback, delay) {
    // A flag, since after `clearImmediate` and another immediate's throw, Node.js throws for ever.
    let isCancelled = false;
    const run = (): void => {
      if (!isCancelled) callback();
    };
    const wholeDelay = Math.min(Math.max(Math.ceil(delay), 1), LONGEST_DELAY);
    // Timers run before I/O. After a blocked loop, replies that came in time must be read first.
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

/** The pools' own work runs here, so that no socket, timer or check sees a borrower's async context. */
export const ownContext = new AsyncResource("dbpool");
// It still works once marked as destroyed, and `jest --detectOpenHandles` would report it otherwise.
ownContext.emitDestroy();

/** Keeps the process alive until the work settles. */
export function keepAlive<R>(work: Promise<R>, clock: Clock = systemClock): Promise<R> {
  clock.hold();
  return work.finally(() => clock.letGo());
}

/** A pool's one timer. It rings at the earliest time that was asked for, and then forgets the others. */
export class Alarm {
  readonly #clock: Clock;
  readonly #onRing: (now: number, lateness: number) => void;
  #due = Infinity;
  #cancel: (() => void) | undefined;

  constructor(clock: Clock, onRing: (now: number, lateness: number) => void) {
    this.#clock = clock;
    this.#onRing = onRing;
  }

  ringBy(time: number): void {
    if (time >= this.#due) return;
    const now = this.#clock.now();
    if (now >= this.#due) return;
    this.#cancel?.();
    // A time in the past would pass for a pause of the process.
    this.#due = Math.max(time, now);
    const delay = this.#due - now;
    this.#cancel = ownContext.runInAsyncScope(() => this.#clock.setTimer(() => this.ringNow(), delay));
  }

  /** Whether `time` has come. If not, rings by then. */
  isDue(time: number, now: number): boolean {
    if (time > now) this.ringBy(time);
    return time <= now;
  }

  ringNow(): void {
    if (this.#due === -Infinity) return;
    const now = this.#clock.now();
    const lateness = now - this.#due;
    this.#cancel?.();
    this.#due = Infinity;
    this.#onRing(now, lateness);
  }

  /** It never rings again. */
  stop(): void {
    this.#cancel?.();
    this.#due = -Infinity;
  }
}
