import { AsyncResource } from "node:async_hooks";
import { DbPoolError } from "../errors";
import { onAbort } from "../abort";
import { connectError, releasedError, timeoutErrors } from "./borrow-errors";
import type { ConnectFailure } from "./creator";
import type { Release } from "./release";
import type { Sizer } from "./sizer";
import type { Origin, Slot } from "./slot";
import type { PoolState } from "./state";
import type { Waiter } from "./wait-queue";

/** A refused login fails callers at once: a new one waits this long at most for the next attempt. */
const RETRY_WAIT = 100;
/** But while connections exist, a waiter gets this long to be served by a return. */
const RETURN_WAIT = 1000;

/** Matches borrowers with items. Every change of state ends in `dispatch`. */
export class Dispatcher<T, H> {
  readonly #pool: PoolState<T, H>;
  readonly #sizer: Sizer<T>;
  readonly #release: Release<T>;
  #isDispatching = false;

  constructor(pool: PoolState<T, H>, sizer: Sizer<T>, release: Release<T>) {
    this.#pool = pool;
    this.#sizer = sizer;
    this.#release = release;
  }

  // Borrowing

  /** An idle item that needs no check, if nobody waits. Pass it to `lend`. */
  takeTrusted(now: number): Slot<T> | undefined {
    const { settings, clock, isSuspended, isReleased, slots, waiters } = this.#pool;
    if (waiters.size > 0 || isSuspended || isReleased) return undefined;
    const slot = slots.idle.peek(settings.selection, clock);
    if (!slot || !this.#isTrusted(slot, now)) return undefined;
    slots.idle.take(slot);
    return slot;
  }

  enqueue(waiter: Waiter, timeout: number | undefined, signal: AbortSignal | undefined): Promise<H> {
    const { settings, events, alarm, isReleased, slots, waiters, validator, creator } = this.#pool;
    const now = waiter.since;
    const mayNotQueue = timeout === 0 || waiters.size >= settings.maxWaiting;
    const mayBeRefused = mayNotQueue || isReleased || creator.failure !== undefined;
    const refusal = (mayBeRefused || events.hears("maxSizeLimitError")) && this.#refusal(now, timeout);
    if (refusal) return Promise.reject(refusal);
    const loan = waiter.promise() as Promise<H>;
    if (events.hears("poolCheckOut")) waiter.context = new AsyncResource("dbpool");
    if (signal) this.#watch(waiter, signal);
    waiters.add(waiter);
    // With every item lent or being checked, only a return or a verdict can help.
    if (slots.borrowedCount + validator.pending.onTime < (settings.maxSize || Infinity)) this.dispatch(now);
    else this.#expedite(now, waiter);
    if (waiters.size > 0) alarm.ringBy(waiter.deadline);
    return loan;
  }

  #watch(waiter: Waiter, signal: AbortSignal): void {
    waiter.stopWatching = onAbort(signal, () => {
      this.#pool.waiters.remove(waiter);
      waiter.reject(signal.reason);
      this.dispatch(this.#pool.clock.now());
    });
  }

  /** Why a borrow may not even queue. Also announces one that finds the pool full. */
  #refusal(now: number, timeout: number | undefined): Error | undefined {
    const { name: pool, settings, isSuspended, isReleased, slots, waiters, creator, budget } = this.#pool;
    const { failure } = creator;
    if (isReleased) return releasedError(pool);
    if (failure?.isFinal && slots.live.size === 0 && failure.retryAt > now + RETRY_WAIT) {
      return connectError(pool, failure);
    }
    const { maxSize, maxWaiting } = settings;
    const claimed = slots.borrowedCount + waiters.size;
    const isFull = maxSize > 0 && claimed >= maxSize;
    if (isFull) this.#pool.emit("maxSizeLimitError");
    if (timeout !== 0 && waiters.size < maxWaiting) return undefined;

    // Waiting for an item to be checked or opened is not queueing, as long as `maxSize` bounds such waiters.
    const mustQueue = isFull || isSuspended || (claimed >= slots.live.size && budget?.isExhausted);
    const isOverrun = maxSize === 0 && maxWaiting > 0 && waiters.size >= maxWaiting;
    if (!mustQueue && !isOverrun) return undefined;
    if (timeout === 0) {
      this.#pool.counters.timeouts++;
      return timeoutErrors(this.#pool, now)(0);
    }
    const message = `${waiters.size} borrows are waiting already (maxWaiting)`;
    return new DbPoolError("POOL_QUEUE_FULL", message, { pool });
  }

  /** Rejects those for whom waiting is of no use. `wasFinal` is of the failure before. */
  onConnectFailure(failure: ConnectFailure, wasFinal: boolean): void {
    const { name, clock, isReleased, slots, waiters, creator } = this.#pool;
    const error = (): Error => connectError(name, failure);
    // A release does not wait for a server to come back, unless a return can still serve its waiters.
    const isEnding = isReleased && slots.live.size === 0;
    const isLastTry = creator.pending.onTime === 0 && (failure.isFinal || isEnding);
    // Where a refusal is slow to come, the next attempt is always under way by then.
    const isHopeless = isLastTry || (failure.isFinal && wasFinal);
    const arrivedBy = clock.now() - (slots.live.size > 0 ? RETURN_WAIT : 0);
    this.#sizer.rejectFills(error);
    waiters.reject(error, ({ failsFast, since }) => failsFast || (isHopeless && since <= arrivedBy));
  }

  /** Rejects the waiters whose login was refused, once they have had `RETURN_WAIT` to be served by a return. */
  #rejectRefused(failure: ConnectFailure, now: number): void {
    const { name, alarm, waiters, creator } = this.#pool;
    while (waiters.first && creator.pending.onTime === 0) {
      const waiter = waiters.first;
      if (!creator.wasRefusedSince(waiter.since) || !alarm.isDue(waiter.since + RETURN_WAIT, now)) return;
      waiters.remove(waiter);
      waiter.reject(connectError(name, failure));
    }
  }

  #isTrusted(slot: Slot<T>, now: number): boolean {
    const { validationInterval, maxLifetime } = this.#pool.settings;
    return now - slot.aliveAt < validationInterval && !slot.isSuspect && now < slot.expiresAt(maxLifetime);
  }

  #serveFirst(slot: Slot<T>, now: number): void {
    const { waiters } = this.#pool;
    const waiter = waiters.first as Waiter;
    const { since, origin, context } = waiter;
    waiters.remove(waiter);
    if (context) waiter.resolve(context.runInAsyncScope(this.lend.bind(this, slot, now, since, origin)));
    else waiter.resolve(this.lend(slot, now, since, origin));
  }

  lend(slot: Slot<T>, now: number, since: number, origin: Origin | undefined): H {
    const { counters, slots, factory } = this.#pool;
    slot.state = "borrowed";
    slot.borrowedAt = slots.lastLentAt = now;
    slot.origin = origin;
    slot.isLeakReported = false;
    slot.uses++;
    slots.borrowedCount++;
    counters.requests++;
    counters.waitTime.record(now - since);
    this.#announce("poolCheckOut", now - since);
    if (slot.isNew) {
      counters.misses++;
      this.#admit(slot);
    }
    return factory.lend(slot);
  }

  // Returning

  checkIn(slot: Slot<T>): Promise<void> | undefined {
    if (slot.state !== "borrowed") return undefined;
    const { settings, clock, counters, slots, waiters } = this.#pool;
    const now = clock.now();
    const duration = now - slot.borrowedAt;
    slot.state = "validating";
    slot.aliveAt = now;
    slots.borrowedCount--;
    counters.useTime.record(duration);
    if (settings.maxUses > 0 && slot.uses >= settings.maxUses) slot.evictReason ??= "maxUses";
    if (now >= slot.expiresAt(settings.maxLifetime)) slot.evictReason ??= "maxLifetime";

    const isHandedOn = waiters.size > 0;
    // A return is announced with the item idle if it stays so, but ahead of the next borrower's event.
    if (isHandedOn) this.#announce("poolCheckIn", duration);
    const destruction = this.place(slot, now, now, settings.validationInterval > 0 && !slot.isSuspect);
    if (!isHandedOn) this.#announce("poolCheckIn", duration);
    return settings.async ? undefined : destruction;
  }

  #announce(type: "poolCheckOut" | "poolCheckIn", duration: number): void {
    if (this.#pool.events.hears(type)) this.#pool.emit(type, { duration });
    if (this.#pool.settings.debug) this.#logLoan(type === "poolCheckOut" ? "borrowed" : "returned");
  }

  #logLoan(what: string): void {
    const { slots, waiters } = this.#pool;
    const counts = `${slots.borrowedCount} in use, ${slots.idle.slots.length} idle, ${waiters.size} waiting`;
    this.#pool.log.debug(`connection ${what}: ${counts}`);
  }

  /** Gives a free item to the oldest waiter, makes it idle or destroys it. */
  place(slot: Slot<T>, now: number, idleSince: number, isValid: boolean): Promise<void> | undefined {
    const { settings, isSuspended, slots, waiters, validator, budget } = this.#pool;
    if (slot.evictReason) return slots.destroy(slot, slot.evictReason);
    if (settings.maxSize > 0 && slots.live.size > settings.maxSize) return slots.destroy(slot, "surplus");
    if (waiters.size === 0 || isSuspended) return this.#makeIdle(slot, idleSince);
    if (!slot.isNew && budget?.claimFrom(this.#sizer)) budget.move(slots.destroy(slot, "budget"));
    else if (isValid) this.#serveFirst(slot, now);
    else if (waiters.size <= validator.pending.onTime) return this.#makeIdle(slot, idleSince);
    else {
      validator.validate(slot, now);
      this.#expedite(now);
    }
    return undefined;
  }

  #makeIdle(slot: Slot<T>, since: number): Promise<void> | undefined {
    const { settings, isReleased, slots, waiters, budget } = this.#pool;
    if (isReleased && waiters.size === 0) return slots.destroy(slot, "released");
    if (slots.idle.slots.length >= settings.maxPool && !this.#isForFill(slot))
      return slots.destroy(slot, "surplus");
    slot.state = "idle";
    slots.idle.add(slot, since);
    if (slot.isNew) this.#admit(slot);
    budget?.reclaim();
    return undefined;
  }

  /** A fill may go past `maxPool`, as `init` does in DBCP; the surplus goes as it is used. */
  #isForFill(slot: Slot<T>): boolean {
    const { settings, slots } = this.#pool;
    return slot.isNew && settings.maxPool > 0 && slots.live.size <= this.#sizer.fillTarget;
  }

  /** Announces the limits that a new item took the pool to. */
  #admit(slot: Slot<T>): void {
    const { settings, emit } = this.#pool;
    slot.isNew = false;
    if (slot.grewTo === 0) return;
    if (slot.grewTo === settings.maxPool) emit("maxPoolLimitReached");
    if (slot.grewTo === settings.maxPool + 1) emit("maxPoolLimitExceeded");
    if (slot.grewTo === settings.maxSize) emit("maxSizeLimitReached");
  }

  // Matching

  dispatch(now: number): void {
    // A validator that answers at once calls back in; the loop below sees what it did.
    if (this.#isDispatching) return;
    this.#isDispatching = true;
    const pool = this.#pool;
    const { slots, waiters, validator } = pool;
    while (!pool.isSuspended && waiters.size > validator.pending.onTime) {
      const slot = slots.idle.peek(pool.settings.selection, pool.clock);
      if (!slot) break;
      slots.idle.take(slot);
      if (now >= slot.expiresAt(pool.settings.maxLifetime)) void slots.destroy(slot, "maxLifetime");
      else if (this.#isTrusted(slot, now)) this.#serveFirst(slot, now);
      else validator.validate(slot, now);
    }
    const { failure } = pool.creator;
    if (failure && !pool.isSuspended && validator.pending.onTime === 0) this.#rejectRefused(failure, now);
    if (pool.isReleased && waiters.size === 0) this.#release.windDown();
    else if (!pool.isSuspended) this.#sizer.grow(now);
    this.#expedite(now);
    this.#isDispatching = false;
  }

  /**
   * A black-holed check or a stalled connect may use half of a waiter's time, which leaves the other half to
   * open a new item. That holds whoever it was started for, as an item goes to the oldest waiter.
   */
  #expedite(now: number, newcomer?: Waiter): void {
    const { waiters, validator, creator } = this.#pool;
    if (waiters.size === 0 || validator.pending.onTime + creator.pending.onTime === 0) return;
    const halfway = (now + (newcomer?.deadline ?? waiters.soonestDeadline())) / 2;
    validator.pending.expedite(halfway);
    creator.pending.expedite(halfway);
  }
}
