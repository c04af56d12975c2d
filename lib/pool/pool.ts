import { DbPoolError, ignore } from "../errors";
import type { LogTarget } from "../log/log";
import { checked, resolveEngineSettings, withKnownNames } from "../settings/resolve";
import type { EngineSettings } from "../settings";
import { keepAlive } from "../clock";
import type { Engine } from "./engine";
import type { PoolEvent, PoolEventType } from "./events";
import { POOL_EVENTS } from "./events";
import { shutdownHook } from "./shutdown-hook";
import type { PoolStats } from "./stats";

/** The settings that `setParameters` can change while a pool runs. */
export type PoolParameters = Partial<Pick<EngineSettings, "minPool" | "maxPool" | "maxSize" | "idleTimeout">>;

const PARAMETERS: Record<keyof PoolParameters, object> = {
  minPool: {},
  maxPool: {},
  maxSize: {},
  idleTimeout: {},
};

/**
 * The base class of `ConnectionPool` and `ObjectPool`: sizes, statistics, events and shutdown. An "item" is a
 * connection, or whatever an `ObjectPool` holds. All times are in milliseconds.
 */
export abstract class Pool {
  // Use only `#private` fields here, so that no field can clash with a name in a user's subclass.
  #engine!: Engine<unknown, unknown>;
  /** The parameters that the user set explicitly, without the defaults. */
  #given: PoolParameters = {};
  /** The borrow counts at the last `resetHitCounter` call. */
  #atReset = { served: 0, misses: 0 };
  readonly #shutdown = (atOnce: boolean): Promise<void> => this.release(atOnce ? 0 : undefined);

  /**
   * @internal Attaches the engine to `pool` and starts creating the initial items. Creation is deferred to a
   * microtask, so that the subclass's constructor has finished by then.
   */
  protected static start(pool: Pool, engine: Engine<unknown, unknown>, given: PoolParameters): void {
    pool.#engine = engine;
    pool.#given = given;
    void Promise.resolve().then(() => {
      const { minPool, init } = engine.settings;
      if (minPool + init === 0) return;
      // Ignore a failure here: the engine has logged it, and keeps trying to reach `minPool`.
      pool.#growTo(Math.max(minPool, init)).catch(ignore);
    });
  }

  /** @internal */
  protected static setGiven(pool: Pool, given: PoolParameters): void {
    pool.#given = given;
  }

  /** @internal */
  static engineOf(pool: Pool): Engine<unknown, unknown> {
    return pool.#engine;
  }

  /**
   * Opens items until `count` exist, `minPool` by default. Rejects if an item cannot be opened.
   *
   * @example
   * ```ts
   * await pool.init(5); // Find a wrong password at start-up, not at the first request.
   * ```
   */
  async init(count: number = this.getMinPool()): Promise<void> {
    const limit = this.getMaxSize() || Number.MAX_SAFE_INTEGER;
    if (!Number.isInteger(count) || count < 0 || count > limit) {
      const message = `init takes a whole number from 0 to maxSize, not ${count}`;
      throw new DbPoolError("CONFIG_INVALID", message, { pool: this.getName() });
    }
    await keepAlive(this.#growTo(count), this.#engine.clock);
  }

  async #growTo(count: number): Promise<void> {
    await this.#engine.growTo(count);
    this.#engine.emit("poolInitCompleted");
  }

  /** Destroys the idle items now, and the borrowed ones when they come back. */
  flush(): Promise<void> {
    return keepAlive(this.#engine.flush(), this.#engine.clock);
  }

  /**
   * Changes the given parameters while the pool runs, and keeps the others. If the values contradict each other, it
   * throws and changes nothing.
   *
   * If you never set `maxPool`, its default is recomputed from the new `maxSize`. If you never set `maxSize`, it is
   * raised when necessary to be at least `minPool`.
   *
   * @example
   * ```ts
   * pool.setParameters({ minPool: 2, maxSize: 20 });
   * ```
   */
  setParameters(parameters: PoolParameters): void {
    const engine = this.#engine;
    const given = { ...this.#given };
    const { minPool, maxPool, maxSize, idleTimeout } = checked(
      engine.name,
      (message) => engine.log.warn(message),
      (report) => {
        for (const [key, value] of Object.entries<unknown>(withKnownNames(PARAMETERS, parameters, report))) {
          if (value !== undefined) Object.assign(given, { [key]: value });
        }
        const { minPool = 0, maxPool, idleTimeout } = given;
        const current = engine.settings.maxSize;
        const roomForMinimum =
          current > 0 && Number.isInteger(minPool) ? Math.max(current, minPool) : current;
        const { maxSize = roomForMinimum } = given;
        return resolveEngineSettings({ minPool, maxPool, maxSize, idleTimeout }, report);
      },
    );
    this.#given = given;
    engine.configure({ ...engine.settings, minPool, maxPool, maxSize, idleTimeout });
    engine.log.info(`parameters changed: ${this.getParametersString()}`);
  }

  /** Returns the pool's name and its four parameters as one line of text, for logs. */
  getParametersString(): string {
    const { minPool, maxPool, maxSize, idleTimeout } = this.#engine.settings;
    return `name=${this.getName()}, minPool=${minPool}, maxPool=${maxPool}, maxSize=${maxSize}, idleTimeout=${idleTimeout}`;
  }

  /** Returns the pool's name. */
  getName(): string {
    return this.#engine.name;
  }

  /** Returns the number of items that the pool keeps open even when they are unused. */
  getMinPool(): number {
    return this.#engine.settings.minPool;
  }

  /** Returns the largest number of idle items that the pool keeps. */
  getMaxPool(): number {
    return this.#engine.settings.maxPool;
  }

  /** Returns the largest number of items that may exist at once. 0 means no limit. */
  getMaxSize(): number {
    return this.#engine.settings.maxSize;
  }

  /**
   * Returns how many milliseconds an item above `minPool` may stay idle before it is closed. 0 means for
   * ever.
   */
  getIdleTimeout(): number {
    return this.#engine.settings.idleTimeout;
  }

  /** Returns the number of items, including those being opened or closed. */
  getSize(): number {
    return this.#engine.counts().size;
  }

  /** Returns the number of borrowed items. */
  getCheckedOut(): number {
    return this.#engine.counts().checkedOut;
  }

  /** Returns the number of idle items. */
  getFreeCount(): number {
    return this.#engine.counts().freeCount;
  }

  /** Returns the number of borrows served since the pool was created, or since the last `resetHitCounter`. */
  getRequestCount(): number {
    return this.#engine.borrows.served - this.#atReset.served;
  }

  /** Returns the fraction of borrows, from 0 to 1, that were served without opening a new item. */
  getPoolHitRate(): number {
    const requests = this.getRequestCount();
    return requests === 0 ? 0 : (requests - this.#misses()) / requests;
  }

  /** Returns the fraction of borrows, from 0 to 1, that needed a new item. */
  getPoolMissRate(): number {
    const requests = this.getRequestCount();
    return requests === 0 ? 0 : this.#misses() / requests;
  }

  #misses(): number {
    return this.#engine.borrows.misses - this.#atReset.misses;
  }

  /**
   * Sets the request count and the hit and miss rates back to 0. The totals in `getStats` are not affected.
   */
  resetHitCounter(): void {
    this.#atReset = this.#engine.borrows;
  }

  /**
   * Returns the pool's current counts, and its totals and timings since it was created.
   *
   * @example
   * ```ts
   * const { checkedOut, waiting, timeouts } = pool.getStats();
   * ```
   */
  getStats(): PoolStats {
    return this.#engine.stats();
  }

  /**
   * Sets the `async` option. The pool sometimes destroys a returned item, for example because the item is too old.
   * With `async` on, the borrower who returns the item does not wait for the destruction.
   */
  setAsyncDestroy(isAsync: boolean): void {
    this.#engine.amend({ async: isAsync });
  }

  /** Returns whether the `async` option is on. See `setAsyncDestroy`. */
  isAsyncDestroy(): boolean {
    return this.#engine.settings.async;
  }

  /** Sends this pool's log to a logger, such as winston's or `console`, or to a stream. */
  setLog(target: LogTarget): void {
    this.#engine.log.redirect(target);
  }

  /** Pauses the pool until `resume`. It lends and opens nothing, so new borrows wait and may time out. */
  suspend(): void {
    this.#engine.setSuspended(true);
  }

  /** Ends a `suspend`, and serves the borrowers who are waiting. */
  resume(): void {
    this.#engine.setSuspended(false);
  }

  /**
   * Shuts the pool down, and resolves when all items are closed. New borrows are refused at once. Existing
   * borrowers get `timeoutMs` to finish (by default `releaseTimeout`; -1 means no limit). After that time, the pool
   * closes their items anyway.
   *
   * @example
   * ```ts
   * await pool.release(10_000);
   * ```
   */
  release(timeoutMs: number = this.#engine.settings.releaseTimeout): Promise<void> {
    if (typeof timeoutMs !== "number" || Number.isNaN(timeoutMs)) {
      const message = `release takes a number of milliseconds, not ${typeof timeoutMs} ${String(timeoutMs)}`;
      return Promise.reject(new DbPoolError("CONFIG_INVALID", message, { pool: this.getName() }));
    }
    const released = this.#engine.release(timeoutMs);
    void released.then(() => this.removeShutdownHook());
    return released;
  }

  /** Starts `release` and returns without waiting for it. */
  releaseAsync(): void {
    void this.release();
  }

  /** Shuts the pool down at once, taking borrowed items from their borrowers. The same as `release(0)`. */
  releaseForcibly(): Promise<void> {
    return this.release(0);
  }

  /** Returns whether the pool has started to shut down. The shutdown may not have finished yet. */
  isReleased(): boolean {
    return this.#engine.isReleased;
  }

  /** Releases the pool at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  /**
   * Makes this pool shut down automatically when the process ends. The pools of a `ConnectionPoolManager` do not
   * need this call, because the manager has its own hook.
   */
  registerShutdownHook(): void {
    if (!this.isReleased()) shutdownHook.add(this.#shutdown);
  }

  /** Undoes `registerShutdownHook`. */
  removeShutdownHook(): void {
    shutdownHook.remove(this.#shutdown);
  }

  /**
   * Calls `handler` for each event of this type. An error from the handler is logged, and does not affect the
   * pool.
   *
   * @example
   * ```ts
   * pool.on("connectFailed", ({ error }) => console.error(error));
   * ```
   */
  on(type: PoolEventType, handler: (event: PoolEvent<this>) => unknown): this {
    if (!POOL_EVENTS.includes(type)) {
      const message = `there is no event ${JSON.stringify(type)}; the events are ${POOL_EVENTS.join(", ")}`;
      throw new DbPoolError("CONFIG_INVALID", message, { pool: this.getName() });
    }
    this.#engine.events.on(type, handler as (event: PoolEvent<object>) => unknown);
    return this;
  }

  /** Removes a handler that was added with `on`. */
  off(type: PoolEventType, handler: (event: PoolEvent<this>) => unknown): this {
    this.#engine.events.off(type, handler as (event: PoolEvent<object>) => unknown);
    return this;
  }
}
