import type * as Kysely from "kysely";
import type { ConnectionPool } from "../../connection/connection-pool";
import { hasCode } from "../../errors";
import { Borrow } from "../borrow";
import { driverOf } from "../checks";
import { endPool } from "../end-pool";
import { KyselyConnection } from "./connection";

/** The Kysely dialect overrides none of the driver's options for converting values, so the pool's options apply. */
const NO_OPTIONS = {};

/**
 * Creates Kysely's PostgreSQL or MySQL dialect, with a driver that borrows from the pool. Kysely 0.28 has one copy of
 * its classes for `import` and another for `require`. The caller therefore passes in the right copy as `kysely`.
 */
export function createDialect(kysely: typeof Kysely, pool: ConnectionPool): Kysely.Dialect {
  const helper = { name: "kyselyDialect", driver: driverOf(pool, "kyselyDialect") };
  const isPostgres = helper.driver === "postgres";
  const OwnDialect: new (config: never) => Kysely.Dialect = isPostgres
    ? kysely.PostgresDialect
    : kysely.MysqlDialect;
  const OwnDriver: new (config: never) => Kysely.Driver = isPostgres
    ? kysely.PostgresDriver
    : kysely.MysqlDriver;

  /**
   * Extends Kysely's own driver to inherit its SQL for beginning transactions and setting savepoints. Every method that
   * would use pg's or mysql2's pool is overridden to use dbpool.
   */
  class BorrowingDriver extends OwnDriver {
    override init(): Promise<void> {
      return Promise.resolve();
    }

    override acquireConnection(): Promise<KyselyConnection> {
      return pool
        .borrow()
        .then((handle) => new KyselyConnection(Borrow.start(pool, handle, helper, NO_OPTIONS)));
    }

    override commitTransaction(connection: KyselyConnection): Promise<void> {
      return super.commitTransaction(connection).catch((error: unknown) => {
        // If the server rolled back instead of committing, throw Kysely's `AbortedTransactionError`. Kysely needs
        // that error to mark the transaction as ended. Only some versions of Kysely have the class.
        const { AbortedTransactionError } = kysely as Partial<typeof Kysely>;
        if (!AbortedTransactionError || !hasCode(error, "TRANSACTION_ROLLED_BACK")) throw error;
        throw Object.assign(new AbortedTransactionError(), { code: "TRANSACTION_ROLLED_BACK", cause: error });
      });
    }

    /**
     * Sends a plain ROLLBACK. The inherited method cannot be used: when the ROLLBACK fails, it calls a private method
     * of Kysely's own connection class, and KyselyConnection lacks that method.
     */
    override async rollbackTransaction(connection: KyselyConnection): Promise<void> {
      await connection.executeQuery(kysely.CompiledQuery.raw("rollback"));
    }

    override releaseConnection(connection: KyselyConnection): Promise<void> {
      connection.release();
      return Promise.resolve();
    }

    override destroy(): Promise<void> {
      return endPool(pool);
    }
  }

  const noConfig = {} as never;
  return Object.assign(new OwnDialect(noConfig), { createDriver: () => new BorrowingDriver(noConfig) });
}
