import { channel } from "node:diagnostics_channel";
import { ConnectionPool } from "../connection/connection-pool";
import type { Setup } from "../connection/setup";
import { requireSetup } from "../connection/setup";
import { DbPoolError, ignore } from "../errors";
import type { Log } from "../log/log";
import { oneLine } from "../one-line";
import { Budget } from "../pool/budget";
import { setExposed } from "./control-socket";
import type { Plan, PlannedPool } from "./plan";
import { trialPool } from "./trial";

/** Publishes each pool that a manager starts, so that the OpenTelemetry metrics can follow it. */
export const poolChannel = channel("dbpool:pool");

const NAMES_SHOWN = 20;

/**
 * Merges changes made in code into the reloaded settings (`next`). The application makes such changes with
 * `setValidator`, `setPasswordDecoder` or `setCaching`. A value set in code survives each reload, until the user
 * changes the same key in the file.
 */
function withChoicesFromCode(pool: ConnectionPool, before: Setup, next: Setup): Setup {
  const { options } = pool.setup;
  const kept = (["validator", "validatorQuery", "decoder", "cache"] as const)
    .filter((key) => options[key] !== before.options[key] && next.options[key] === before.options[key])
    .map((key) => [key, options[key]] as const);
  if (kept.length === 0) return next;
  return requireSetup(
    pool.getName(),
    { ...next.options, ...Object.fromEntries(kept) },
    next.surroundings,
    ignore,
  );
}

function hasNewValidator({ setup }: ConnectionPool, { options, validator }: Setup): boolean {
  const isSame =
    options.validator === setup.options.validator && options.validatorQuery === setup.options.validatorQuery;
  return validator !== undefined && !isSame;
}

interface Change {
  planned: PlannedPool;
  /** The running pool to reconfigure. Undefined if the settings define a pool that does not exist yet. */
  pool?: ConnectionPool;
  setup: Setup;
}

/**
 * The pools of one manager. This class looks pools up by name, ignoring case, and adds, changes and removes pools
 * to match the loaded settings. It also owns the `Budget` that enforces their shared `maxConnections`.
 */
export class PoolSet {
  readonly #pools = new Map<string, ConnectionPool>();
  /** The settings that the file last specified for each pool. Pools that were added in code have no entry. */
  readonly #fromFile = new Map<ConnectionPool, Setup>();
  /**
   * Pools that `find` does not return. They are tracked so that the manager can shut them down. There are two kinds:
   * removed pools that still have borrowers, and temporary pools that test new settings during a reload.
   */
  readonly #unlisted = new Set<ConnectionPool>();
  readonly #budget = new Budget();
  readonly #log: Log;
  /** Maps each alias to the name of its pool. Both are in lower case. */
  readonly #aliases = new Map<string, string>();
  #isReleased = false;
  /** The last lookup is cached, because most borrows name the same pool as the borrow before. */
  #lastName = "";
  #lastFound: ConnectionPool | undefined;

  constructor(log: Log) {
    this.#log = log;
  }

  get all(): ConnectionPool[] {
    return [...this.#pools.values()];
  }

  find(name: string): ConnectionPool | undefined {
    if (this.#lastFound && name === this.#lastName) return this.#lastFound;
    if (typeof name !== "string") return undefined;
    this.#lastName = name;
    return (this.#lastFound = this.#pools.get(name) ?? this.#findAsTyped(name.toLowerCase()));
  }

  #findAsTyped(key: string): ConnectionPool | undefined {
    return this.#pools.get(this.#aliases.get(key) ?? key);
  }

  /**
   * Builds the `UNKNOWN_POOL` error for `name`. The message lists the existing pools. If the pool was left out
   * while the settings were loaded, the message also says why.
   */
  unknown(name: string, { absences }: Plan): DbPoolError {
    const names = this.all.map((pool) => JSON.stringify(pool.getName()));
    const shown = names.slice(0, NAMES_SHOWN).join(", ") + (names.length > NAMES_SHOWN ? ", ..." : "");
    const key = typeof name === "string" ? name.toLowerCase() : "";
    const absence = absences.find((each) => each.name === undefined || each.name.toLowerCase() === key);
    const why = absence ? `, as ${oneLine(absence.reason)}` : "";
    const message = `there is no such pool${why}; the pools are: ${shown || "none"}`;
    return new DbPoolError("UNKNOWN_POOL", message, { pool: name });
  }

  add(name: string, setup: Setup): ConnectionPool {
    const management = { setup, budget: this.#budget, log: this.#log };
    const pool = new ConnectionPool({ name }, management);
    this.#pools.set(name.toLowerCase(), pool);
    this.#lastFound = undefined;
    // Resolve every pool's replica names again, because the new pool may replace a removed replica of the same
    // name.
    for (const other of this.#pools.values()) if (other.setup.settings.replicas) this.#findReplicas(other);
    setExposed(pool, setup.settings.mbean);
    poolChannel.publish(pool);
    return pool;
  }

  /**
   * Removes a pool and shuts it down. Borrowers who are already waiting are still served, and all borrowers get
   * `releaseTimeout` to return their connections.
   */
  async remove(pool: ConnectionPool): Promise<void> {
    const key = pool.getName().toLowerCase();
    // Delete the map entry only if it still refers to this pool. After this pool was shut down, a new pool may have
    // been added under the same name.
    if (this.#pools.get(key) === pool) this.#pools.delete(key);
    this.#lastFound = undefined;
    this.#fromFile.delete(pool);
    this.#unlisted.add(pool);
    setExposed(pool, false);
    await pool.release();
    this.#unlisted.delete(pool);
  }

  #findReplicas(pool: ConnectionPool): void {
    pool.replicas = (pool.setup.settings.replicas ?? []).flatMap((name) => this.find(name) ?? []);
  }

  /** Lists the pools that the loaded settings (`plan`) add or change. Pools that were added in code are skipped. */
  #changes(plan: Plan): Change[] {
    return [...plan.pools.values()].flatMap((planned): Change | [] => {
      const found = this.find(planned.name);
      const pool = found?.isReleased() ? undefined : found;
      if (!pool) return { planned, setup: planned.setup };
      const before = this.#fromFile.get(pool);
      if (!before || before === planned.setup) return [];
      return { planned, pool, setup: withChoicesFromCode(pool, before, planned.setup) };
    });
  }

  /**
   * Tests reloaded settings before they are applied. For each pool that is new, or whose URL, login or validator
   * has changed, opens one test connection. Tests one pool at a time, and rejects at the first failure.
   */
  async tryOut(plan: Plan): Promise<void> {
    for (const { planned, setup, pool } of this.#changes(plan)) {
      if (this.#isReleased) return;
      if (!pool || pool.needsNewSessions(setup) || hasNewValidator(pool, setup))
        await this.#try(planned.name, setup);
    }
  }

  async #try(name: string, setup: Setup): Promise<void> {
    const trial = trialPool(name, setup);
    this.#unlisted.add(trial);
    try {
      await (await trial.getConnection(0)).close();
    } finally {
      await trial.releaseForcibly();
      this.#unlisted.delete(trial);
    }
  }

  /** Adds, reconfigures and removes pools so that they match the loaded settings (`plan`). */
  apply(plan: Plan): void {
    this.#budget.setLimit(plan.config.manager.maxConnections);
    this.#aliases.clear();
    this.#lastFound = undefined;
    for (const [key, { config }] of plan.pools) {
      if (config.alias) this.#aliases.set(config.alias.toLowerCase(), key);
    }
    for (const pool of this.#fromFile.keys()) {
      if (pool.isReleased() || !plan.pools.has(pool.getName().toLowerCase())) void this.remove(pool);
    }
    for (const { planned, setup, pool } of this.#changes(plan)) {
      pool?.apply(setup);
      if (pool) setExposed(pool, setup.settings.mbean);
      this.#fromFile.set(pool ?? this.add(planned.name, setup), planned.setup);
    }
    for (const [key, pool] of this.#pools) {
      this.#findReplicas(pool);
      if (plan.pools.has(key) && !this.#fromFile.has(pool)) {
        this.#log.warn(
          `pool ${JSON.stringify(pool.getName())} was added in code, so its keys in the file are ignored`,
        );
      }
    }
  }

  async release(timeout?: number): Promise<void> {
    this.#isReleased = true;
    await Promise.all([...this.#pools.values(), ...this.#unlisted].map((pool) => pool.release(timeout)));
  }
}
