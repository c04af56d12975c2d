import type { Connection, ConnectionValidator } from "../session/connection";
import type { Handle } from "../session/handle";

/**
 * Checks a connection with a ping. The class is named after a validator in Java's DBPool, so that settings
 * files written for DBPool still load.
 */
export class AutoCommitValidator implements ConnectionValidator {
  /** Resolves with whether the server answers a ping. */
  isValid(connection: Connection): Promise<boolean> {
    return connection.isValid();
  }
}

/**
 * Checks a connection by running a statement. Give the statement to the constructor, or override
 * `getQueryString`.
 *
 * @example
 * ```ts
 * pool.setValidator(new SimpleQueryValidator("select 1 from orders limit 1"));
 * ```
 */
export class SimpleQueryValidator implements ConnectionValidator {
  readonly #query: string | undefined;

  /** `query` is the statement to run. The default is `SELECT 1`, or the database's equivalent. */
  constructor(query?: string) {
    this.#query = query;
  }

  /** Returns the statement to run, or undefined for the default. A subclass may override this. */
  getQueryString(): string | undefined {
    return this.#query;
  }

  /**
   * Runs the statement, and resolves with true. Rejects if the statement fails, and the pool then treats the
   * connection as invalid.
   */
  async isValid(connection: Connection): Promise<boolean> {
    const selectOne = (connection as Partial<Handle>).use?.().driverConnection.selectOne ?? "SELECT 1";
    await connection.query(this.getQueryString() ?? selectOne);
    return true;
  }
}

/** Checks a connection by running `SELECT 1`, or the database's equivalent. */
export class Select1Validator implements ConnectionValidator {
  /** Resolves with true if the statement succeeds, and rejects if it fails. */
  isValid(connection: Connection): Promise<boolean> {
    return new SimpleQueryValidator().isValid(connection);
  }
}
