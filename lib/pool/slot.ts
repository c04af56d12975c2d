import { messageOf } from "../errors";
import type { EngineSettings, Selection } from "../settings";
import type { Clock } from "../clock";
import type { EngineContext } from "./context";
import type { DestroyReason, Holder } from "./stats";
import { Tasks } from "./lifecycle/tasks";

/** How many of the oldest borrows are listed in statistics and timeout errors. */
const HOLDERS_SHOWN = 3;

/**
 * The engine's record of one pooled item: its state, age and use. Code outside `lib/pool` only reads `item` and
 * `isRetiring`, and passes this record back to the engine to return the item.
 */
export class Slot<T> {
  readonly item: T;
  readonly createdAt: number;
  /**
   * The fraction of `maxLifetime` that this item lives, from 0.75 to 1. It is random so that items created together
   * do not all expire at the same moment.
   */
  readonly #lifeShare: number;
  state: "idle" | "validating" | "borrowed" | "destroyed" = "idle";
  /** When the item was last known to work: at its creation, its last return, or its last check. */
  aliveAt: number;
  /** Whether this item must pass a health check before it is lent again, because another item of the pool died. */
  isSuspect = false;
  borrowedAt = 0;
  uses = 0;
  /** True until the item is first lent or put in the idle list. */
  isNew = true;
  /** The pool's size just after this item was added, if the item was created for a borrower. Otherwise 0. */
  grewTo = 0;
  /** Why the item must be destroyed as soon as it is free. Undefined while the item may be lent again. */
  evictReason: DestroyReason | undefined = undefined;
  /** The stack trace of the current borrow. It is captured only when leak detection is on. */
  origin: Origin | undefined = undefined;
  isLeakReported = false;

  constructor(item: T, now: number, random: number) {
    this.item = item;
    this.createdAt = this.aliveAt = now;
    this.#lifeShare = 1 - random / 4;
  }

  /** Whether the item will be destroyed instead of being lent again. */
  get isRetiring(): boolean {
    return this.evictReason !== undefined;
  }

  expiresAt(maxLifetime: number): number {
    return maxLifetime > 0 ? this.createdAt + maxLifetime * this.#lifeShare : Infinity;
  }
}

/**
 * Holds a captured stack trace. V8 formats the text only when `stack` is read, which keeps capturing cheap.
 */
export interface Origin {
  stack?: string;
}

/** Captures the borrower's stack trace if leak detection is on. */
export function captureOrigin(settings: EngineSettings): Origin | undefined {
  if (settings.leakDetectionThreshold === 0 && settings.removeAbandonedTimeout === 0) return undefined;
  const origin = {};
  Error.captureStackTrace(origin, captureOrigin);
  return origin;
}

/** Returns the captured stack trace without its first line, which only says "Error". */
export function stackOf(origin: Origin | undefined): string | undefined {
  return origin?.stack?.replace(/^.*\n/, "");
}

/**
 * The idle items, longest idle first, and a parallel list of timestamps for `idleTimeout`.
 *
 * The timestamps are not tied to items. Returning an item pushes a timestamp, and borrowing any item pops the newest
 * timestamp. The oldest timestamp therefore shows how long the pool has had more items than it needed.
 *
 * A timestamp for each item would not work with FIFO or RANDOM selection. Occasional borrows would refresh every item
 * in turn, and a large pool would never shrink.
 */
class IdleList<T> {
  readonly slots: Slot<T>[] = [];
  readonly #since: number[] = [];

  /** The time since which the pool has continuously had at least one idle item, or `Infinity` if no item is idle. */
  get spareSince(): number {
    return this.#since[0] ?? Infinity;
  }

  /** Returns the item that the next borrow would get, without removing it. */
  peek(selection: Selection, clock: Clock): Slot<T> | undefined {
    const { slots } = this;
    if (slots.length === 0) return undefined;
    if (selection === "LIFO") return slots[slots.length - 1];
    return slots[selection === "FIFO" ? 0 : Math.floor(clock.random() * slots.length)];
  }

  /**
   * Removes an item from the idle list, to lend it. `#since` holds the times at which items became idle. Always pop
   * the newest time, whichever item is lent. The oldest time then shows how long the pool has had a spare item, and
   * `idleTimeout` is measured from there.
   */
  take(slot: Slot<T>): void {
    const { slots } = this;
    if (slots[slots.length - 1] === slot) slots.pop();
    else slots.splice(slots.indexOf(slot), 1);
    this.#since.pop();
  }

  /**
   * Removes an item from the idle list for a background check or an eviction. Returns the item's idle timestamp.
   * Pass that timestamp to `add` when putting the item back, so that its `idleTimeout` does not restart.
   */
  remove(slot: Slot<T>): number {
    const index = this.slots.indexOf(slot);
    this.slots.splice(index, 1);
    return this.#since.splice(index, 1)[0] as number;
  }

  add(slot: Slot<T>, since: number): void {
    const times = this.#since;
    if (times.length === 0 || (times[times.length - 1] as number) <= since) {
      this.slots.push(slot);
      times.push(since);
    } else {
      const index = times.findIndex((time) => time > since);
      this.slots.splice(index, 0, slot);
      times.splice(index, 0, since);
    }
  }
}

/** Holds all items of one pool, and destroys them. */
export class SlotSet<T> {
  /** The items that are idle, being checked or borrowed. */
  readonly live = new Set<Slot<T>>();
  readonly idle = new IdleList<T>();
  /** Tracks the `factory.destroy` calls that have not finished yet. */
  readonly closing: Tasks;
  borrowedCount = 0;
  lastLentAt = 0;
  readonly #context: EngineContext<T>;

  constructor(context: EngineContext<T>) {
    this.#context = context;
    this.closing = new Tasks(context.alarm);
  }

  find(item: T): Slot<T> | undefined {
    return [...this.live].find((slot) => slot.item === item);
  }

  borrowed(): Slot<T>[] {
    return [...this.live].filter((slot) => slot.state === "borrowed");
  }

  /** Describes the oldest few borrows, oldest first. */
  holders(now: number): Holder[] {
    const oldestFirst = this.borrowed().sort((a, b) => a.borrowedAt - b.borrowedAt);
    return oldestFirst.slice(0, HOLDERS_SHOWN).map(({ borrowedAt, origin }) => {
      const age = now - borrowedAt;
      return origin ? { age, stack: stackOf(origin) } : { age };
    });
  }

  /**
   * Makes every item pass a check before it is lent again, since what killed one item may have killed the
   * others.
   */
  suspectAll(): void {
    for (const slot of this.live) slot.isSuspect = true;
  }

  /**
   * Destroys the item now if it is idle. Otherwise marks it, so that it is destroyed when it becomes free.
   */
  evict(slot: Slot<T>, reason: DestroyReason): Promise<void> | undefined {
    slot.evictReason ??= reason;
    if (slot.state !== "idle") return undefined;
    this.idle.remove(slot);
    return this.destroy(slot, reason);
  }

  /** Destroys the item that has been idle longest. The idle list must not be empty. */
  async evictIdle(reason: DestroyReason): Promise<void> {
    await this.evict(this.idle.slots[0] as Slot<T>, reason);
  }

  /**
   * Destroys an item that is not in the idle list. The item counts towards the pool's size until the factory
   * has closed it. The promise never rejects.
   */
  destroy(slot: Slot<T>, reason: DestroyReason): Promise<void> {
    const { factory, counters, clock, log, settings, budget, emit, wake } = this.#context;
    if (slot.state === "borrowed") this.borrowedCount--;
    slot.state = "destroyed";
    this.live.delete(slot);
    counters.destroyed[reason] = (counters.destroyed[reason] ?? 0) + 1;
    return new Promise((resolve) => {
      const finish = (): void => {
        emit("connectionDestroyed", { reason });
        factory.onRemoved?.(slot.item);
        resolve();
        budget?.giveBack();
        wake();
      };
      this.closing.start(() => factory.destroy(slot.item, reason), clock.now(), {
        timeout: settings.validationTimeout,
        onSuccess: finish,
        onFailure: (error) => {
          log.warn(`could not destroy a connection: ${messageOf(error)}`);
          finish();
        },
      });
    });
  }
}
