import type { AsyncResource } from "node:async_hooks";
import type { Clock } from "../clock";
import type { Origin } from "./slot";

export class Waiter {
  readonly since: number;
  readonly deadline: number;
  resolve!: (loan: unknown) => void;
  reject!: (error: unknown) => void;
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  // The rest are set only where they apply, which keeps the usual waiter small.
  /** Gives up at the first failed connect. */
  failsFast?: boolean;
  origin?: Origin;
  /** The borrower's async context, kept only while someone listens to `poolCheckOut`. */
  context?: AsyncResource;
  stopWatching?: () => void;
  bucket?: Set<Waiter>;

  constructor(since: number, deadline: number) {
    this.since = since;
    this.deadline = deadline;
  }

  /** Call it once. The waiter does not keep it, as nothing needs it back. */
  promise(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

/** How many milliseconds ahead `sweep` looks for the next deadline. */
const HORIZON = 1000;
/** A borrower in a hurry must be seen behind patient ones. Only this many are looked at, for constant time. */
const FRONT = 32;

/**
 * Waiters in order of arrival, with constant time to add, remove or expire one.
 *
 * Deadlines are filed in buckets of a millisecond, but only by `sweep`: most waiters are gone before one.
 */
export class WaitQueue {
  size = 0;
  first: Waiter | undefined = undefined;
  last: Waiter | undefined = undefined;
  #firstUnfiled: Waiter | undefined = undefined;
  readonly #buckets = new Map<number, Set<Waiter>>();
  #sweptTo = 0;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(waiter: Waiter): void {
    if (this.size++ === 0) this.#clock.hold();
    waiter.previous = this.last;
    if (this.last) this.last.next = waiter;
    else this.first = waiter;
    this.last = waiter;
    this.#firstUnfiled ??= waiter;
  }

  remove(waiter: Waiter): void {
    const { previous, next, bucket } = waiter;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    if (this.#firstUnfiled === waiter) this.#firstUnfiled = next;
    // A dead waiter that still pointed at the next would drag the whole queue through garbage collection.
    waiter.previous = waiter.next = undefined;
    if (bucket?.delete(waiter) && bucket.size === 0) this.#buckets.delete(Math.ceil(waiter.deadline));
    waiter.stopWatching?.();
    if (--this.size === 0) this.#clock.letGo();
  }

  /** The earliest deadline at the front of the queue. */
  soonestDeadline(): number {
    let soonest = Infinity;
    for (let i = 0, waiter = this.first; waiter && i < FRONT; i++, waiter = waiter.next) {
      soonest = Math.min(soonest, waiter.deadline);
    }
    return soonest;
  }

  /** Rejects all waiters, or those that match. */
  reject(makeError: () => Error, matches?: (waiter: Waiter) => boolean): void {
    for (let waiter = this.first, next; waiter; waiter = next) {
      next = waiter.next;
      if (matches && !matches(waiter)) continue;
      this.remove(waiter);
      waiter.reject(makeError());
    }
  }

  /** Rejects the waiters whose time is up, and returns when to sweep again. */
  sweep(now: number, errorFor: (waiter: Waiter) => Error): number {
    const expire = (waiter: Waiter): void => {
      this.remove(waiter);
      waiter.reject(errorFor(waiter));
    };
    const buckets = this.#buckets;
    const tick = Math.floor(now);
    while (buckets.size > 0 && this.#sweptTo < tick) buckets.get(++this.#sweptTo)?.forEach(expire);
    this.#sweptTo = tick;

    for (let waiter = this.#firstUnfiled; waiter; waiter = this.#firstUnfiled) {
      this.#firstUnfiled = waiter.next;
      if (waiter.deadline <= now) expire(waiter);
      else if (waiter.deadline < Infinity) this.#file(waiter);
    }

    if (buckets.size === 0) return Infinity;
    let due = tick + 1;
    while (due < tick + HORIZON && !buckets.has(due)) due++;
    return due;
  }

  #file(waiter: Waiter): void {
    const key = Math.ceil(waiter.deadline);
    let bucket = this.#buckets.get(key);
    if (!bucket) this.#buckets.set(key, (bucket = new Set()));
    waiter.bucket = bucket.add(waiter);
  }
}
