import { AsyncResource } from "node:async_hooks";
import { DbPoolError } from "../../errors";
import { onAbort } from "../../abort";
import { connectError, releasedError, timeoutErrors } from "../borrow-errors";
import type { ConnectFailure } from "../lifecycle/creator";
import type { Release } from "../lifecycle/release";
import type { Sizer } from "../lifecycle/sizer";
import type { Origin, Slot } from "../slot";
import type { EngineState } from "../state";
import type { Waiter } from "./wait-queue";

/**
 * After the server has refused a login, a new borrower waits for the next login attempt only if that attempt is due
 * within this many milliseconds. Otherwise the borrow rejects at once, with the error of the last attempt.
 */
const RETRY_WAIT = 100;
/**
 * How many milliseconds a borrower keeps waiting when the pool cannot create new items. The wait applies only if the
 * pool still has some items, because another borrower may return one.
 */
const RETURN_WAIT = 1000;

/**
 * Matches borrowers with items: it lends idle items, queues the borrowers who must wait, and decides where a
 * returned, new or freshly checked item goes. Waiters are served in order of arrival.
 */
export class Dispatcher<T, H> {
  readonly #pool: EngineState<T, H>;
  readonly #sizer: Sizer<T>;
  readonly #release: Release<T>;
  #isDispatching = false;

  constructor(pool: EngineState<T, H>, sizer: Sizer<T>, release: Release<T>) {
    this.#pool = pool;
    this.#sizer = sizer;
    this.#release = release;
  }

  // Borrowing

  /**
   * Removes and returns the next idle item, provided that it needs no health check and no other borrower is
   * waiting. Otherwise returns undefined. The caller must pass the item to `lend`.
   */
  takeTrusted(now: number): Slot<T> | undefined {
    const { settings, clock, isSuspended, isReleased, slots, waiters } = this.#pool;
    if (waiters.size > 0 || isSuspended || isReleased) return undefined;
    const slot = slots.idle.peek(settings.selection, clock);
    if (!slot || !this.#isTrusted(slot, now)) return undefined;
    slots.idle.take(slot);
    return slot;
  }

  /** Adds a borrower to the queue, or rejects at once if the borrower may not wait. */
  enqueue(waiter: Waiter, timeout: number | undefined, signal: AbortSignal | undefined): Promise<H> {
    const { settings, events, alarm, isReleased, slots, waiters, validator, creator } = this.#pool;
    const now = waiter.since;
    const mayNotQueue = timeout === 0 || waiters.size >= settings.maxWaiting;
    const mayBeRefused = mayNotQueue || isReleased || creator.failure !== undefined;
    const refusal = (mayBeRefused || events.hears("maxSizeLimitError")) && this.#refusal(now, timeout);
    if (refusal) return Promise.reject(refusal);
    const handle = waiter.promise() as Promise<H>;
    if (events.hears("poolCheckOut")) waiter.context = new AsyncResource("dbpool");
    if (signal) this.#watch(waiter, signal);
    waiters.add(waiter);
    // Skip `dispatch` if the pool is full and every item is borrowed or being checked: it would find nothing
    // to do.
    if (slots.borrowedCount + validator.pending.onTime < (settings.maxSize || Infinity)) this.dispatch(now);
    else this.#expedite(now, waiter);
    if (waiters.size > 0) alarm.fireBy(waiter.deadline);
    return handle;
  }

  /** Takes the waiter out of the queue and rejects its borrow when the signal aborts. */
  #watch(waiter: Waiter, signal: AbortSignal): void {
    waiter.stopWatching = onAbort(signal, () => {
      this.#pool.waiters.remove(waiter);
      waiter.reject(signal.reason);
      this.dispatch(this.#pool.clock.now());
    });
  }

  /**
   * Returns the error with which to reject a new borrower at once, or undefined if the borrower may wait in the
   * queue. Also emits `maxSizeLimitError` if the pool is full.
   */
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

    // At this point the borrower must not queue: either the timeout is 0, or the queue has reached `maxWaiting`.
    // Waiting for an item to be checked or created is still allowed. Reject in two cases. `mustQueue`: the borrower
    // would have to wait for another borrower to return an item. `isOverrun`: the queue is full and the pool has no
    // `maxSize`, so the first case might never apply.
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

  /**
   * Called when creating an item has failed. Rejects the waiting borrowers who can no longer expect an item.
   * `wasFinal` is true if the failure before this one was permanent, such as a wrong password.
   */
  onConnectFailure(failure: ConnectFailure, wasFinal: boolean): void {
    const { name, clock, isReleased, slots, waiters, creator } = this.#pool;
    const error = (): Error => connectError(name, failure);
    // A pool that is shutting down and has no items left gives up, instead of waiting for the server to come back.
    const isEnding = isReleased && slots.live.size === 0;
    const isLastTry = creator.pending.onTime === 0 && (failure.isFinal || isEnding);
    // Also give up after two permanent failures in a row, such as a wrong password. `isLastTry` alone is not enough,
    // because it requires that no other login attempt is running. With a slow server the attempts overlap, so another
    // attempt is always running.
    const isHopeless = isLastTry || (failure.isFinal && wasFinal);
    const arrivedBy = clock.now() - (slots.live.size > 0 ? RETURN_WAIT : 0);
    this.#sizer.rejectSizeRequests(error);
    waiters.reject(error, ({ failsFast, since }) => failsFast || (isHopeless && since <= arrivedBy));
  }

  /**
   * Rejects the waiting borrowers who arrived before the server last refused a login. Each borrower first waits
   * `RETURN_WAIT` milliseconds, in case another borrower returns a connection.
   */
  #rejectRefused(failure: ConnectFailure, now: number): void {
    const { name, alarm, waiters, creator } = this.#pool;
    while (waiters.first && creator.pending.onTime === 0) {
      const waiter = waiters.first;
      if (!creator.wasRefusedSince(waiter.since) || !alarm.isDue(waiter.since + RETURN_WAIT, now)) return;
      waiters.remove(waiter);
      waiter.reject(connectError(name, failure));
    }
  }

  /**
   * Whether the item may be lent without a health check. The item must have worked within the last
   * `validationInterval`, and must be younger than `maxLifetime`. It must also not be "suspect": when one item dies,
   * all other items are suspect until they pass a check.
   */
  #isTrusted(slot: Slot<T>, now: number): boolean {
    const { validationInterval, maxLifetime } = this.#pool.settings;
    return now - slot.aliveAt < validationInterval && !slot.isSuspect && now < slot.expiresAt(maxLifetime);
  }

  /** Lends the item to the borrower who has waited longest. */
  #serveFirst(slot: Slot<T>, now: number): void {
    const { waiters } = this.#pool;
    const waiter = waiters.first as Waiter;
    const { since, origin, context } = waiter;
    waiters.remove(waiter);
    if (context) waiter.resolve(context.runInAsyncScope(this.lend.bind(this, slot, now, since, origin)));
    else waiter.resolve(this.lend(slot, now, since, origin));
  }

  /**
   * Marks the item as borrowed, updates the statistics, and returns the handle for the borrower. `since` is the
   * time at which the borrower asked for an item.
   */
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

  /**
   * Puts a borrowed item back into the pool. Usually returns undefined. If the item has to be destroyed and the
   * `async` option is off, returns a promise that resolves after the destruction.
   */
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
    // If a waiter gets the item, emit `poolCheckIn` first, so that it precedes the waiter's `poolCheckOut`.
    // Otherwise emit it afterwards, so that the event's counts show the item as idle.
    if (isHandedOn) this.#announce("poolCheckIn", duration);
    const destruction = this.place(slot, now, now, settings.validationInterval > 0 && !slot.isSuspect);
    if (!isHandedOn) this.#announce("poolCheckIn", duration);
    return settings.async ? undefined : destruction;
  }

  #announce(type: "poolCheckOut" | "poolCheckIn", duration: number): void {
    if (this.#pool.events.hears(type)) this.#pool.emit(type, { duration });
    if (this.#pool.settings.debug) this.#logCounts(type === "poolCheckOut" ? "borrowed" : "returned");
  }

  #logCounts(what: string): void {
    const { slots, waiters } = this.#pool;
    const counts = `${slots.borrowedCount} in use, ${slots.idle.slots.length} idle, ${waiters.size} waiting`;
    this.#pool.log.debug(`connection ${what}: ${counts}`);
  }

  /**
   * Decides what happens to a returned, new or freshly checked item: it is lent to the oldest waiting borrower,
   * added to the idle list, or destroyed. If `isValid` is false, the item is checked before a borrower gets it. If
   * the item is destroyed, the result may be a promise of that destruction.
   */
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
    if (slots.idle.slots.length >= settings.maxPool && !this.#isRequested(slot))
      return slots.destroy(slot, "surplus");
    slot.state = "idle";
    slots.idle.add(slot, since);
    if (slot.isNew) this.#admit(slot);
    budget?.reclaim();
    return undefined;
  }

  /**
   * Whether a pending call such as `init(5)` needs this new item. The pool keeps such an item even if `maxPool` items
   * are already idle, so that `init(5)` really ends with five items.
   */
  #isRequested(slot: Slot<T>): boolean {
    const { settings, slots } = this.#pool;
    return slot.isNew && settings.maxPool > 0 && slots.live.size <= this.#sizer.requestedSize;
  }

  /**
   * Clears the item's `isNew` flag. If the item was created for a borrower and grew the pool to a size limit, emits
   * the matching event, such as `maxSizeLimitReached`.
   */
  #admit(slot: Slot<T>): void {
    const { settings, emit } = this.#pool;
    slot.isNew = false;
    if (slot.grewTo === 0) return;
    if (slot.grewTo === settings.maxPool) emit("maxPoolLimitReached");
    if (slot.grewTo === settings.maxPool + 1) emit("maxPoolLimitExceeded");
    if (slot.grewTo === settings.maxSize) emit("maxSizeLimitReached");
  }

  // Matching

  /** Lends idle items to the waiting borrowers, then starts creating items for the borrowers who are still waiting. */
  dispatch(now: number): void {
    // A synchronous validator calls `dispatch` again from inside the loop below. Ignore that nested call,
    // because the loop picks up the result.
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
   * Shortens the time that the pool waits for running health checks and creates. They now count as stalled halfway to
   * the earliest timeout of a waiting borrower. For example, if a borrower times out in 400 ms, the pool waits 200
   * ms, and has 200 ms left to create a new item. This applies to every check and create, because none is reserved
   * for a particular borrower.
   */
  #expedite(now: number, newcomer?: Waiter): void {
    const { waiters, validator, creator } = this.#pool;
    if (waiters.size === 0 || validator.pending.onTime + creator.pending.onTime === 0) return;
    const halfway = (now + (newcomer?.deadline ?? waiters.soonestDeadline())) / 2;
    validator.pending.expedite(halfway);
    creator.pending.expedite(halfway);
  }
}
