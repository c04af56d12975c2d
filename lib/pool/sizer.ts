import type { BudgetMember, Need } from "./budget";
import { LONG_BACKOFF } from "./creator";
import type { PoolState } from "./state";

/** A request to bring the pool up to a size. */
interface Fill {
  target: number;
  since: number;
  deadline: number;
  resolve(): void;
  reject(error: unknown): void;
}

/** Decides how many items to create for waiters, fills and `minPool`, within `maxSize` and the budget. */
export class Sizer<T> implements BudgetMember {
  /** Oldest first. */
  readonly #fills = new Set<Fill>();
  readonly #pool: PoolState<T>;

  constructor(pool: PoolState<T>) {
    this.#pool = pool;
    pool.budget?.members.add(this);
  }

  /** All items, those being created and destroyed included. */
  get size(): number {
    return this.held() + this.#pool.slots.closing.size;
  }

  #isFull(): boolean {
    return this.size >= (this.#pool.settings.maxSize || Infinity);
  }

  /** The waiters that no check or connect under way can be counted on to serve. */
  #unserved(): number {
    const { waiters, validator, creator } = this.#pool;
    return waiters.size - validator.pending.onTime - creator.pending.onTime;
  }

  grow(now: number): void {
    const { settings, alarm, slots, waiters, creator, validator, budget } = this.#pool;
    if (settings.maxSize > 0 && slots.borrowedCount >= settings.maxSize) return;
    let forWaiters = this.#unserved();
    let forFill = Math.max(settings.minPool, this.fillTarget) - this.held();
    if (forWaiters <= 0 && forFill <= 0 && creator.pending.size === 0) creator.resetConcurrency();

    const hasUntriedWaiter = !!waiters.last && !creator.wasRefusedSince(waiters.last.since);
    for (; forWaiters > 0 || forFill > 0; forWaiters--, forFill--) {
      const startAt = creator.nextStart((forWaiters > 0 && hasUntriedWaiter) || this.#fills.size > 0);
      if (startAt > now) return alarm.ringBy(startAt);
      // Overdue work must not keep a waiter's room. The oldest connect may be merely slow, and stays.
      if (forWaiters > 0 && creator.pending.onTime === 0) creator.cancel(1);
      if (this.#isFull() || budget?.take(this) === false) {
        if (forWaiters > slots.closing.size)
          validator.pending.failOldestOverdue("no answer in time for a waiting borrower");
        return;
      }
      creator.start(now, forWaiters > 0);
    }
  }

  // Fills

  /** The largest size asked for. */
  get fillTarget(): number {
    let largest = 0;
    for (const { target } of this.#fills) largest = Math.max(largest, target);
    return largest;
  }

  /** The most items that a fill can ask for. */
  #capacity(): number {
    const { maxPool, maxSize } = this.#pool.settings;
    return maxPool === 0 ? 1 : maxSize || Infinity;
  }

  fill(count: number): Promise<void> {
    const { clock, settings, alarm } = this.#pool;
    const target = Math.min(count, this.#capacity());
    if (this.#pool.slots.live.size >= target) return Promise.resolve();
    const since = clock.now();
    const deadline = since + (settings.connectionTimeout || Infinity);
    return new Promise((resolve, reject) => {
      this.#fills.add({ target, since, deadline, resolve, reject });
      this.wake();
      alarm.ringBy(deadline);
    });
  }

  /** Resolves the fills that a pool of this size meets. */
  resolveFills(size: number): void {
    for (const fill of this.#fills) {
      if (size < Math.min(fill.target, this.#capacity())) continue;
      this.#fills.delete(fill);
      fill.resolve();
    }
  }

  /** Rejects all fills, or those whose deadline is not after `dueBy`. */
  rejectFills(errorFor: (since: number) => Error, dueBy = Infinity): void {
    for (const fill of this.#fills) {
      if (fill.deadline > dueBy) this.#pool.alarm.ringBy(fill.deadline);
      else if (this.#fills.delete(fill)) fill.reject(errorFor(fill.since));
    }
  }

  // As a member of a budget

  need(): Need {
    if (this.#pool.isSuspended || this.#isFull()) return "minimum";
    if (this.#unserved() > 0) return "borrow";
    return this.fillTarget > this.held() ? "fill" : "minimum";
  }

  waitingSince(): number {
    if (this.#pool.isSuspended) return Infinity;
    const oldest = this.#pool.waiters.first ?? this.#fills.values().next().value;
    return oldest?.since ?? Infinity;
  }

  held(): number {
    return this.#pool.slots.live.size + this.#pool.creator.pending.size;
  }

  unservedFor(): number {
    const { slots, creator } = this.#pool;
    const now = this.#pool.clock.now();
    // A connect to a silent server would tie a unit up until `connectTimeout`.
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

  giveWay(): Promise<void> {
    return this.#pool.slots.evictIdle("budget");
  }

  wake(): void {
    this.#pool.wake();
  }
}
