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
import { attempt } from "./tasks";

export interface ObjectPoolOptions extends Partial<EngineSettings> {
  name?: string;
  /** @internal */
  clock?: Clock;
}

export type ObjectPoolListener<T = unknown> = PoolListener<ObjectPool<T>>;

/** A pool of anything. A subclass says how to create, check and destroy an item. */
export abstract class ObjectPool<T> extends Pool {
  readonly #engine: Engine<T, T>;
  readonly #loans = new Map<T, Slot<T>>();
  readonly #items = new Set<T>();
  /** Weak, since a leaked item may never come back. */
  readonly #takenBack = new WeakSet();
  #preparation: Promise<void> | undefined;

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
          this.#loans.set(slot.item, slot);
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

  /** Makes an item that is distinct from all others. The signal aborts when it is no longer wanted. */
  protected abstract create(signal: AbortSignal): T | PromiseLike<T>;

  /** Runs before each borrow, unless `validationInterval` is set. A throw counts as false. */
  protected abstract isValid(item: T): boolean | PromiseLike<boolean>;

  protected abstract destroy(item: T): unknown;

  /** Runs at the start of a release, before any item is destroyed. */
  protected preRelease(): unknown {
    return undefined;
  }

  /** Runs at the end of a release, after the last item is destroyed. */
  protected postRelease(): unknown {
    return undefined;
  }

  /** Waits up to `timeoutMs`, by default `connectionTimeout`. With 0 it does not queue. */
  checkOut(timeoutMs?: number | { timeout?: number; signal?: AbortSignal }): Promise<T> {
    return typeof timeoutMs === "object" && (timeoutMs as object | null) !== null
      ? this.#engine.acquire(timeoutMs.timeout, timeoutMs.signal)
      : this.#engine.acquire(timeoutMs as number | undefined);
  }

  /** Rejects an item that is not checked out. One that the pool has taken back is accepted quietly. */
  async checkIn(item: T): Promise<void> {
    const slot = this.#loans.get(item);
    if (!slot) {
      if (this.#takenBack.delete(item as object)) return;
      throw new DbPoolError("CONNECTION_CLOSED", "this item is not checked out", { pool: this.getName() });
    }
    this.#loans.delete(item);
    const destruction = this.#engine.checkIn(slot);
    if (destruction) await keepAlive(destruction, this.#engine.clock);
  }

  addObjectPoolListener(listener: ObjectPoolListener<T>): void {
    this.#engine.events.addListener(listener);
  }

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
    if (Object(item) === item && this.#loans.delete(item)) this.#takenBack.add(item as object);
    return this.#preparation ? this.#preparation.then(() => this.destroy(item)) : this.destroy(item);
  }

  async #runHook(hook: "preRelease" | "postRelease"): Promise<void> {
    await attempt(() => this[hook]()).catch((error: unknown) =>
      this.#engine.log.error(`${hook} failed: ${messageOf(error)}`),
    );
  }
}
