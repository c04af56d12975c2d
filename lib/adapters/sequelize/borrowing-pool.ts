import type { ConnectionPool } from "../../connection/connection-pool";
import type { Setup } from "../../connection/setup";
import { hasCode } from "../../errors";
import { Statement } from "../../session/statements/statement";
import type { Borrow } from "../borrow";
import { refusal } from "../checks";
import type { Dialect } from "./dialect";
import type { Sequelize, SequelizePool } from "./internals";

/** Maps the code of a failed borrow, or of its cause, to the error class that Sequelize's own pool would throw. */
const ERROR_CLASSES = [
  ["ECONNREFUSED", "ConnectionRefusedError"],
  ["ENOTFOUND", "HostNotFoundError"],
  ["EHOSTUNREACH", "HostNotReachableError"],
  ["ER_ACCESS_DENIED_ERROR", "AccessDeniedError"],
  ["POOL_TIMEOUT", "ConnectionAcquireTimeoutError"],
] as const;

const HOOKS_NOT_RUN = ["beforeConnect", "beforeDisconnect", "afterDisconnect"];

/**
 * Takes the place of Sequelize's own pool. It keeps no idle connections: each `acquire` borrows from the
 * ConnectionPool and sets the session up for Sequelize, and each `release` returns the connection.
 */
export class BorrowingPool implements SequelizePool {
  readonly available = 0;
  readonly minSize = 0;
  readonly #sequelize: Sequelize;
  readonly #pool: ConnectionPool;
  readonly #dialect: Dialect;
  /** The open borrows, by the client that Sequelize holds. */
  readonly #borrows = new Map<object, Borrow>();
  /**
   * Caches session settings, such as the time zone, as they were before Sequelize changed them. The key is a session,
   * or a transaction that several borrowers share. Each entry also records the pool's configuration (`setup`),
   * because a configuration reload makes the entry stale.
   */
  readonly #baselines = new WeakMap<object, { setup: Setup; settings: string[] }>();
  /** The number of borrows that are waiting or open. */
  #accepted = 0;
  readonly #drains: (() => void)[] = [];

  constructor(sequelize: Sequelize, pool: ConnectionPool, dialect: Dialect) {
    this.#sequelize = sequelize;
    this.#pool = pool;
    this.#dialect = dialect;
  }

  get using(): number {
    return this.#borrows.size;
  }

  get size(): number {
    return this.using;
  }

  get waiting(): number {
    return this.#accepted - this.using;
  }

  get maxSize(): number {
    return this.#pool.engine.settings.maxSize;
  }

  async acquire(): Promise<object> {
    const sequelize = this.#sequelize;
    this.#accepted++;
    const { borrow, client } = await this.#dialect.borrow().catch((error: unknown) => {
      this.#countReturn();
      throw this.#asConnectionError(error);
    });
    this.#borrows.set(client, borrow);
    borrow.onReturn = () => {
      this.#borrows.delete(client);
      this.#countReturn();
    };
    for (const hook of HOOKS_NOT_RUN.filter((name) => sequelize.hasHook(name))) {
      borrow.session.pool.warnOnce(
        `Sequelize's ${hook} hook is not run; the pool opens and closes connections`,
      );
    }
    try {
      await this.#setUp(borrow, client).catch((error: unknown) =>
        Promise.reject(this.#asConnectionError(error)),
      );
      // Run the hook at every borrow, because returning a connection to the pool undoes whatever the hook has set.
      await sequelize.runHooks("afterConnect", client, sequelize.connectionManager.config);
    } catch (error) {
      borrow.release();
      throw error;
    }
    borrow.endSetUp();
    return client;
  }

  /**
   * Applies the session settings that Sequelize expects, such as its time zone. No SET is sent for a setting that
   * already has the right value.
   */
  async #setUp(borrow: Borrow, client: object): Promise<void> {
    const dialect = this.#dialect;
    const settings = await this.#baselineOf(borrow);
    const sql = dialect.setUpSql(settings);
    if (sql !== "") {
      this.#assertUndone(sql);
      borrow.session.pool.warnOnce(
        `Sequelize needs "${sql}" at each borrow; as the pool's initSql it would run once`,
      );
      // Inside `atomic`, Sequelize shares one session with other libraries, and the session is not reset between
      // borrowers. Sequelize's settings must not affect the other libraries. So for a shared session, apply the
      // settings before each statement and restore them afterwards.
      if (borrow.handle.sharedTransaction) borrow.surroundStatements(sql, dialect.restoreSql(settings));
      else await borrow.run(new Statement(sql));
    }
    await dialect.prepare?.(client);
  }

  async #baselineOf(borrow: Borrow): Promise<string[]> {
    const { setup } = this.#pool;
    // Session settings are normally cached for each session. Inside a shared transaction, as in `atomic`, cache them
    // for the transaction instead, because the transaction may have changed them temporarily.
    const owner = borrow.handle.sharedTransaction ?? borrow.session;
    const known = [owner, borrow.session]
      .map((key) => this.#baselines.get(key))
      .find((each) => each?.setup === setup);
    if (known) return known.settings;
    const settings = await this.#dialect.readSettings(borrow);
    this.#baselines.set(owner, { setup, settings });
    return settings;
  }

  /**
   * Throws if `sql`, a SET that Sequelize needs, cannot be limited to one borrow. A transaction pooler such as
   * PgBouncer would lose the setting, and `reset=never` would leak the setting to the next borrower.
   */
  #assertUndone(sql: string): void {
    const { pooler, reset } = this.#pool.setup.settings;
    if (pooler !== "none") {
      const advice = "make it the server's default for this user";
      throw refusal(this.#pool, `Sequelize needs "${sql}", which pooler=transaction cannot keep; ${advice}`);
    }
    if (reset === "never") {
      const advice = "put it in the pool's initSql";
      throw refusal(
        this.#pool,
        `Sequelize needs "${sql}", which reset=never would leave to others; ${advice}`,
      );
    }
  }

  #asConnectionError(error: unknown): unknown {
    if (hasCode(error, "CONFIG_INVALID")) return error;
    const { cause } = error as Error;
    const found = ERROR_CLASSES.find(([code]) => hasCode(cause, code) || hasCode(error, code));
    return new this.#sequelize.Sequelize[found?.[1] ?? "ConnectionError"](error);
  }

  /**
   * Releases a connection to the pool. Throws if a single call such as `sequelize.query("BEGIN")` has left a
   * transaction open. Sequelize calls `release` before it settles the query's promise, so the query rejects with the
   * thrown error.
   */
  release(client: object): void {
    const borrow = this.#borrows.get(client);
    const isLeftOpen = borrow?.hasOnlyBegun;
    borrow?.release();
    if (!isLeftOpen) return;
    throw refusal(
      this.#pool,
      "sequelize.query left a transaction open, which is rolled back, as each call may get another connection; " +
        "use sequelize.transaction()",
    );
  }

  /** Whether the client is still borrowed, and its connection has not been lost. */
  isAlive(client: object): boolean {
    const borrow = this.#borrows.get(client);
    return borrow !== undefined && !borrow.session.death;
  }

  destroy(client: object): void {
    this.#borrows.get(client)?.release(true);
  }

  #countReturn(): void {
    if (--this.#accepted === 0) for (const resolve of this.#drains.splice(0)) resolve();
  }

  /** Resolves when all borrows have been returned. `sequelize.close()` waits for that. */
  async drain(): Promise<void> {
    if (this.#accepted > 0) await new Promise<void>((resolve) => this.#drains.push(resolve));
  }

  destroyAllNow(): Promise<void> {
    return Promise.resolve();
  }
}
