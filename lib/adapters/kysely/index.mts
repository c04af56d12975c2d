// The same entry point as index.ts, for `import`. Kysely 0.28 has separate classes and types for `import` and for
// `require`, and a dialect must come from the same ones as the user's Kysely.
import * as kysely from "kysely";
import type { ConnectionPool } from "../../connection/connection-pool.js";
import { createDialect } from "./dialect.js";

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
  return createDialect(kysely as never, pool) as unknown as kysely.Dialect;
}
