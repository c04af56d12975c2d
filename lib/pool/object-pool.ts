import { DbPoolError, messageOf } from "../errors";
import { Log } from "../log/log";
import { checked, resolveEngineSettings, withKnownNames } from "../settings/resolve";
import type { EngineSettings } from "../settings";
import { ENGINE_SETTINGS } from "../settings";
import type { Clock } from "../clock";
import { keepAlive, systemClock } from "../clock";
import type { Engine } from "./engine";
import type { PoolListener } from "./events";
import { Pool } from "./pool";
import type { Slot } from "./slot";
import { attempt } from "./lifecycle/tasks";

/** The options of an `ObjectPool`: its name, sizes and time limits. Times are in milliseconds. */
export interface ObjectPoolOptions extends Partial<EngineSettings> {
  /** The name that logs and errors use for the pool. The default is "pool". */
  name?: string;
  /** @internal */
  clock?: Clock;
}

/** An object that receives an `ObjectPool`'s events through methods named after them. */
export type ObjectPoolListener<T = unknown> = PoolListener<ObjectPool<T>>;

/**
 * A pool for any kind of object, with the same limits, events and statistics as a connection pool. Write a
 * subclass that creates, checks and destroys one item.
 *
 * @example
 * ```ts
 * class WorkerPool extends ObjectPool<Worker> {
 *   protected create() {
 *     return new Worker("./job.js");
 *   }
 *   protected isValid(worker: Worker) {
 *     return worker.threadId !== -1;
 *   }
 *   protected destroy(worker: Worker) {
 *     return worker.terminate();
 *   }
 * }
 *
 * const pool = new WorkerPool({ maxSize: 4 });
 * const worker = await pool.checkOut();
 * try {
 *   worker.postMessage("work");
 *   await once(worker, "message");
 * } finally {
 *   await pool.checkIn(worker);
 * }
 * ```
 */
export abstract class ObjectPool<T> extends Pool {
  readonly #engine: Engine<T, T>;
  readonly #borrowed = new Map<T, Slot<T>>();
  readonly #items = new Set<T>();
  /**
   * The items that the pool destroyed while they were still borrowed. A borrower may call `checkIn` for such an item
   * later, and that call must not fail. The set is weak because the borrower may never call `checkIn`.
   */
  readonly #takenBack = new WeakSet();
  #preparation: Promise<void> | undefined;

  /** Creates the pool. Throws `CONFIG_INVALID` if an option is unknown or invalid. */
  constructor(options: ObjectPoolOptions = {}) {
    super();
    const { name = "pool", clock = systemClock, ...keys } = options;
    const log = new Log(name);
    let given: Partial<EngineSettings> = {};
    const settings = checked(
      name,
      (message) => log.warn(message),
      (report) => {
        given = withKnownNames(ENGINE_SETTINGS, keys, report);
        return resolveEngineSettings({ ...given, validationInterval: given.validationInterval ?? 0 }, report);
      },
    );
    const { Engine } = require("./engine") as typeof import("./engine");
    this.#engine = new Engine<T, T>({
      name,
      settings,
      source: this,
      log,
      clock,
      factory: {
        create: (signal) => this.#create(signal),
        isFinal: () => true,
        isObjectPool: true,
        validate: (item) => this.isValid(item),
        destroy: (item) => this.#destroy(item),
        lend: (slot) => {
          this.#borrowed.set(slot.item, slot);
          return slot.item;
        },
        beforeRelease: () => {
          this.#preparation = Promise.resolve().then(() => this.#runHook("preRelease"));
        },
        afterRelease: () => this.#preparation?.then(() => this.#runHook("postRelease")),
      },
    });
    Pool.start(this, this.#engine, given);
  }

  /**
   * Creates an item. It must not return a value that is already in the pool. The signal aborts if the pool stops
   * waiting for the result.
   */
  protected abstract create(signal: AbortSignal): T | PromiseLike<T>;

  /**
   * Returns whether the item still works; a throw counts as false. The pool calls this before lending an item
   * again, unless the item was used within `validationInterval`, which is 0 by default.
   */
  protected abstract isValid(item: T): boolean | PromiseLike<boolean>;

  /** Frees the item's resources. It may return a promise. An error is only logged. */
  protected abstract destroy(item: T): unknown;

  /** A hook for subclasses. Runs when the pool starts to shut down, before any item is destroyed. */
  protected preRelease(): unknown {
    return undefined;
  }

  /** A hook for subclasses. Runs at the end of the pool's shutdown, after the last item is destroyed. */
  protected postRelease(): unknown {
    return undefined;
  }

  /**
   * Borrows an item, which you must give back with `checkIn`. Waits up to `timeoutMs`, by default
   * `connectionTimeout`. With 0 it may create an item, but does not wait for another borrower to return one.
   */
  checkOut(timeoutMs?: number | { timeout?: number; signal?: AbortSignal }): Promise<T> {
    return typeof timeoutMs === "object" && (timeoutMs as object | null) !== null
      ? this.#engine.acquire(timeoutMs.timeout, timeoutMs.signal)
      : this.#engine.acquire(timeoutMs as number | undefined);
  }

  /**
   * Returns a borrowed item to the pool. Rejects if the item is not checked out. Does not reject if the pool itself
   * ended the borrow, for example after `removeAbandonedTimeout`.
   */
  async checkIn(item: T): Promise<void> {
    const slot = this.#borrowed.get(item);
    if (!slot) {
      if (this.#takenBack.delete(item as object)) return;
      throw new DbPoolError("CONNECTION_CLOSED", "this item is not checked out", { pool: this.getName() });
    }
    this.#borrowed.delete(item);
    const destruction = this.#engine.checkIn(slot);
    if (destruction) await keepAlive(destruction, this.#engine.clock);
  }

  /** Adds an object whose methods, named after events, receive this pool's events. */
  addObjectPoolListener(listener: ObjectPoolListener<T>): void {
    this.#engine.events.addListener(listener);
  }

  /** Removes a listener that was added with `addObjectPoolListener`. */
  removeObjectPoolListener(listener: ObjectPoolListener<T>): void {
    this.#engine.events.removeListener(listener);
  }

  async #create(signal: AbortSignal): Promise<T> {
    const item = await this.create(signal);
    if (this.#items.has(item)) throw new Error("create() returned an item that is in the pool already");
    this.#items.add(item);
    return item;
  }

  #destroy(item: T): unknown {
    this.#items.delete(item);
    if (Object(item) === item && this.#borrowed.delete(item)) this.#takenBack.add(item as object);
    return this.#preparation ? this.#preparation.then(() => this.destroy(item)) : this.destroy(item);
  }

  async #runHook(hook: "preRelease" | "postRelease"): Promise<void> {
    await attempt(() => this[hook]()).catch((error: unknown) =>
      this.#engine.log.error(`${hook} failed: ${messageOf(error)}`),
    );
  }
}
