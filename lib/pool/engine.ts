import { ignore } from "../errors";
import type { Log } from "../log/log";
import type { EngineSettings } from "../settings";
import { signalError } from "../abort";
import { badTimeoutError, releasedError, timeoutErrors } from "./borrow-errors";
import type { Clock } from "../clock";
import { Alarm } from "../clock";
import type { EngineOptions } from "./context";
import type { ConnectFailure } from "./lifecycle/creator";
import { Creator } from "./lifecycle/creator";
import { Dispatcher } from "./borrowing/dispatcher";
import type { PoolEvent, PoolEventDetails, PoolEventType } from "./events";
import { Emitter } from "./events";
import { keepHouse, scheduleHousekeeping } from "./lifecycle/housekeeper";
import { Release } from "./lifecycle/release";
import { Sizer } from "./lifecycle/sizer";
import type { Slot } from "./slot";
import { captureOrigin, SlotSet } from "./slot";
import type { Lifecycle, EngineState } from "./state";
import type { DestroyReason, PoolCounts, PoolStats } from "./stats";
import { Counters } from "./stats";
import { Validator } from "./lifecycle/validator";
import { Waiter, WaitQueue } from "./borrowing/wait-queue";

/**
 * If the pool's timer fires more than this many milliseconds late, the process must have been blocked or frozen.
 * The time limits of running creates, checks and destroys are then extended by the delay.
 */
const PAUSE = 100;

/**
 * The generic pool behind `ObjectPool` and `ConnectionPool`. It pools items of type `T`, lends them as
 * handles of type `H`, and knows nothing about SQL.
 *
 * The engine owns the pool's state and its one timer, and hands the work to these parts:
 *
 * - `Dispatcher` matches borrowers with items.
 * - `Sizer` decides how many items to create, and `Creator` creates them.
 * - `Validator` checks items, and the housekeeper retires old ones.
 * - `Release` shuts the pool down.
 *
 * docs/architecture.md explains the timing rules.
 */
export class Engine<T, H> {
  readonly name: string;
  readonly log: Log;
  readonly clock: Clock;
  readonly events: Emitter<PoolEvent<object>>;
  readonly #pool: EngineState<T, H>;
  readonly #sizer: Sizer<T>;
  readonly #release: Release<T>;
  readonly #dispatcher: Dispatcher<T, H>;

  constructor(options: EngineOptions<T> & { factory: Lifecycle<T, H> }) {
    const { name, source, factory, settings, log, clock, budget } = options;
    this.name = name;
    this.log = log;
    this.clock = clock;
    this.events = new Emitter(log);
    // List the fields instead of spreading `options`. A spread would give each pool's context a different
    // hidden class in V8, which slows every borrow.
    const context = {
      name,
      source,
      factory,
      settings,
      log,
      clock,
      budget,
      alarm: new Alarm(clock, (now, lateness) => this.#sweep(now, lateness)),
      counters: new Counters(),
      events: this.events,
      emit: this.emit.bind(this),
      wake: () => this.#dispatcher.dispatch(clock.now()),
      isSuspended: false,
      isReleased: false,
    };
    const slots = new SlotSet(context);
    const creator = new Creator(context, {
      onCreated: this.#onCreated.bind(this),
      onFailure: (failure, wasFinal) => this.#dispatcher.onConnectFailure(failure, wasFinal),
    });
    const validator = new Validator(context, { slots, creator, onValid: this.#onValid.bind(this) });
    // Extend the context in place rather than copying it, so that every part sees later changes to
    // `settings`.
    this.#pool = Object.assign(context, { slots, waiters: new WaitQueue(clock), creator, validator });
    this.#sizer = new Sizer(this.#pool);
    this.#release = new Release(this.#pool);
    this.#dispatcher = new Dispatcher(this.#pool, this.#sizer, this.#release);
    void this.#release.done.then(() => budget?.leave(this.#sizer));
  }

  // Reading

  get settings(): EngineSettings {
    return this.#pool.settings;
  }

  get isSuspended(): boolean {
    return this.#pool.isSuspended;
  }

  get isReleased(): boolean {
    return this.#pool.isReleased;
  }

  /** Whether the pool is shut down, suspended, or having trouble connecting. False for a pool that is merely busy. */
  get isAiling(): boolean {
    return this.isReleased || this.isSuspended || !!this.connectFailure || this.#pool.creator.hasStalled;
  }

  /** Whether any item is being created or checked right now. */
  get isAwaitingReply(): boolean {
    return this.#pool.creator.pending.size + this.#pool.validator.pending.size > 0;
  }

  /** The most recent failure to create an item. The next success clears it. */
  get connectFailure(): ConnectFailure | undefined {
    return this.#pool.creator.failure;
  }

  /** The number of borrows served, and the number of misses: borrows that needed a newly created item. */
  get borrows(): { served: number; misses: number } {
    const { requests, misses } = this.#pool.counters;
    return { served: requests, misses };
  }

  borrowedItems(): T[] {
    return this.#pool.slots.borrowed().map(({ item }) => item);
  }

  counts(): PoolCounts {
    const { minPool, maxPool, maxSize } = this.settings;
    const { slots, waiters } = this.#pool;
    const checkedOut = slots.borrowedCount;
    const freeCount = slots.idle.slots.length;
    const { size } = this.#sizer;
    return { size, checkedOut, freeCount, waiting: waiters.size, minPool, maxPool, maxSize };
  }

  stats(): PoolStats {
    const { name, isSuspended, counters } = this.#pool;
    const holders = this.#pool.slots.holders(this.clock.now());
    return { name, suspended: isSuspended, ...this.counts(), ...counters.snapshot(), holders };
  }

  emit(type: PoolEventType, details?: PoolEventDetails): void {
    if (!this.events.hears(type)) return;
    this.events.emit({ type, pool: this.#pool.source, ...this.counts(), ...details });
  }

  // Borrowing

  /**
   * Borrows an item, waiting up to `timeout` milliseconds (by default `connectionTimeout`).
   *
   * A timeout of 0 means "do not wait for another borrower to return an item". Such a borrow still waits for an
   * item to be created or checked. With a timeout of 0, or with `failsFast`, the borrow rejects as soon as an
   * attempt to create an item fails.
   */
  acquire(timeout: number | undefined, signal?: AbortSignal, failsFast = false): Promise<H> {
    const isValidTimeout = timeout === undefined || (typeof timeout === "number" && timeout >= 0);
    if (!isValidTimeout) return Promise.reject(badTimeoutError(this.name, timeout));
    if (signal) {
      const error = signalError(signal, this.name);
      if (error || signal.aborted) return Promise.reject(error ?? signal.reason);
    }
    const now = this.clock.now();
    const slot = this.#dispatcher.takeTrusted(now);
    const origin = captureOrigin(this.settings);
    if (slot) return Promise.resolve(this.#dispatcher.lend(slot, now, now, origin));
    const waiter = new Waiter(now, now + (timeout || this.settings.connectionTimeout || Infinity));
    if (failsFast || timeout === 0) waiter.failsFast = true;
    if (origin) waiter.origin = origin;
    return this.#dispatcher.enqueue(waiter, timeout, signal);
  }

  /**
   * Borrows an item synchronously. Returns undefined if other borrowers are waiting, if no item is idle, or if the
   * next idle item needs a health check first.
   */
  tryAcquire(): H | undefined {
    if (this.#pool.slots.idle.slots.length === 0) return undefined;
    const now = this.clock.now();
    const slot = this.#dispatcher.takeTrusted(now);
    return slot && this.#dispatcher.lend(slot, now, now, captureOrigin(this.settings));
  }

  /**
   * Puts a borrowed item back into the pool. Usually returns undefined. If the item has to be destroyed and the
   * `async` option is off, returns a promise that resolves after the destruction.
   */
  checkIn(slot: Slot<T>): Promise<void> | undefined {
    return this.#dispatcher.checkIn(slot);
  }

  /** Marks a borrowed item so that it is destroyed when the borrower returns it. */
  discard(slot: Slot<T>): void {
    slot.evictReason ??= "dirty";
  }

  /**
   * Ensures that an item is never lent again. An idle item is destroyed now. An item that is borrowed or being
   * checked is destroyed when that use ends.
   */
  retire(item: T, reason: DestroyReason = "dirty"): void {
    const slot = this.#pool.slots.find(item);
    if (slot) void this.#pool.slots.evict(slot, reason);
  }

  /**
   * Handles an item that died, such as a connection that the server closed. Evicts the item, and requires every
   * other item to pass a health check before its next use, because the same cause may have killed them too.
   */
  lose(item: T): void {
    this.retire(item, "lost");
    this.suspectAll();
  }

  /** Makes every item pass a check before it is lent again. */
  suspectAll(): void {
    this.#pool.slots.suspectAll();
  }

  /**
   * Checks the most recently used idle item, and resolves with whether it works. The check does not count as a
   * borrow. If a borrower arrives during the check, the pool waits at most `softTimeout` milliseconds for the
   * result before it looks for another item.
   */
  async validateIdle(softTimeout: number): Promise<boolean> {
    const slot = this.#pool.slots.idle.slots.at(-1);
    return slot !== undefined && this.#pool.validator.validateIdle(slot, this.clock.now(), softTimeout);
  }

  /**
   * Finds the most recently used idle item for which `accepts` returns true, runs `work` on that item, and then
   * checks the item's health. The work and the check share one `validationTimeout`, and do not count as a borrow.
   * Resolves with false if no item matches, or if the work or the check fails.
   */
  async validateIdleAfter(accepts: (item: T) => boolean, work: (item: T) => Promise<void>): Promise<boolean> {
    const slot = this.#pool.slots.idle.slots.findLast(({ item }) => accepts(item));
    return slot !== undefined && this.#pool.validator.validateIdle(slot, this.clock.now(), undefined, work);
  }

  // Growing and shrinking

  /**
   * Creates items until `count` exist, and rejects if creating an item fails. The pending promise does not keep the
   * Node.js process alive.
   */
  growTo(count: number): Promise<void> {
    return this.isReleased ? Promise.reject(releasedError(this.name)) : this.#sizer.growTo(count);
  }

  /** Resolves when the pool has created at least one item in its life, and holds `minPool` items. */
  ready(): Promise<void> {
    const { minPool, init } = this.settings;
    return this.growTo(this.#pool.counters.created > 0 ? minPool : Math.max(minPool, init, 1));
  }

  /**
   * Tests whether the server is back after an outage, by trying to create one more item. Does nothing unless the last
   * attempt failed and the retry backoff has elapsed. Never rejects.
   */
  async probe(): Promise<void> {
    const isDue = this.connectFailure && this.#pool.creator.nextStart(false) <= this.clock.now();
    if (isDue && this.#sizer.requestedSize === 0)
      await this.growTo(this.#pool.slots.live.size + 1).catch(ignore);
  }

  /**
   * Undoes the growth that borrowers caused. Cancels the running attempts to create items, and closes the unused
   * items that were created on demand. At least `minPool` items remain. Does nothing while a borrower is waiting, or
   * while a call such as `init(5)` is pending.
   */
  shrink(): void {
    const { settings, slots, waiters, creator } = this.#pool;
    if (waiters.size > 0 || this.#sizer.requestedSize > 0) return;
    if (slots.live.size >= settings.minPool) creator.cancel();
    for (const slot of slots.live) {
      const isSpare = slot.grewTo > 0 && slot.state !== "borrowed" && slots.live.size > settings.minPool;
      if (isSpare) void slots.evict(slot, "surplus");
    }
  }

  /** Destroys the idle items now. Items that are borrowed or being checked are destroyed when that use ends. */
  async flush(): Promise<void> {
    const { slots, creator } = this.#pool;
    creator.startOver();
    const destructions = [...slots.live].flatMap((slot) => slots.evict(slot, "flushed") ?? []);
    this.emit("poolFlushed");
    this.#pool.wake();
    await Promise.all(destructions);
  }

  // Changing

  /** Changes settings that do not affect the pool's size. Also ends any backoff after a failed create. */
  amend(changes: Partial<Pick<EngineSettings, "validationInterval" | "async">>): void {
    this.#pool.settings = { ...this.settings, ...changes };
    this.#pool.creator.clearFailure();
  }

  /** Replaces all settings, and closes the idle items that exceed the new limits. */
  configure(settings: EngineSettings): void {
    const { idle, live } = this.#pool.slots;
    this.#pool.settings = settings;
    this.#pool.creator.clearFailure();
    const isOver = (): boolean =>
      idle.slots.length > settings.maxPool || live.size > (settings.maxSize || Infinity);
    while (idle.slots.length > 0 && isOver()) void this.#pool.slots.evictIdle("surplus");
    this.#sizer.resolveSizeRequests(live.size);
    this.emit("poolParametersChanged");
    this.#pool.alarm.fireNow();
  }

  setSuspended(isSuspended: boolean): void {
    this.#pool.isSuspended = isSuspended;
    this.#pool.wake();
  }

  /**
   * Shuts the pool down. New borrows are refused at once. Current and waiting borrowers get `timeout` milliseconds
   * to finish (negative: no limit), and then their items are destroyed. A second call can shorten that time, but
   * not extend it.
   */
  release(timeout: number): Promise<void> {
    const error = (): Error => releasedError(this.name);
    this.#release.start(timeout);
    this.#sizer.rejectSizeRequests(error);
    if (this.isSuspended) this.#pool.waiters.reject(error);
    this.#pool.alarm.fireNow();
    return this.#release.done;
  }

  // Callbacks for the parts

  #onCreated(slot: Slot<T>, isForBorrow: boolean): void {
    const { counters, settings, slots, creator, alarm, budget } = this.#pool;
    const now = slot.createdAt;
    const duration = creator.latency.last;
    slots.live.add(slot);
    counters.created++;
    counters.connectTime.record(duration);
    if (isForBorrow) slot.grewTo = slots.live.size;
    this.emit("connectionCreated", { duration });
    const sizeReached = slot.evictReason ? 0 : slots.live.size;
    void this.#dispatcher.place(slot, now, now, settings.validationInterval > 0);
    this.#sizer.resolveSizeRequests(sizeReached);
    this.#dispatcher.dispatch(now);
    budget?.reclaim();
    alarm.fireBy(slot.expiresAt(settings.maxLifetime));
    scheduleHousekeeping(this.#pool, now);
  }

  #onValid(slot: Slot<T>, idleSince: number | undefined): void {
    const now = slot.aliveAt;
    void this.#dispatcher.place(slot, now, idleSince ?? now, true);
    this.#dispatcher.dispatch(now);
    // After a background health check, set the timer for `idleTimeout` again. The timer is computed from the idle
    // list, and this item was missing from the list during the check.
    if (idleSince !== undefined) scheduleHousekeeping(this.#pool, now);
  }

  /**
   * Does all timed work that is due, such as timing out borrowers and closing old items. Runs whenever the pool's
   * single timer (`alarm`) fires. Each step below sets that timer again for its own next deadline.
   */
  #sweep(now: number, lateness: number): void {
    const { alarm, counters, slots, waiters, creator, validator, budget } = this.#pool;
    // Build the timeout message lazily and only once, because it walks over all borrowed items.
    let errorAfter: ((waited: number) => Error) | undefined;
    const errorFor = (since: number): Error => (errorAfter ??= timeoutErrors(this.#pool, now))(now - since);
    const nextDeadline = waiters.sweep(now, ({ since }) => {
      counters.timeouts++;
      return errorFor(since);
    });
    alarm.fireBy(nextDeadline);
    this.#sizer.rejectSizeRequests(errorFor, now);
    for (const tasks of [creator.pending, validator.pending, slots.closing]) {
      tasks.sweep(now, lateness > PAUSE ? lateness : 0);
    }
    this.#release.sweep(now);
    keepHouse(this.#pool, now);
    this.#dispatcher.dispatch(now);
    budget?.reclaim();
    scheduleHousekeeping(this.#pool, now);
  }
}
