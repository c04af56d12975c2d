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

export type PoolParameters = Partial<Pick<EngineSettings, "minPool" | "maxPool" | "maxSize" | "idleTimeout">>;

const PARAMETERS: Record<keyof PoolParameters, object> = {
  minPool: {},
  maxPool: {},
  maxSize: {},
  idleTimeout: {},
};

/** What ObjectPool and ConnectionPool have in common. Times are milliseconds. */
export abstract class Pool {
  // All private: the published types show no internal name, so a subclass is free to use any.
  #engine!: Engine<unknown, unknown>;
  /** The settings as they were given, which tells a choice from a default. */
  #given: PoolParameters = {};
  #atReset = { served: 0, misses: 0 };
  readonly #shutdown = (atOnce: boolean): Promise<void> => this.release(atOnce ? 0 : undefined);

  /** @internal Gives a pool its engine. The first items open once the subclass is fully built. */
  protected static start(pool: Pool, engine: Engine<unknown, unknown>, given: PoolParameters): void {
    pool.#engine = engine;
    pool.#given = given;
    void Promise.resolve().then(() => {
      const { minPool, init } = engine.settings;
      if (minPool + init === 0) return;
      // A failure is logged, and `minPool` is tried again.
      pool.#fill(Math.max(minPool, init)).catch(ignore);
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

  /** Opens items until `count` exist, `minPool` by default. Rejects at the first failure. */
  async init(count: number = this.getMinPool()): Promise<void> {
    const limit = this.getMaxSize() || Number.MAX_SAFE_INTEGER;
    if (!Number.isInteger(count) || count < 0 || count > limit) {
      const message = `init takes a whole number from 0 to maxSize, not ${count}`;
      throw new DbPoolError("CONFIG_INVALID", message, { pool: this.getName() });
    }
    await keepAlive(this.#fill(count), this.#engine.clock);
  }

  async #fill(count: number): Promise<void> {
    await this.#engine.fill(count);
    this.#engine.emit("poolInitCompleted");
  }

  /** Destroys the idle items now, and the borrowed ones when they come back. */
  flush(): Promise<void> {
    return keepAlive(this.#engine.flush(), this.#engine.clock);
  }

  /**
   * Changes the given parameters and keeps the others. Throws, and changes nothing, on a contradiction.
   * A `maxPool` that was never given follows `maxSize`, and a `maxSize` never given makes room for `minPool`.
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

  getParametersString(): string {
    const { minPool, maxPool, maxSize, idleTimeout } = this.#engine.settings;
    return `name=${this.getName()}, minPool=${minPool}, maxPool=${maxPool}, maxSize=${maxSize}, idleTimeout=${idleTimeout}`;
  }

  getName(): string {
    return this.#engine.name;
  }

  getMinPool(): number {
    return this.#engine.settings.minPool;
  }

  getMaxPool(): number {
    return this.#engine.settings.maxPool;
  }

  getMaxSize(): number {
    return this.#engine.settings.maxSize;
  }

  getIdleTimeout(): number {
    return this.#engine.settings.idleTimeout;
  }

  /** All items that exist, opening and closing ones included. */
  getSize(): number {
    return this.#engine.counts().size;
  }

  getCheckedOut(): number {
    return this.#engine.counts().checkedOut;
  }

  getFreeCount(): number {
    return this.#engine.counts().freeCount;
  }

  /** Borrows served since `resetHitCounter`. */
  getRequestCount(): number {
    return this.#engine.borrows.served - this.#atReset.served;
  }

  /** The share of borrows, 0 to 1, that needed no new item. */
  getPoolHitRate(): number {
    const requests = this.getRequestCount();
    return requests === 0 ? 0 : (requests - this.#misses()) / requests;
  }

  getPoolMissRate(): number {
    const requests = this.getRequestCount();
    return requests === 0 ? 0 : this.#misses() / requests;
  }

  #misses(): number {
    return this.#engine.borrows.misses - this.#atReset.misses;
  }

  /** Restarts the request count and the rates. `getStats` goes on counting. */
  resetHitCounter(): void {
    this.#atReset = this.#engine.borrows;
  }

  getStats(): PoolStats {
    return this.#engine.stats();
  }

  /** When on, a return does not wait for a surplus item to be destroyed. */
  setAsyncDestroy(isAsync: boolean): void {
    this.#engine.amend({ async: isAsync });
  }

  isAsyncDestroy(): boolean {
    return this.#engine.settings.async;
  }

  /** Sends this pool's log to a logger, such as winston's or `console`, or to a stream. */
  setLog(target: LogTarget): void {
    this.#engine.log.redirect(target);
  }

  /** Until `resume`, borrows wait (each to its own deadline) and nothing is opened. */
  suspend(): void {
    this.#engine.setSuspended(true);
  }

  resume(): void {
    this.#engine.setSuspended(false);
  }

  /** Refuses new borrows, and gives those made so far `timeoutMs` (-1: no limit). Then it takes their items. */
  release(timeoutMs: number = this.#engine.settings.releaseTimeout): Promise<void> {
    if (typeof timeoutMs !== "number" || Number.isNaN(timeoutMs)) {
      const message = `release takes a number of milliseconds, not ${typeof timeoutMs} ${String(timeoutMs)}`;
      return Promise.reject(new DbPoolError("CONFIG_INVALID", message, { pool: this.getName() }));
    }
    const released = this.#engine.release(timeoutMs);
    void released.then(() => this.removeShutdownHook());
    return released;
  }

  /** Starts a release and returns at once. */
  releaseAsync(): void {
    void this.release();
  }

  /** Releases without waiting for borrowers. */
  releaseForcibly(): Promise<void> {
    return this.release(0);
  }

  /** True from the start of a release. */
  isReleased(): boolean {
    return this.#engine.isReleased;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  /** Releases this pool when the process ends. A manager's pools need no hook of their own. */
  registerShutdownHook(): void {
    if (!this.isReleased()) shutdownHook.add(this.#shutdown);
  }

  removeShutdownHook(): void {
    shutdownHook.remove(this.#shutdown);
  }

  on(type: PoolEventType, handler: (event: PoolEvent<this>) => unknown): this {
    if (!POOL_EVENTS.includes(type)) {
      const message = `there is no event ${JSON.stringify(type)}; the events are ${POOL_EVENTS.join(", ")}`;
      throw new DbPoolError("CONFIG_INVALID", message, { pool: this.getName() });
    }
    this.#engine.events.on(type, handler as (event: PoolEvent<object>) => unknown);
    return this;
  }

  off(type: PoolEventType, handler: (event: PoolEvent<this>) => unknown): this {
    this.#engine.events.off(type, handler as (event: PoolEvent<object>) => unknown);
    return this;
  }
}
