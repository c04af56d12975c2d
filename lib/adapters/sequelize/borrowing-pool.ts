import type { EventEmitter } from "node:events";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Setup } from "../../connection/setup";
import { hasCode } from "../../errors";
import type { Session } from "../../session/session";
import type { Borrow } from "../borrow";
import { LentConnection } from "../lent-connection";
import { refusal } from "../orm-options";
import type { Dialect, Lent } from "./dialect";
import type { Sequelize, SequelizePool } from "./internals";

/** By the code of a failed borrow or of its cause, the error that Sequelize's users catch and retry. */
const ERROR_CLASSES = [
  ["ECONNREFUSED", "ConnectionRefusedError"],
  ["ENOTFOUND", "HostNotFoundError"],
  ["EHOSTUNREACH", "HostNotReachableError"],
  ["ER_ACCESS_DENIED_ERROR", "AccessDeniedError"],
  ["POOL_TIMEOUT", "ConnectionAcquireTimeoutError"],
] as const;

const HOOKS_NOT_RUN = ["beforeConnect", "beforeDisconnect", "afterDisconnect"];

interface Loan {
  lent: Lent;
  borrow: Borrow<EventEmitter>;
  onError: () => void;
}

/** Takes the place of Sequelize's own pool. It keeps nothing: each acquire is a borrow. */
export class BorrowingPool implements SequelizePool {
  readonly available = 0;
  readonly minSize = 0;
  readonly #sequelize: Sequelize;
  readonly #pool: ConnectionPool;
  readonly #dialect: Dialect;
  readonly #loans = new Map<object, Loan>();
  /** What each session starts its borrows with, until a reload. */
  readonly #baselines = new WeakMap<Session, { setup: Setup; settings: string[] }>();
  /** Borrows that wait, or are out. */
  #accepted = 0;
  readonly #drains: (() => void)[] = [];

  constructor(sequelize: Sequelize, pool: ConnectionPool, dialect: Dialect) {
    this.#sequelize = sequelize;
    this.#pool = pool;
    this.#dialect = dialect;
  }

  get using(): number {
    return this.#loans.size;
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
    const lent = await this.#dialect.borrow().catch((error: unknown) => {
      this.#countReturn();
      throw this.#asConnectionError(error);
    });
    const connection = lent.connection as LentConnection<EventEmitter>;
    const borrow = LentConnection.borrowOf(connection);
    const loan: Loan = { lent, borrow, onError: () => this.#giveBack(connection, "release") };
    this.#loans.set(connection, loan);
    // As in Sequelize's own pool, a lost connection does not wait for its transaction's end.
    borrow.raw.on("error", loan.onError);
    for (const hook of HOOKS_NOT_RUN.filter((name) => sequelize.hasHook(name))) {
      borrow.session.pool.warnOnce(
        `Sequelize's ${hook} hook is not run; the pool opens and closes connections`,
      );
    }
    try {
      await this.#setUp(loan).catch((error: unknown) => Promise.reject(this.#asConnectionError(error)));
      // The return undoes what the hook sets, so it runs for each borrow.
      await sequelize.runHooks("afterConnect", connection, sequelize.connectionManager.config);
    } catch (error) {
      this.#giveBack(connection, "release");
      throw error;
    }
    borrow.endSetUp();
    return connection;
  }

  /** A session that is as Sequelize wants it costs one statement in its life. Any other is set at each borrow. */
  async #setUp({ lent, borrow: { session } }: Loan): Promise<void> {
    const dialect = this.#dialect;
    const { setup } = this.#pool;
    let baseline = this.#baselines.get(session);
    if (baseline?.setup !== setup) {
      baseline = { setup, settings: await lent.read(dialect.settingsSql) };
      this.#baselines.set(session, baseline);
    }
    const sql = dialect.setUpSql(baseline.settings);
    if (sql !== "") {
      this.#assertUndone(sql);
      session.pool.warnOnce(
        `Sequelize needs "${sql}" at each borrow; as the pool's initSql it would run once`,
      );
      await lent.run(sql);
    }
    await dialect.prepare?.(lent.connection);
  }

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

  /** Sequelize calls it before it answers a query, so what it throws is that query's error. */
  release(connection: object): void {
    const borrow = this.#loans.get(connection)?.borrow;
    const isLeftOpen =
      borrow?.loneSql !== undefined && borrow.session.driverConnection.transactionState === "open";
    this.#giveBack(connection, "release");
    if (!isLeftOpen) return;
    throw refusal(
      this.#pool,
      "sequelize.query left a transaction open, which is rolled back, as each call may get another connection; " +
        "use sequelize.transaction()",
    );
  }

  destroy(connection: object): void {
    this.#giveBack(connection, "destroy");
  }

  #giveBack(connection: object, how: "release" | "destroy"): void {
    const loan = this.#loans.get(connection);
    if (!loan) return;
    this.#loans.delete(connection);
    loan.borrow.raw.off("error", loan.onError);
    loan.borrow.release(how === "destroy");
    this.#countReturn();
  }

  #countReturn(): void {
    if (--this.#accepted === 0) for (const resolve of this.#drains.splice(0)) resolve();
  }

  /** `sequelize.close()` waits for the work under way. */
  async drain(): Promise<void> {
    if (this.#accepted > 0) await new Promise<void>((resolve) => this.#drains.push(resolve));
  }

  destroyAllNow(): Promise<void> {
    return Promise.resolve();
  }
}
