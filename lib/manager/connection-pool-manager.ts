import type { Connection } from "../session/connection";
import type { ConnectionPool, ManagedPoolOptions } from "../connection/connection-pool";
import type { PoolHealth } from "../connection/health";
import type { BorrowOptions } from "../connection/options";
import { requireSetup } from "../connection/setup";
import { DbPoolError, ignore, messageOf } from "../errors";
import type { LogTarget } from "../log/log";
import { Log } from "../log/log";
import { keepAlive } from "../clock";
import { Emitter } from "../pool/events";
import { shutdownHook } from "../pool/shutdown-hook";
import type { ConfigSource } from "./config-source";
import type { Plan } from "./plan";
import type { PoolSet } from "./pool-set";
import { sharedRegistry, unregister } from "./registry";
import type { ReloadFailure } from "./reload-failure";

const registry = sharedRegistry<ConnectionPoolManager>();

function parts(): typeof import("./lazy-parts") {
  return require("./lazy-parts") as typeof import("./lazy-parts");
}

/** The event object that a manager passes to its listeners. */
export interface ConnectionPoolManagerEvent {
  /**
   * What happened: this manager was released, another manager was started or released, or a reload succeeded
   * or failed.
   */
  type:
    "poolManagerReleased" | "poolManagerInstancesChanged" | "poolManagerReloaded" | "poolManagerReloadFailed";
  /** The manager that the listener was added to. */
  manager: ConnectionPoolManager;
  /** Why a reload failed. */
  error?: unknown;
}

/** An object that receives a manager's events through methods named after them. Every method is optional. */
export type ConnectionPoolManagerListener = Partial<
  Record<ConnectionPoolManagerEvent["type"], (event: ConnectionPoolManagerEvent) => unknown>
>;

/** The result of `manager.health()`. */
export interface ManagerHealth {
  /** The worst status among the manager's pools. */
  status: PoolHealth["status"];
  /** The health of each pool, by its name. */
  pools: Record<string, PoolHealth>;
}

/**
 * Runs the named pools of one settings file or object. It owns the pools, their shared limit on connections
 * and its own log. It reloads the settings, and releases the pools when the process ends.
 *
 * Get a manager from `getInstance` or `createInstance`.
 *
 * @example
 * ```ts
 * const manager = getInstance(); // reads dbpool.properties
 * const { rows } = await manager.getPool("local").query("select * from orders where id = $1", [7]);
 * await manager.release();
 * ```
 */
export class ConnectionPoolManager {
  readonly #name: string;
  readonly #log: Log;
  readonly #events: Emitter<ConnectionPoolManagerEvent>;
  readonly #pools: PoolSet;
  #plan: Plan;
  #reloading: Promise<unknown> = Promise.resolve();
  #stopWatching: (() => void) | undefined;
  /**
   * True if the application registered the shutdown hook in code, and false if it removed the hook. Either value
   * overrides `shutdownHook` in the settings file.
   */
  #wantsShutdownHook = registry.shutdownHook;
  #released: Promise<void> | undefined;
  /**
   * @internal The file or object that the settings come from. After a hot module reload, a new copy of this class
   * reads this field on old instances. A `#private` field would not allow that.
   */
  readonly source: ConfigSource;
  /** @internal */
  reloadFailure: ReloadFailure | undefined = undefined;

  /**
   * Returns the manager for a settings file, and starts the manager at the first call. If `file` is omitted, returns
   * the manager from `createInstance` if there is one. If there is none, the file name comes from `$DBPOOL_CONFIG`,
   * and defaults to `dbpool.properties`.
   *
   * Throws `CONFIG_INVALID` if the file is missing or has errors. An unreachable database does not make this method
   * throw.
   */
  static getInstance(file?: string, encoding?: string): ConnectionPoolManager {
    if (file && typeof file !== "string") {
      throw new DbPoolError(
        "CONFIG_INVALID",
        "getInstance takes a file's path; settings go to createInstance",
      );
    }
    if (!file && registry.preferred) return registry.preferred;
    const request = `${process.cwd()}\0${file || process.env.DBPOOL_CONFIG || ""}`;
    let manager = registry.byRequest.get(request);
    if (!manager) {
      const { findConfigFile, FileSource } = parts();
      const { path, realPath } = findConfigFile(file);
      manager = [...registry.live].find(({ source }) => source.isAt?.(realPath));
      manager ??= startOnce(realPath, () => new ConnectionPoolManager(new FileSource(path, encoding)));
      registry.byRequest.set(request, manager);
    }
    return manager;
  }

  /**
   * Starts a manager from a plain object, a Map or a `properties-reader` object. The keys and units are the same as
   * in a settings file. `getInstance()` returns this manager until it is released.
   */
  static createInstance(props: object): ConnectionPoolManager {
    const isDefault = (request: string): boolean => request.endsWith(`\0${process.env.DBPOOL_CONFIG ?? ""}`);
    if (registry.preferred || [...registry.byRequest.keys()].some(isDefault)) {
      throw new DbPoolError(
        "CONFIG_INVALID",
        "A default manager is live already; release it before createInstance",
      );
    }
    return (registry.preferred = new ConnectionPoolManager(parts().objectSource(props)));
  }

  /** Returns every manager of this process that has not been released. */
  static getInstances(): ConnectionPoolManager[] {
    return [...registry.live];
  }

  /** Turns the shutdown hook on for all managers, present and future, whatever their files say. */
  static registerGlobalShutdownHook(): void {
    registry.shutdownHook = true;
    for (const manager of registry.live) manager.registerShutdownHook();
  }

  /** Turns the shutdown hook off for all managers, present and future, whatever their files say. */
  static removeGlobalShutdownHook(): void {
    registry.shutdownHook = false;
    for (const manager of registry.live) manager.removeShutdownHook();
  }

  private constructor(source: ConfigSource) {
    const { planPools, throwErrors, PoolSet } = parts();
    const plan = planPools(source.read());
    throwErrors(plan);
    this.source = source;
    this.#plan = plan;
    this.#name = plan.config.manager.name ?? "default";
    this.#log = new Log(this.#name);
    this.#events = new Emitter(this.#log);
    this.#pools = new PoolSet(this.#log);
    this.#apply(plan, "started");
    announceInstances();
    registry.live.add(this);
  }

  /**
   * Applies validated settings (`plan`) to the manager and its pools, at start-up or at a reload. `what` is the
   * verb for the log line: "started" or "reloaded".
   */
  #apply(plan: Plan, what: string): void {
    const { manager } = plan.config;
    this.#plan = plan;
    this.reloadFailure = undefined;
    this.source.accept?.();
    this.#log.configure(manager);
    this.#logPlan(what);
    this.#pools.apply(plan);
    this.#syncShutdownHook();
    this.#watch(manager.watch);
  }

  /** Logs the number of pools and the file that the current settings came from, then any warnings about them. */
  #logPlan(what: string): void {
    const { pools, config } = this.#plan;
    const count = pools.size === 1 ? "1 pool" : `${pools.size} pools`;
    this.#log.info(`${what} with ${count}${config.file ? ` from ${config.file}` : ""}`);
    parts().logProblems(this.#plan, this.#log);
  }

  /**
   * Sends the log to a logger or a stream from now on, instead of to `logfile` or stderr. This applies to the
   * manager and to every pool that has no log of its own. Warnings about the settings are repeated in the new log,
   * because they were first logged at start-up, before `setLog` could be called.
   *
   * @example
   * ```ts
   * getInstance().setLog(pino());
   * ```
   */
  setLog(target: LogTarget): void {
    const { warn, write } = Object(target) as Record<string, unknown>;
    if (typeof (warn ?? write) !== "function") {
      throw new DbPoolError("CONFIG_INVALID", "setLog takes a logger, such as console, or a writable stream");
    }
    this.#log.redirect(target);
    this.#logPlan("running");
  }

  #watch(isWanted: boolean): void {
    // The rejection can be ignored, because `reload` has already logged the failure and told the listeners.
    if (isWanted) this.#stopWatching ??= this.source.watch?.(() => this.reload().catch(ignore));
    else {
      this.#stopWatching?.();
      this.#stopWatching = undefined;
    }
  }

  /** Returns the manager's name: its `name` key, else the name of its file, else "default". */
  getName(): string {
    return this.#name;
  }

  /**
   * Borrows a connection from the named pool. Call `close()` on the connection to return it.
   *
   * `timeoutMs` covers queueing, connecting and validating together. It defaults to the pool's
   * `connectionTimeout`.
   *
   * @example
   * ```ts
   * await using connection = await manager.getConnection("local");
   * await connection.query("select 1");
   * ```
   */
  getConnection(name: string, timeoutMs?: number | BorrowOptions): Promise<Connection> {
    return (
      this.#pools.find(name)?.getConnection(timeoutMs) ??
      Promise.reject(this.#pools.unknown(name, this.#plan))
    );
  }

  /**
   * Like `getConnection`, but resolves with null if all connections are still in use after `timeoutMs`. With the
   * default of 0, the call does not wait for a connection to be returned. The call does still open a new connection
   * if the pool is below its maximum size.
   */
  async tryGetConnection(name: string, timeoutMs = 0): Promise<Connection | null> {
    return this.getPool(name).tryGetConnection(timeoutMs);
  }

  /** Returns the pool of this name, in any letter case. Throws `UNKNOWN_POOL` if there is none. */
  getPool(name: string): ConnectionPool {
    const pool = this.#pools.find(name);
    if (!pool) throw this.#pools.unknown(name, this.#plan);
    return pool;
  }

  /** Tells whether there is a pool of this name, in any letter case. */
  hasPool(name: string): boolean {
    return this.#pools.find(name) !== undefined;
  }

  /** Returns all of the manager's pools. */
  getPools(): ConnectionPool[] {
    return this.#pools.all;
  }

  /**
   * Resolves when every pool has logged in at least once and holds `minPool` connections. Rejects as soon as any
   * pool fails to connect.
   */
  async ready(): Promise<void> {
    this.#assertLive();
    await keepAlive(Promise.all(this.#pools.all.map((pool) => pool.ready())));
  }

  /**
   * Checks every pool, eight at a time, and resolves within `timeoutMs` even if a pool is exhausted. Never
   * rejects.
   */
  async health(timeoutMs?: number): Promise<ManagerHealth> {
    const entries = await Promise.all(
      this.#pools.all.map(async (pool) => [pool.getName(), await pool.health(timeoutMs)] as const),
    );
    const found = new Set(entries.map(([, health]) => health.status));
    const pools = Object.fromEntries(entries);
    if (this.#released || found.has("down")) return { status: "down", pools };
    return { status: found.has("degraded") ? "degraded" : "up", pools };
  }

  /** Reads the settings again and changes the pools in place. On any failure it rejects, and nothing changes. */
  reload(): Promise<void> {
    const done = this.#reloading.then(() => this.#reload());
    this.#reloading = done.catch(ignore);
    return done;
  }

  async #reload(): Promise<void> {
    this.#assertLive();
    const { planPools, throwErrors } = parts();
    try {
      const plan = planPools(this.source.read(), this.#plan);
      throwErrors(plan);
      await this.#pools.tryOut(plan);
      this.#assertLive();
      this.#apply(plan, "reloaded");
    } catch (error) {
      this.#assertLive();
      this.reloadFailure = { time: new Date().toISOString(), message: messageOf(error) };
      this.#log.error(`the reload failed, and nothing was changed: ${messageOf(error)}`);
      this.#events.emit({ type: "poolManagerReloadFailed", manager: this, error });
      throw error;
    }
    this.#events.emit({ type: "poolManagerReloaded", manager: this });
  }

  /**
   * Adds a pool in code, with the options of `new ConnectionPool`. Reloads leave this pool alone. It shares
   * the manager's log and `maxConnections`.
   *
   * @example
   * ```ts
   * const pool = manager.addPool("tenant-7", { url, maxSize: 4 });
   * ```
   */
  addPool(name: string, settings: ManagedPoolOptions): ConnectionPool {
    this.#assertLive();
    const refuse = (message: string): Error => new DbPoolError("CONFIG_INVALID", message, { pool: name });
    if (typeof name !== "string" || name === "") throw refuse("a pool needs a name");
    if (typeof settings === "string") throw refuse("addPool takes an object of options, such as { url }");
    if (this.#pools.find(name)?.isReleased() === false) throw refuse("there is a pool of this name already");
    const { logfile, dateformat } = this.#plan.config.manager;
    const warn = (message: string): void => this.#log.warn(`${name}: ${message}`);
    const setup = requireSetup(name, { logfile, dateformat, ...settings }, this.#plan.surroundings, warn);
    for (const replica of setup.settings.replicas ?? []) {
      if (typeof replica !== "string") throw refuse("under a manager, replicas go by name");
      if (!this.hasPool(replica))
        throw refuse(`there is no pool ${JSON.stringify(replica)} to be its replica`);
    }
    return this.#pools.add(name, setup);
  }

  /**
   * Removes a pool and shuts it down. Callers that are already waiting for a connection are still served. Resolves
   * when all borrowed connections have been returned. If `releaseTimeout` passes first, the pool closes the
   * remaining connections and the promise then resolves.
   */
  async removePool(name: string): Promise<void> {
    await this.#pools.remove(this.getPool(name));
  }

  #assertLive(): void {
    if (this.#released)
      throw new DbPoolError("POOL_RELEASED", `The manager ${JSON.stringify(this.#name)} has been released`);
  }

  /**
   * Releases all pools at the same time, each within its `releaseTimeout`. The next `getInstance` starts a
   * new manager.
   */
  release(): Promise<void> {
    return this.#release(false);
  }

  readonly #release = (atOnce: boolean, isExit = false): Promise<void> => {
    if (!this.#released) this.#log.info("releasing");
    const poolsReleased = this.#pools.release(atOnce ? 0 : undefined);
    if (isExit) this.#log.info("released, as the process exits");
    if (this.#released) return this.#released;
    announceInstances();
    unregister(registry, this);
    this.#watch(false);
    return (this.#released = poolsReleased.then(() => {
      shutdownHook.remove(this.#release);
      if (!isExit) this.#log.info("released");
      this.#log.close();
      this.#events.emit({ type: "poolManagerReleased", manager: this });
    }));
  };

  /** Tells whether `release` has been called. */
  isReleased(): boolean {
    return this.#released !== undefined;
  }

  /** Releases the manager at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  /** Makes this manager release its pools when the process ends, whatever its file says. */
  registerShutdownHook(): void {
    this.#wantsShutdownHook = true;
    this.#syncShutdownHook();
  }

  /** Stops this manager from releasing its pools when the process ends, whatever its file says. */
  removeShutdownHook(): void {
    this.#wantsShutdownHook = false;
    this.#syncShutdownHook();
  }

  #syncShutdownHook(): void {
    const isWanted = !this.#released && (this.#wantsShutdownHook ?? this.#plan.config.manager.shutdownHook);
    if (isWanted) shutdownHook.add(this.#release);
    else shutdownHook.remove(this.#release);
  }

  /** Adds a listener for the manager's events, such as a reload or its release. */
  addConnectionPoolManagerListener(listener: ConnectionPoolManagerListener): void {
    this.#events.addListener(listener);
  }

  /** Removes a listener that `addConnectionPoolManagerListener` added. */
  removeConnectionPoolManagerListener(listener: ConnectionPoolManagerListener): void {
    this.#events.removeListener(listener);
  }

  /** @internal */
  onInstancesChanged(): void {
    this.#events.emit({ type: "poolManagerInstancesChanged", manager: this });
  }
}

const starting = new Set<string>();

/**
 * Calls `start` to create the manager for the settings file at `realPath`, and throws on a recursive call for the
 * same file. A manager loads its plug-ins while it starts, and a plug-in may call `getInstance`. Without this guard,
 * that call would start a second manager for the file.
 */
function startOnce(realPath: string, start: () => ConnectionPoolManager): ConnectionPoolManager {
  if (starting.has(realPath)) {
    throw new DbPoolError("CONFIG_INVALID", "a plug-in cannot call getInstance while it is being loaded");
  }
  starting.add(realPath);
  try {
    return start();
  } finally {
    starting.delete(realPath);
  }
}

function announceInstances(): void {
  for (const manager of registry.live) manager.onInstancesChanged();
}

/**
 * Returns the manager of a settings file, and starts it at the first call. It is short for
 * `ConnectionPoolManager.getInstance`.
 *
 * @example
 * ```ts
 * const pool = getInstance().getPool("local"); // `local.url=...` in dbpool.properties
 * const { rows } = await pool.query("select now()");
 * ```
 */
export function getInstance(file?: string, encoding?: string): ConnectionPoolManager {
  return ConnectionPoolManager.getInstance(file, encoding);
}

/**
 * Starts a manager from an object in place of a file. It is short for `ConnectionPoolManager.createInstance`.
 *
 * @example
 * ```ts
 * const pool = createInstance({ url: process.env.DATABASE_URL, maxSize: 20 }).getPool("default");
 * ```
 */
export function createInstance(props: object): ConnectionPoolManager {
  return ConnectionPoolManager.createInstance(props);
}
