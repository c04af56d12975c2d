import type { Clock } from "../../lib/clock";

/** Resolves when all promise callbacks that can run have run. */
export const settle = () => new Promise<void>((resolve) => setImmediate(resolve));

interface Timer {
  at: number;
  callback: () => void;
  isPools: boolean;
}

/** A clock that moves only when told to. Its random numbers are the same in every run. */
export class FakeClock implements Clock {
  holds = 0;
  /** How many times `setTimer` was called. */
  timersSet = 0;
  #time = 0;
  #seed = 20_240_229;
  readonly #timers = new Set<Timer>();

  /** Those from `setTimer` that have neither run nor been cancelled. */
  get pendingTimers() {
    return [...this.#timers].filter(({ isPools }) => isPools).length;
  }

  now() {
    return this.#time;
  }

  random() {
    this.#seed = (this.#seed * 48_271) % 2_147_483_647;
    return this.#seed / 2_147_483_647;
  }

  /** Rounds the delay as the system clock does. */
  setTimer(callback: () => void, delay: number) {
    const timer = { at: this.#time + Math.max(Math.ceil(delay), 1), callback, isPools: true };
    this.timersSet++;
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  hold() {
    this.holds++;
  }

  letGo() {
    if (--this.holds < 0) throw new Error("letGo without a hold");
  }

  /** For the spec's own slow work, which counts as no timer. `Infinity` never ends. */
  sleep(ms: number) {
    return new Promise<void>((callback) => {
      if (ms < Infinity) this.#timers.add({ at: this.#time + ms, callback, isPools: false });
    });
  }

  /** Runs the timers that fall due, in order. `atRest` runs whenever all that they started has settled. */
  async advance(ms: number, atRest?: () => void) {
    const end = this.#time + ms;
    for (;;) {
      await settle();
      atRest?.();
      let next: Timer | undefined;
      for (const timer of this.#timers) if (timer.at <= end && (!next || timer.at < next.at)) next = timer;
      if (!next) break;
      this.#timers.delete(next);
      this.#time = Math.max(this.#time, next.at);
      next.callback();
    }
    this.#time = end;
  }

  /** Lets time pass with no timer running, as in a frozen process. They run late, at the next `advance`. */
  freeze(ms: number) {
    this.#time += ms;
  }
}
