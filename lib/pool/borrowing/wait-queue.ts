import type { AsyncResource } from "node:async_hooks";
import type { Clock } from "../../clock";
import type { Origin } from "../slot";

/** A borrower who is waiting for an item. Each waiter is a node in the `WaitQueue`'s linked list. */
export class Waiter {
  readonly since: number;
  readonly deadline: number;
  resolve!: (handle: unknown) => void;
  reject!: (error: unknown) => void;
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  // The fields below are assigned only when needed, which keeps a typical waiter small in memory.
  /** Whether the borrow rejects as soon as a create fails, instead of waiting for a retry. */
  failsFast?: boolean;
  origin?: Origin;
  /** The borrower's async context, kept only while someone listens to `poolCheckOut`. */
  context?: AsyncResource;
  /** Removes the listener from the borrower's abort signal. */
  stopWatching?: () => void;
  /** The set of waiters whose deadlines fall in the same millisecond as this waiter's. Set by `WaitQueue.sweep`. */
  bucket?: Set<Waiter>;

  constructor(since: number, deadline: number) {
    this.since = since;
    this.deadline = deadline;
  }

  /** Creates the promise that the borrower awaits. Call this only once. */
  promise(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

/** `sweep` searches at most this many milliseconds ahead for the next deadline of a waiting borrower. */
const HORIZON = 1000;
/** How many waiters `soonestDeadline` looks at. The limit keeps its cost constant in a long queue. */
const FRONT = 32;

/**
 * The waiting borrowers in order of arrival. Adding, removing or expiring a waiter takes constant time. The process
 * stays alive while the queue is not empty.
 *
 * To find expired waiters quickly, `sweep` groups the waiters into buckets, one for each millisecond in which a
 * deadline falls. `add` leaves that work to `sweep`, because most waiters are served before the next sweep.
 */
export class WaitQueue {
  size = 0;
  first: Waiter | undefined = undefined;
  last: Waiter | undefined = undefined;
  /**
   * `sweep` groups the waiters by deadline into `#buckets`, in queue order. This is the first waiter that `sweep` has
   * not reached yet.
   */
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
    // Clear the links. A removed waiter that still pointed to the next one would keep a long chain of old
    // waiters reachable, which makes garbage collection slow.
    waiter.previous = waiter.next = undefined;
    if (bucket?.delete(waiter) && bucket.size === 0) this.#buckets.delete(Math.ceil(waiter.deadline));
    waiter.stopWatching?.();
    if (--this.size === 0) this.#clock.letGo();
  }

  /**
   * Returns the earliest deadline among the first `FRONT` waiters. Borrowers can have different timeouts, so the
   * first waiter does not always have the earliest deadline.
   */
  soonestDeadline(): number {
    let soonest = Infinity;
    for (let i = 0, waiter = this.first; waiter && i < FRONT; i++, waiter = waiter.next) {
      soonest = Math.min(soonest, waiter.deadline);
    }
    return soonest;
  }

  /** Rejects the waiters for which `matches` returns true, or all waiters if `matches` is not given. */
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
