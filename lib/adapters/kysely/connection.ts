import type { CompiledQuery, DatabaseConnection, QueryResult } from "kysely";
import { Statement } from "../../session/statements/statement";
import type { Borrow } from "../borrow";

interface PgResult {
  command?: string;
  rowCount: number;
  rows?: unknown[];
}

/** The result that mysql2 returns for a statement without rows, such as an INSERT. */
interface MysqlHeader {
  insertId: number | string;
  affectedRows: number | string;
  changedRows: number;
}

const COMMANDS_THAT_WRITE: unknown[] = ["INSERT", "UPDATE", "DELETE", "MERGE"];

function fromPg({ command, rowCount, rows = [] }: PgResult): QueryResult<unknown> {
  return { numAffectedRows: COMMANDS_THAT_WRITE.includes(command) ? BigInt(rowCount) : undefined, rows };
}

function fromMysql2([result]: [unknown[] | MysqlHeader]): QueryResult<unknown> {
  if (Array.isArray(result)) return { rows: result };
  return {
    insertId: BigInt(result.insertId) || undefined,
    numAffectedRows: BigInt(result.affectedRows),
    numChangedRows: BigInt(result.changedRows),
    rows: [],
  };
}

function toStatement({ sql, parameters }: CompiledQuery): Statement {
  return new Statement(sql, parameters);
}

/**
 * Kysely's connection for one borrow. It runs Kysely's compiled queries, and shapes their results as Kysely's
 * own connections to pg and mysql2 do.
 */
export class KyselyConnection implements DatabaseConnection {
  readonly #borrow: Borrow;

  constructor(borrow: Borrow) {
    this.#borrow = borrow;
  }

  executeQuery<R>(query: CompiledQuery): Promise<QueryResult<R>> {
    const borrow = this.#borrow;
    const statement = toStatement(query);
    statement.rawOptions = borrow.valueOptions;
    const shape = borrow.session.driver.name === "postgres" ? fromPg : fromMysql2;
    return borrow.run(statement).then(shape as (result: unknown) => QueryResult<R>);
  }

  async *streamQuery<R>(query: CompiledQuery, chunkSize: number): AsyncIterableIterator<QueryResult<R>> {
    // Kysely's own MySQL dialect ignores the chunk size, and gives each row as soon as it arrives.
    const size = this.#borrow.session.driver.name === "postgres" ? chunkSize : 1;
    if (!Number.isInteger(size) || size <= 0) {
      throw this.#borrow.session.error("CONFIG_INVALID", "chunkSize must be a positive integer");
    }
    let rows: R[] = [];
    for await (const row of this.#borrow.readRows(toStatement(query))) {
      if (rows.push(row as R) < size) continue;
      yield { rows };
      rows = [];
    }
    if (rows.length > 0) yield { rows };
  }

  /** Kysely 0.29 calls this before a query that its abort signal may cancel. */
  collectSessionInfo(): Promise<void> {
    this.#borrow.makeCancellable();
    return Promise.resolve();
  }

  /** Kysely calls this on an abort if its strategy is "cancel query". It cancels the running statement. */
  cancelQuery(): Promise<void> {
    return this.#borrow.cancel();
  }

  /**
   * Kysely calls this on an abort if its strategy is "kill session". It destroys the connection. If other borrowers
   * share the session, as inside `atomic`, it only cancels the statement.
   */
  killSession(): Promise<void> {
    if (this.#borrow.handle.sharedTransaction) return this.cancelQuery();
    this.#borrow.release(true);
    return Promise.resolve();
  }

  release(): void {
    this.#borrow.release();
  }
}
