import type { Connection, ConnectionValidator } from "../session/connection";
import type { Handle } from "../session/handle";

/** Named after DBPool's. Auto-commit needs no server here, so the check is a ping. */
export class AutoCommitValidator implements ConnectionValidator {
  isValid(connection: Connection): Promise<boolean> {
    return connection.isValid();
  }
}

/** Valid when a statement succeeds. A subclass may supply it through `getQueryString`, as in DBPool. */
export class SimpleQueryValidator implements ConnectionValidator {
  readonly #query: string | undefined;

  constructor(query?: string) {
    this.#query = query;
  }

  getQueryString(): string | undefined {
    return this.#query;
  }

  async isValid(connection: Connection): Promise<boolean> {
    const selectOne = (connection as Partial<Handle>).use?.().driverConnection.selectOne ?? "SELECT 1";
    await connection.query(this.getQueryString() ?? selectOne);
    return true;
  }
}

/** Runs `SELECT 1`, in the database's own spelling. */
export class Select1Validator implements ConnectionValidator {
  isValid(connection: Connection): Promise<boolean> {
    return new SimpleQueryValidator().isValid(connection);
  }
}
