import type { ConnectionPool } from "../../connection/connection-pool";
import { ignore } from "../../errors";
import { AdapterClient } from "../adapter-client";
import { databaseOf } from "../address";
import { driverOf, refusal } from "../checks";
import { BorrowingPool } from "./borrowing-pool";
import type { Dialect } from "./dialect";
import type { ConnectionManager, Sequelize } from "./internals";

/** An instance of Sequelize 6. */
export interface SequelizeInstance {
  /** The part of the instance whose pool `attachSequelize` replaces. */
  readonly connectionManager: object;
  /** Returns the instance's `dialect` option. */
  getDialect(): string;
}

/** The private parts of Sequelize's connection manager that dbpool uses. Another version may lack them. */
const MANAGER_PARTS = ["pool", "initPools", "_connect", "_disconnect"];
const POSTGRES_MANAGER_PARTS = ["nameOidMap", "oidParserMap", "_clearDynamicOIDs", "_refreshDynamicOIDs"];

function dialectFor(sequelize: Sequelize, pool: ConnectionPool): Dialect {
  const driver = driverOf(pool, "attachSequelize");
  const manager = (sequelize as Partial<Sequelize> | null | undefined)?.connectionManager;
  const hasParts = (names: string[]): boolean => names.every((name) => Reflect.get(manager ?? {}, name));
  const isPostgres = hasParts(MANAGER_PARTS) && sequelize.getDialect() === "postgres";
  if (!hasParts(isPostgres ? POSTGRES_MANAGER_PARTS : MANAGER_PARTS)) {
    throw refusal(pool, "attachSequelize takes an instance of Sequelize 6, then the pool");
  }
  if (sequelize.getDialect() !== driver) {
    throw refusal(
      pool,
      `Sequelize's dialect must be "${driver}" for this pool, not "${sequelize.getDialect()}"`,
    );
  }
  if (sequelize.config.replication) {
    throw refusal(pool, "Sequelize's replication is not supported; give each server a pool and an instance");
  }
  // Load only the driver that the pool uses.
  return driver === "postgres"
    ? (require("./postgres") as typeof import("./postgres")).postgresDialect(sequelize, pool)
    : (require("./mysql") as typeof import("./mysql")).mysqlDialect(sequelize, pool);
}

function isBusy({ pool, versionPromise }: ConnectionManager): boolean {
  return pool.waiting > 0 || pool.size !== pool.available || Boolean(versionPromise);
}

/**
 * Makes Sequelize query the server's version on a connection borrowed from dbpool.
 *
 * Sequelize normally makes all early queries wait for one shared version query. That could deadlock: the version
 * query waits for a free connection, while an `atomic` block holds the last connection and waits for the version. So
 * each query fetches the version itself until the version is known.
 */
function borrowForVersionCheck(manager: ConnectionManager, borrowing: BorrowingPool): void {
  const getConnection = manager.getConnection.bind(manager);
  let lastBorrow: Promise<object> | undefined;
  manager._connect = () => (lastBorrow = borrowing.acquire());
  manager.getConnection = (options) => {
    manager.versionPromise = null;
    const outcome = getConnection(options);
    const versionPromise = manager.versionPromise as Promise<unknown> | null;
    const borrowed = lastBorrow;
    // Release the connection if reading the version fails, because Sequelize never releases it in that case.
    versionPromise?.catch(() => borrowed?.then((client) => borrowing.release(client), ignore));
    return outcome;
  };
}

/**
 * Makes a Sequelize instance borrow from the pool for each query or transaction, in place of its own pool.
 * The instance's dialect must be "postgres" or "mysql". Its `close()` leaves the pool open.
 *
 * @example
 * ```ts
 * const sequelize = new Sequelize({ dialect: "postgres" });
 * attachSequelize(sequelize, manager.getPool("shop"));
 * ```
 */
export function attachSequelize(sequelize: SequelizeInstance, pool: ConnectionPool): void {
  const instance = sequelize as Sequelize;
  const borrowing = new BorrowingPool(instance, pool, dialectFor(instance, pool));
  const manager = instance.connectionManager;
  if (isBusy(manager))
    throw refusal(pool, "attachSequelize must not be called during a query or transaction");
  if (Object.keys(instance.options.pool ?? {}).length > 0) {
    pool.engine.log.warn("Sequelize's pool options are ignored; the pool's own keys count");
  }
  // Sequelize looks up tables and foreign keys by the database's name. Make `database` a getter, because a
  // configuration reload may point the pool at another database.
  const { database } = instance.config;
  Object.defineProperty(instance.config, "database", { get: () => databaseOf(pool.setup) ?? database });

  const ownPool = manager.pool;
  const disconnectOwn = manager._disconnect.bind(manager);
  manager.pool = borrowing;
  manager.validate = (connection) => borrowing.isAlive(connection);
  // Disable `initPools`, which would replace dbpool with Sequelize's own pool again. Serverless programs call
  // `initPools` to reopen a closed Sequelize instance.
  manager.initPools = ignore;
  borrowForVersionCheck(manager, borrowing);
  manager._disconnect = (connection) =>
    connection instanceof AdapterClient ? borrowing.release(connection) : disconnectOwn(connection);
  ownPool
    .drain()
    .then(() => ownPool.destroyAllNow())
    .catch(ignore);
}
