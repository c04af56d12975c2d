import type { Pool, PoolOptions } from "mysql2";
import type { ConnectionPool } from "../../connection/connection-pool";
import { Mysql2PoolAdapter } from "./pool";

/** The type of mysql2's callback pool, with the extra signature of `end` that Knex's typings ask for. */
export type Mysql2Pool = Pool & {
  /** Releases the pool, unless a manager owns it. */
  end(callback?: (error?: Error) => void): void;
};

/** mysql2's options for converting parameters and column values. They apply to this adapter's statements only. */
export type Mysql2PoolOptions = Pick<
  PoolOptions,
  | "bigNumberStrings"
  | "dateStrings"
  | "decimalNumbers"
  | "disableEval"
  | "infileStreamFactory"
  | "jsonStrings"
  | "namedPlaceholders"
  | "nestTables"
  | "queryFormat"
  | "rowsAsArray"
  | "stringifyObjects"
  | "supportBigNumbers"
  | "timezone"
  | "typeCast"
>;

/**
 * Returns a mysql2 callback pool that lends the connections of a MySQL or MariaDB pool. Pass it to a library that
 * expects the result of `mysql2.createPool()`. Its `promise()` gives the promise form.
 *
 * @example
 * ```ts
 * const db = knex({ client: "mysql2", connectionPool: asMysql2Pool(manager.getPool("crm")) });
 * ```
 */
export function asMysql2Pool(pool: ConnectionPool, options: Mysql2PoolOptions = {}): Mysql2Pool {
  return new Mysql2PoolAdapter(pool, options) as unknown as Mysql2Pool;
}
