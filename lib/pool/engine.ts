import { ignore } from "../errors";
import type { Log } from "../log/log";
import type { EngineSettings } from "../settings";
import { signalError } from "../abort";
import { badTimeoutError, releasedError, timeoutErrors } from "./borrow-errors";
import type { Clock } from "../clock";
import { Alarm } from "../clock";
import type { EngineOptions } from "./context";
import type { ConnectFailure } from "./creator";
import { Creator } from "./creator";
import { Dispatcher } from "./dispatcher";
import type { PoolEvent, PoolEventDetails, PoolEventType } from "./events";
import { Emitter } from "./events";
import { keepHouse, scheduleHousekeeping } from "./housekeeper";
import { Release } from "./release";
import { Sizer } from "./sizer";
import type { Slot } from "./slot";
import { captureOrigin, SlotSet } from "./slot";
import type { Lifecycle, PoolState } from "./state";
import type { PoolCounts, PoolStats } from "./stats";
import { Counters } from "./stats";
import { Validator } from "./validator";
import { Waiter, WaitQueue } from "./wait-queue";

/** A timer that is later than this means that the process was blocked or frozen, which is no item's fault. */
const PAUSE = 100;

/** A pool that knows no SQL. It wires its parts together, and is all that other folders see of them. */
export class Engine<T, H> {
  readonly name: string;
  readonly log: Log;
  readonly clock: Clock;
  readonly events: Emitter<PoolEvent<object>>;
  readonly #pool: PoolState<T, H>;
  readonly #sizer: Sizer<T>;
  readonly #release: Release<T>;
  readonly #dispatcher: Dispatcher<T, H>;

  constructor(options: EngineOptions<T> & { factory: Lifecycle<T, H> }) {
    const { name, source, factory, settings, log, clock, budget } = options;
    this.name = name;
    this.log = log;
    this.clock = clock;
    this.events = new Emitter(log);
    // No spread: it gives pools different shapes, which slows each borrow.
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
    // One object, so that all parts see a change of settings.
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

  /** Whether a borrow would now be likely to get nowhere, for another reason than load. */
  get isAiling(): boolean {
    return this.isReleased || this.isSuspended || !!this.connectFailure || this.#pool.creator.hasStalled;
  }

  /** Whether a connect or a check is under way. */
  get isAwaitingReply(): boolean {
    return this.#pool.creator.pending.size + this.#pool.validator.pending.size > 0;
  }

  /** The last failure to open an item, until one is opened. */
  get connectFailure(): ConnectFailure | undefined {
    return this.#pool.creator.failure;
  }

  /** How many borrows were served, and how many of those needed a new item. */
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
   * With a timeout of 0 it does not queue behind other borrowers, but waits for an item to be opened.
   * With that or `failsFast`, it gives up at the first failed connect.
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

  /** The fast path of `acquire`: lends a trusted idle item if nobody waits, and else does nothing. */
  tryAcquire(): H | undefined {
    if (this.#pool.slots.idle.slots.length === 0) return undefined;
    const now = this.clock.now();
    const slot = this.#dispatcher.takeTrusted(now);
    return slot && this.#dispatcher.lend(slot, now, now, captureOrigin(this.settings));
  }

  /** Takes an item back. Returns a promise only when the borrower should wait for its destruction. */
  checkIn(slot: Slot<T>): Promise<void> | undefined {
    return this.#dispatcher.checkIn(slot);
  }

  /** Has a borrowed item destroyed at its return. */
  discard(slot: Slot<T>): void {
    slot.evictReason ??= "dirty";
  }

  /** Whether an item will not be lent again. */
  isRetiring(item: T): boolean {
    return this.#pool.slots.find(item)?.evictReason !== undefined;
  }

  /** Reports an item that died by itself. */
  lose(item: T): void {
    const slot = this.#pool.slots.find(item);
    if (slot) void this.#pool.slots.evict(slot, "lost");
    this.suspectAll();
  }

  /** No item is lent again without a check. */
  suspectAll(): void {
    this.#pool.slots.suspectAll();
  }

  /** Whether an idle item passes a check, which is no borrow. Waiters count on it for `softTimeout`. */
  async validateIdle(softTimeout: number): Promise<boolean> {
    const slot = this.#pool.slots.idle.slots.at(-1);
    return slot !== undefined && this.#pool.validator.validateIdle(slot, this.clock.now(), softTimeout);
  }

  // Growing and shrinking

  /** Resolves once `count` items exist; rejects at the first failure. Keeps no process alive. */
  fill(count: number): Promise<void> {
    return this.isReleased ? Promise.reject(releasedError(this.name)) : this.#sizer.fill(count);
  }

  /** Resolves when it has opened an item once and holds its minimum. */
  ready(): Promise<void> {
    const { minPool, init } = this.settings;
    return this.fill(this.#pool.counters.created > 0 ? minPool : Math.max(minPool, init, 1));
  }

  /** After a failure, makes one more attempt although nobody waits for it. Never rejects. */
  async probe(): Promise<void> {
    const isDue = this.connectFailure && this.#pool.creator.nextStart(false) <= this.clock.now();
    if (isDue && this.#sizer.fillTarget === 0) await this.fill(this.#pool.slots.live.size + 1).catch(ignore);
  }

  /** If nobody waits, closes the items above `minPool` that borrows opened, and stops opening more. */
  shrink(): void {
    const { settings, slots, waiters, creator } = this.#pool;
    if (waiters.size > 0 || this.#sizer.fillTarget > 0) return;
    if (slots.live.size >= settings.minPool) creator.cancel();
    for (const slot of slots.live) {
      const isSpare = slot.grewTo > 0 && slot.state !== "borrowed" && slots.live.size > settings.minPool;
      if (isSpare) void slots.evict(slot, "surplus");
    }
  }

  /** Destroys the idle items now, and the others when they come back. */
  async flush(): Promise<void> {
    const { slots, creator } = this.#pool;
    creator.startOver();
    const destructions = [...slots.live].flatMap((slot) => slots.evict(slot, "flushed") ?? []);
    this.emit("poolFlushed");
    this.#pool.wake();
    await Promise.all(destructions);
  }

  // Changing

  /** Takes new settings that change no size, and lets the next connect start at once. */
  amend(changes: Partial<Pick<EngineSettings, "validationInterval" | "async">>): void {
    this.#pool.settings = { ...this.settings, ...changes };
    this.#pool.creator.clearFailure();
  }

  configure(settings: EngineSettings): void {
    const { idle, live } = this.#pool.slots;
    this.#pool.settings = settings;
    this.#pool.creator.clearFailure();
    const isOver = (): boolean =>
      idle.slots.length > settings.maxPool || live.size > (settings.maxSize || Infinity);
    while (idle.slots.length > 0 && isOver()) void this.#pool.slots.evictIdle("surplus");
    this.#sizer.resolveFills(live.size);
    this.emit("poolParametersChanged");
    this.#pool.alarm.ringNow();
  }

  setSuspended(isSuspended: boolean): void {
    this.#pool.isSuspended = isSuspended;
    this.#pool.wake();
  }

  /**
   * Refuses new borrows, gives borrowers and waiters `timeout` (below 0: no limit), then forces. A later
   * call can only bring that time forward.
   */
  release(timeout: number): Promise<void> {
    const error = (): Error => releasedError(this.name);
    this.#release.start(timeout);
    this.#sizer.rejectFills(error);
    if (this.isSuspended) this.#pool.waiters.reject(error);
    this.#pool.alarm.ringNow();
    return this.#release.done;
  }

  // What the parts report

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
    this.#sizer.resolveFills(sizeReached);
    this.#dispatcher.dispatch(now);
    budget?.reclaim();
    alarm.ringBy(slot.expiresAt(settings.maxLifetime));
    scheduleHousekeeping(this.#pool, now);
  }

  #onValid(slot: Slot<T>, idleSince: number | undefined): void {
    const now = slot.aliveAt;
    void this.#dispatcher.place(slot, now, idleSince ?? now, true);
    this.#dispatcher.dispatch(now);
    // The pool's idle time was out of sight while the item was out of the list.
    if (idleSince !== undefined) scheduleHousekeeping(this.#pool, now);
  }

  /** All timed work. Each part sets the alarm for what it has left to do. */
  #sweep(now: number, lateness: number): void {
    const { alarm, counters, slots, waiters, creator, validator, budget } = this.#pool;
    // The pool's state is read at the first error, and not at all if there is none.
    let errorAfter: ((waited: number) => Error) | undefined;
    const errorFor = (since: number): Error => (errorAfter ??= timeoutErrors(this.#pool, now))(now - since);
    const nextDeadline = waiters.sweep(now, ({ since }) => {
      counters.timeouts++;
      return errorFor(since);
    });
    alarm.ringBy(nextDeadline);
    this.#sizer.rejectFills(errorFor, now);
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
