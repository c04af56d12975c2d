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
 * Carries over into the `next` setup what code changed with `setValidator`, `setPasswordDecoder` or
 * `setCaching`. Such a change lasts until the file changes the same key.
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
  /** The running pool. It is missing if the plan adds a new pool. */
  pool?: ConnectionPool;
  setup: Setup;
}

/**
 * The pools of one manager. It finds them by name in any letter case, and adds, changes and removes them to
 * match a plan. It owns the budget of connections that they share.
 */
export class PoolSet {
  readonly #pools = new Map<string, ConnectionPool>();
  /** The setup that each of the file's pools was last given. Pools added in code have none. */
  readonly #fromFile = new Map<ConnectionPool, Setup>();
  /**
   * Pools that have no name here but must be released with the rest: removed pools that still have borrowers,
   * and the trial pools of a reload.
   */
  readonly #unlisted = new Set<ConnectionPool>();
  readonly #budget = new Budget();
  readonly #log: Log;
  /** From each alias to its pool's name, in lower case. */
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
   * Makes the `UNKNOWN_POOL` error, which lists the pools, and says why this one is missing if the plan
   * knows.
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
    // Look up all replicas again: the new pool may have the name of a replica that was removed.
    for (const other of this.#pools.values()) if (other.setup.settings.replicas) this.#findReplicas(other);
    setExposed(pool, setup.settings.mbean);
    poolChannel.publish(pool);
    return pool;
  }

  /**
   * Removes a pool and releases it. The pool still serves the borrows that wait, and gives its borrowers
   * `releaseTimeout`.
   */
  async remove(pool: ConnectionPool): Promise<void> {
    const key = pool.getName().toLowerCase();
    // Delete the name only if it is still this pool's. A new pool may have taken the name of a released one.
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

  /** Lists the pools of a plan that are new or changed. A pool that was added in code is left out. */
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
   * Tests each new URL, login or validator of a plan with one connection, pool by pool. Rejects at the first
   * failure.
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

  /** Adds, changes and removes pools to match a plan. */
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
