import { messageOf } from "../errors";
import type { EngineSettings, Selection } from "../settings";
import type { Clock } from "../clock";
import type { PoolContext } from "./context";
import type { DestroyReason, Holder } from "./stats";
import { Tasks } from "./tasks";

const HOLDERS_SHOWN = 3;

/** The engine's record of one item. Outside this folder it is a ticket, of which only `item` is read. */
export class Slot<T> {
  readonly item: T;
  readonly createdAt: number;
  /** The share of `maxLifetime` that this item gets, drawn once so that items do not expire together. */
  readonly #lifeShare: number;
  state: "idle" | "validating" | "borrowed" | "destroyed" = "idle";
  /** When it was last known to work. */
  aliveAt: number;
  /** A peer has died since. */
  isSuspect = false;
  borrowedAt = 0;
  uses = 0;
  /** True until it is first lent or idle. */
  isNew = true;
  /** The size that it brought the pool to, if it was created for a borrow. */
  grewTo = 0;
  /** Set when it must not be lent again. */
  evictReason: DestroyReason | undefined = undefined;
  /** Where it was borrowed, with leak detection on. */
  origin: Origin | undefined = undefined;
  isLeakReported = false;

  constructor(item: T, now: number, random: number) {
    this.item = item;
    this.createdAt = this.aliveAt = now;
    this.#lifeShare = 1 - random / 4;
  }

  expiresAt(maxLifetime: number): number {
    return maxLifetime > 0 ? this.createdAt + maxLifetime * this.#lifeShare : Infinity;
  }
}

/** Holds a captured stack, which V8 formats only when it is read. */
export interface Origin {
  stack?: string;
}

export function captureOrigin(settings: EngineSettings): Origin | undefined {
  if (settings.leakDetectionThreshold === 0 && settings.removeAbandonedTimeout === 0) return undefined;
  const origin = {};
  Error.captureStackTrace(origin, captureOrigin);
  return origin;
}

export function stackOf(origin: Origin | undefined): string | undefined {
  return origin?.stack?.replace(/^.*\n/, "");
}

/**
 * The idle items, longest idle first.
 *
 * The times form a stack of their own, whichever item is taken. Its bottom says since when the pool has
 * had an item to spare, so a trickle of FIFO or RANDOM borrows cannot keep a large pool alive.
 */
class IdleList<T> {
  readonly slots: Slot<T>[] = [];
  readonly #since: number[] = [];

  get spareSince(): number {
    return this.#since[0] ?? Infinity;
  }

  /** The item that a borrow would get. */
  peek(selection: Selection, clock: Clock): Slot<T> | undefined {
    const { slots } = this;
    if (slots.length === 0) return undefined;
    if (selection === "LIFO") return slots[slots.length - 1];
    return slots[selection === "FIFO" ? 0 : Math.floor(clock.random() * slots.length)];
  }

  /** Takes an item because it is needed. */
  take(slot: Slot<T>): void {
    const { slots } = this;
    if (slots[slots.length - 1] === slot) slots.pop();
    else slots.splice(slots.indexOf(slot), 1);
    this.#since.pop();
  }

  /** Takes an item for housekeeping. Returns the time to `add` it back with. */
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

/** The items that exist, and their destruction. */
export class SlotSet<T> {
  /** Idle, being validated or borrowed. */
  readonly live = new Set<Slot<T>>();
  readonly idle = new IdleList<T>();
  readonly closing: Tasks;
  borrowedCount = 0;
  lastLentAt = 0;
  readonly #context: PoolContext<T>;

  constructor(context: PoolContext<T>) {
    this.#context = context;
    this.closing = new Tasks(context.alarm);
  }

  find(item: T): Slot<T> | undefined {
    return [...this.live].find((slot) => slot.item === item);
  }

  borrowed(): Slot<T>[] {
    return [...this.live].filter((slot) => slot.state === "borrowed");
  }

  holders(now: number): Holder[] {
    const oldestFirst = this.borrowed().sort((a, b) => a.borrowedAt - b.borrowedAt);
    return oldestFirst.slice(0, HOLDERS_SHOWN).map(({ borrowedAt, origin }) => {
      const age = now - borrowedAt;
      return origin ? { age, stack: stackOf(origin) } : { age };
    });
  }

  /** What killed one item may have killed its peers: none is lent again without a check. */
  suspectAll(): void {
    for (const slot of this.live) slot.isSuspect = true;
  }

  /** Destroys an idle item now, and any other when it comes back. */
  evict(slot: Slot<T>, reason: DestroyReason): Promise<void> | undefined {
    slot.evictReason ??= reason;
    if (slot.state !== "idle") return undefined;
    this.idle.remove(slot);
    return this.destroy(slot, reason);
  }

  /** Destroys the item that has been idle longest. There must be one. */
  async evictIdle(reason: DestroyReason): Promise<void> {
    await this.evict(this.idle.slots[0] as Slot<T>, reason);
  }

  /** Destroys an item that is not in the idle list. It keeps its room until it is gone. Never rejects. */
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
