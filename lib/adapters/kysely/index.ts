import * as kysely from "kysely";
import type { ConnectionPool } from "../../connection/connection-pool";
import { createDialect } from "./dialect";

/**
 * Returns a Kysely dialect that borrows from a PostgreSQL, MySQL or MariaDB pool. Results and SQL errors are those
 * of Kysely's own dialects, and `stream()` needs no cursor package. `db.destroy()` releases the pool, unless a
 * manager owns it.
 *
 * @example
 * ```ts
 * const db = new Kysely<Tables>({ dialect: kyselyDialect(manager.getPool("shop")) });
 * ```
 */
export function kyselyDialect(pool: ConnectionPool): kysely.Dialect {
  return createDialect(kysely, pool);
}
