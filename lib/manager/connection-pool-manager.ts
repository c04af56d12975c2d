import { formatProblem } from "../config/config";
import { findConfigFile } from "../config/find-file";
import type { Connection } from "../session/connection";
import type { ConnectionPool, ManagedPoolOptions } from "../connection/connection-pool";
import type { PoolHealth } from "../connection/health";
import type { BorrowOptions } from "../connection/options";
import { requireSetup } from "../connection/setup";
import { DbPoolError, ignore, messageOf } from "../errors";
import { Log } from "../log/log";
import { keepAlive } from "../clock";
import { Emitter } from "../pool/events";
import { shutdownHook } from "../pool/shutdown-hook";
import type { ConfigSource } from "./config-source";
import { FileSource, objectSource } from "./config-source";
import type { Plan } from "./plan";
import { assertSound, planPools } from "./plan";
import { PoolSet } from "./pool-set";
import { sharedRegistry, unregister } from "./registry";
import type { ReloadFailure } from "./reload-failure";

const registry = sharedRegistry<ConnectionPoolManager>();

export interface ConnectionPoolManagerEvent {
  type:
    "poolManagerReleased" | "poolManagerInstancesChanged" | "poolManagerReloaded" | "poolManagerReloadFailed";
  manager: ConnectionPoolManager;
  /** Why a reload failed. */
  error?: unknown;
}

export type ConnectionPoolManagerListener = Partial<
  Record<ConnectionPoolManagerEvent["type"], (event: ConnectionPoolManagerEvent) => unknown>
>;

export interface ManagerHealth {
  /** That of the worst pool. */
  status: PoolHealth["status"];
  pools: Record<string, PoolHealth>;
}

/** Runs the named pools of one `.properties` file. */
export class ConnectionPoolManager {
  readonly #name: string;
  readonly #log: Log;
  readonly #events: Emitter<ConnectionPoolManagerEvent>;
  readonly #pools: PoolSet;
  #plan: Plan;
  #reloading: Promise<unknown> = Promise.resolve();
  #stopWatching: (() => void) | undefined;
  /** Set in code, which beats the file. */
  #wantsShutdownHook = registry.shutdownHook;
  #released: Promise<void> | undefined;
  /** @internal Not private: after a module reload, another copy of this class asks for it. */
  readonly source: ConfigSource;
  /** @internal */
  reloadFailure: ReloadFailure | undefined = undefined;

  /**
   * The one manager of a file. With no file: the one from `createInstance`, else `$DBPOOL_CONFIG`, else
   * `dbpool.properties`. A database that is down never makes this fail.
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
      const { path, realPath } = findConfigFile(file);
      manager = [...registry.live].find(({ source }) => source.isAt?.(realPath));
      manager ??= startOnce(realPath, () => new ConnectionPoolManager(new FileSource(path, encoding)));
      registry.byRequest.set(request, manager);
    }
    return manager;
  }

  /** From a plain object, a Map or a `properties-reader` object, with a file's keys. It becomes the default. */
  static createInstance(props: object): ConnectionPoolManager {
    const isDefault = (request: string): boolean => request.endsWith(`\0${process.env.DBPOOL_CONFIG ?? ""}`);
    if (registry.preferred || [...registry.byRequest.keys()].some(isDefault)) {
      throw new DbPoolError(
        "CONFIG_INVALID",
        "A default manager is live already; release it before createInstance",
      );
    }
    return (registry.preferred = new ConnectionPoolManager(objectSource(props)));
  }

  static getInstances(): ConnectionPoolManager[] {
    return [...registry.live];
  }

  /** Turns the shutdown hook on for all managers, present and future, whatever their files say. */
  static registerGlobalShutdownHook(): void {
    registry.shutdownHook = true;
    for (const manager of registry.live) manager.registerShutdownHook();
  }

  static removeGlobalShutdownHook(): void {
    registry.shutdownHook = false;
    for (const manager of registry.live) manager.removeShutdownHook();
  }

  private constructor(source: ConfigSource) {
    const plan = planPools(source.read());
    assertSound(plan);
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

  #apply(plan: Plan, what: string): void {
    const { manager, file } = plan.config;
    this.#plan = plan;
    this.reloadFailure = undefined;
    this.source.accept?.();
    this.#log.configure(manager);
    const count = plan.pools.size === 1 ? "1 pool" : `${plan.pools.size} pools`;
    this.#log.info(`${what} with ${count}${file ? ` from ${file}` : ""}`);
    for (const problem of plan.problems)
      this.#log[problem.level === "info" ? "info" : "warn"](formatProblem(problem));
    this.#pools.apply(plan);
    this.#syncShutdownHook();
    this.#watch(manager.watch);
  }

  #watch(isWanted: boolean): void {
    // A failed reload is logged and announced.
    if (isWanted) this.#stopWatching ??= this.source.watch?.(() => this.reload().catch(ignore));
    else {
      this.#stopWatching?.();
      this.#stopWatching = undefined;
    }
  }

  getName(): string {
    return this.#name;
  }

  /** One deadline covers queueing, connecting and validating. Default: the pool's `connectionTimeout`. */
  getConnection(name: string, timeoutMs?: number | BorrowOptions): Promise<Connection> {
    return (
      this.#pools.find(name)?.getConnection(timeoutMs) ??
      Promise.reject(this.#pools.unknown(name, this.#plan))
    );
  }

  /** Null when the pool stays exhausted. With 0 it does not queue, but opens a connection if there is room. */
  async tryGetConnection(name: string, timeoutMs = 0): Promise<Connection | null> {
    return this.getPool(name).tryGetConnection(timeoutMs);
  }

  getPool(name: string): ConnectionPool {
    const pool = this.#pools.find(name);
    if (!pool) throw this.#pools.unknown(name, this.#plan);
    return pool;
  }

  hasPool(name: string): boolean {
    return this.#pools.find(name) !== undefined;
  }

  getPools(): ConnectionPool[] {
    return this.#pools.all;
  }

  /** Resolves when every pool has logged in once and holds its minimum. Rejects at the first failure. */
  async ready(): Promise<void> {
    this.#assertLive();
    await keepAlive(Promise.all(this.#pools.all.map((pool) => pool.ready())));
  }

  /** Answers within `timeoutMs`, even for an exhausted pool. Checks 8 pools at a time. Never rejects. */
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
    try {
      const plan = planPools(this.source.read(), this.#plan);
      assertSound(plan);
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

  /** Adds a pool that reloads leave alone. It shares the manager's log and `maxconnections`. */
  addPool(name: string, settings: ManagedPoolOptions): ConnectionPool {
    this.#assertLive();
    const refuse = (message: string): Error => new DbPoolError("CONFIG_INVALID", message, { pool: name });
    if (typeof name !== "string" || name === "") throw refuse("a pool needs a name");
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

  /** Resolves when the pool has served its waiters, and its borrowers are done or past `releaseTimeout`. */
  async removePool(name: string): Promise<void> {
    await this.#pools.remove(this.getPool(name));
  }

  #assertLive(): void {
    if (this.#released)
      throw new DbPoolError("POOL_RELEASED", `The manager ${JSON.stringify(this.#name)} has been released`);
  }

  /** Releases all pools side by side, each with its `releaseTimeout`. The next `getInstance` builds afresh. */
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

  isReleased(): boolean {
    return this.#released !== undefined;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }

  registerShutdownHook(): void {
    this.#wantsShutdownHook = true;
    this.#syncShutdownHook();
  }

  removeShutdownHook(): void {
    this.#wantsShutdownHook = false;
    this.#syncShutdownHook();
  }

  #syncShutdownHook(): void {
    const isWanted = !this.#released && (this.#wantsShutdownHook ?? this.#plan.config.manager.shutdownHook);
    if (isWanted) shutdownHook.add(this.#release);
    else shutdownHook.remove(this.#release);
  }

  addConnectionPoolManagerListener(listener: ConnectionPoolManagerListener): void {
    this.#events.addListener(listener);
  }

  removeConnectionPoolManagerListener(listener: ConnectionPoolManagerListener): void {
    this.#events.removeListener(listener);
  }

  /** @internal */
  onInstancesChanged(): void {
    this.#events.emit({ type: "poolManagerInstancesChanged", manager: this });
  }
}

const starting = new Set<string>();

/** A plug-in that asks for the manager which is loading it would start a second one. */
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

/** The same as `ConnectionPoolManager.getInstance`. */
export function getInstance(file?: string, encoding?: string): ConnectionPoolManager {
  return ConnectionPoolManager.getInstance(file, encoding);
}
