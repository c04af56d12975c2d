import type { BudgetMember, Need } from "../budget";
import { LONG_BACKOFF } from "./creator";
import type { EngineState } from "../state";

/** A caller's request to grow the pool to `target` items, as made by `init()`. */
interface SizeRequest {
  target: number;
  since: number;
  deadline: number;
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * Decides how many items the pool creates. Items are needed for waiting borrowers, for calls such as `init(5)`, and
 * for `minPool`. The total stays within `maxSize`, and within the `maxConnections` limit that several pools share.
 *
 * This class also tracks the pending `init` calls, and represents the pool to the `Budget`, which enforces
 * `maxConnections`.
 */
export class Sizer<T> implements BudgetMember {
  /** The pending requests to grow the pool, such as `init(5)`, oldest first. */
  readonly #sizeRequests = new Set<SizeRequest>();
  readonly #pool: EngineState<T>;

  constructor(pool: EngineState<T>) {
    this.#pool = pool;
    pool.budget?.members.add(this);
  }

  /** The number of items, including those being created or destroyed. */
  get size(): number {
    return this.held() + this.#pool.slots.closing.size;
  }

  #isFull(): boolean {
    return this.size >= (this.#pool.settings.maxSize || Infinity);
  }

  /**
   * Returns how many waiting borrowers will still lack an item if all running checks and creates succeed. Checks
   * and creates that have stalled are not counted.
   */
  #unserved(): number {
    const { waiters, validator, creator } = this.#pool;
    return waiters.size - validator.pending.onTime - creator.pending.onTime;
  }

  /** Starts as many creates as are needed and allowed right now. */
  grow(now: number): void {
    const { settings, alarm, slots, waiters, creator, validator, budget } = this.#pool;
    if (settings.maxSize > 0 && slots.borrowedCount >= settings.maxSize) return;
    let forWaiters = this.#unserved();
    let forSize = Math.max(settings.minPool, this.requestedSize) - this.held();
    if (forWaiters <= 0 && forSize <= 0 && creator.pending.size === 0) creator.resetConcurrency();

    const hasUntriedWaiter = !!waiters.last && !creator.wasRefusedSince(waiters.last.since);
    for (; forWaiters > 0 || forSize > 0; forWaiters--, forSize--) {
      const startAt = creator.nextStart((forWaiters > 0 && hasUntriedWaiter) || this.#sizeRequests.size > 0);
      if (startAt > now) return alarm.fireBy(startAt);
      // Make room for a waiting borrower, because stalled creates and health checks count towards `maxSize`. First,
      // if all running creates have stalled, cancel all but the oldest, which may just be slow. Second, if there is
      // still no room, fail one stalled health check, which destroys the item being checked.
      if (forWaiters > 0 && creator.pending.onTime === 0) creator.cancel(1);
      if (this.#isFull() || budget?.take(this) === false) {
        if (forWaiters > slots.closing.size)
          validator.pending.failOldestOverdue("no answer in time for a waiting borrower");
        return;
      }
      creator.start(now, forWaiters > 0);
    }
  }

  // Size requests

  /** The largest pool size that a pending call such as `init(5)` has asked for, or 0 if no such call is pending. */
  get requestedSize(): number {
    let largest = 0;
    for (const { target } of this.#sizeRequests) largest = Math.max(largest, target);
    return largest;
  }

  /**
   * Returns the largest size to which a call such as `init(n)` can grow the pool. With `maxPool` 0 the pool keeps
   * no idle items, so such a call creates just one item, to test that creating works.
   */
  #capacity(): number {
    const { maxPool, maxSize } = this.#pool.settings;
    return maxPool === 0 ? 1 : maxSize || Infinity;
  }

  /** Resolves once `count` items exist. Rejects when a create fails, or after `connectionTimeout`. */
  growTo(count: number): Promise<void> {
    const { clock, settings, alarm } = this.#pool;
    const target = Math.min(count, this.#capacity());
    if (this.#pool.slots.live.size >= target) return Promise.resolve();
    const since = clock.now();
    const deadline = since + (settings.connectionTimeout || Infinity);
    return new Promise((resolve, reject) => {
      this.#sizeRequests.add({ target, since, deadline, resolve, reject });
      this.wake();
      alarm.fireBy(deadline);
    });
  }

  /** Resolves the pending `growTo` calls that asked for `size` items or fewer. */
  resolveSizeRequests(size: number): void {
    for (const request of this.#sizeRequests) {
      if (size < Math.min(request.target, this.#capacity())) continue;
      this.#sizeRequests.delete(request);
      request.resolve();
    }
  }

  /** Rejects the pending `growTo` calls whose deadline is `dueBy` or earlier. Without `dueBy`, rejects them all. */
  rejectSizeRequests(errorFor: (since: number) => Error, dueBy = Infinity): void {
    for (const request of this.#sizeRequests) {
      if (request.deadline > dueBy) this.#pool.alarm.fireBy(request.deadline);
      else if (this.#sizeRequests.delete(request)) request.reject(errorFor(request.since));
    }
  }

  // The methods of BudgetMember

  need(): Need {
    if (this.#pool.isSuspended || this.#isFull()) return "minimum";
    if (this.#unserved() > 0) return "borrow";
    return this.requestedSize > this.held() ? "sizeRequest" : "minimum";
  }

  waitingSince(): number {
    if (this.#pool.isSuspended) return Infinity;
    const oldest = this.#pool.waiters.first ?? this.#sizeRequests.values().next().value;
    return oldest?.since ?? Infinity;
  }

  held(): number {
    return this.#pool.slots.live.size + this.#pool.creator.pending.size;
  }

  unservedFor(): number {
    const { slots, creator } = this.#pool;
    const now = this.#pool.clock.now();
    // Give a pool no priority under the shared `maxConnections` limit if the pool recently failed to connect. The
    // next attempt would probably fail too. Meanwhile that attempt would count against the limit, and could block
    // other pools for the whole `connectTimeout`.
    const hasFailedLately = creator.failure && now < creator.failure.retryAt + LONG_BACKOFF;
    if (creator.pending.onTime > 0 || hasFailedLately) return -Infinity;
    return now - Math.max(this.waitingSince(), slots.lastLentAt);
  }

  demand(): number {
    const { settings, isSuspended, slots, waiters } = this.#pool;
    const wanted = slots.borrowedCount + (isSuspended ? 0 : waiters.size);
    return Math.max(Math.min(wanted, settings.maxSize || Infinity), slots.borrowedCount);
  }

  spare(): number {
    const { idle, live } = this.#pool.slots;
    return idle.slots.length > 0 ? live.size - this.#pool.settings.minPool : -Infinity;
  }

  giveUpIdle(): Promise<void> {
    return this.#pool.slots.evictIdle("budget");
  }

  wake(): void {
    this.#pool.wake();
  }
}
