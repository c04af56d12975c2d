import type { QueryParameters, QueryResult } from "../drivers/driver";
import type { Isolation } from "../settings";

/**
 * A timeout and an abort signal for one statement. When either fires, the call rejects at once, and the statement is
 * cancelled on the server.
 */
export interface QueryOptions {
  /** Milliseconds that the statement may take, counted from when it is sent. 0 is no limit. Default: `queryTimeout`. */
  timeout?: number;
  /** Aborting this signal stops the statement. The call then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** SQL together with its parameters, as template helpers such as `sql-template-tag` make it. */
export type QueryObject =
  | {
      /** The SQL, under the name that pg uses. */
      readonly text: string;
      /** The values of its placeholders. */
      readonly values?: QueryParameters;
    }
  | {
      /** The SQL, under the name that mysql2 uses. */
      readonly sql: string;
      /** The values of its placeholders. */
      readonly values?: QueryParameters;
    };

/** The parameters for each run of a batch. The source is read bit by bit, so it may be of any length. */
export type BatchRows = Iterable<QueryParameters> | AsyncIterable<QueryParameters>;

/** The options of `transaction` and `atomic`. */
export interface TransactionOptions {
  /** The isolation level. Default: the pool's `isolation`, or else the server's. */
  isolation?: Isolation | Lowercase<Isolation>;
  /** Makes the server refuse writes. On a pool with `replicas`, a replica may run the transaction. */
  readOnly?: boolean;
  /** How often to run the function again after a deadlock or serialization failure. Default: 0. */
  retries?: number;
}

/** A statement that the server parses once, and then runs with different parameters. */
export interface PreparedStatement<Row = Record<string, unknown>> {
  /** Runs the statement once. */
  execute<R = Row>(params?: QueryParameters, options?: QueryOptions): Promise<QueryResult<R>>;
  /**
   * Runs the statement once for each row of parameters, all or nothing. The batch runs in a new transaction, or in a
   * savepoint if a transaction is already open. If a row fails, the error's `rowIndex` is that row's index, when
   * known.
   */
  executeBatch(
    rows: BatchRows,
    options?: QueryOptions,
  ): Promise<{
    /** The number of rows affected by all runs together. */
    rowCount: number;
  }>;
}

/**
 * A connection that is borrowed from a pool. Its statements run in the order of the calls. After `close`, every
 * call on it is rejected.
 *
 * @example
 * ```ts
 * await using connection = await pool.getConnection();
 * const { rows } = await connection.query("select name from users where id = $1", [7]);
 * ```
 */
export interface Connection extends AsyncDisposable {
  /** Runs a statement and resolves with its whole result. Placeholders are the driver's own: `$1`, `?` or `:1`. */
  query<Row = Record<string, unknown>>(
    sql: string | QueryObject,
    params?: QueryParameters,
    options?: QueryOptions,
  ): Promise<QueryResult<Row>>;
  /** Makes a statement that is prepared on the server at its first run, and stays prepared across borrows. */
  prepare<Row = Record<string, unknown>>(sql: string): PreparedStatement<Row>;
  /** Yields a query's rows one by one, in bounded memory. Other calls are refused until the loop ends or breaks. */
  stream<Row = Record<string, unknown>>(
    sql: string | QueryObject,
    params?: QueryParameters,
  ): AsyncIterableIterator<Row>;
  /**
   * Runs `work` in a transaction. Commits when `work` returns, and rolls back when it throws. If a transaction is
   * already open, a savepoint is used instead.
   *
   * `work` receives its own connection object, which stops working when the transaction ends. This prevents a late
   * statement from running outside the transaction.
   */
  transaction<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options?: TransactionOptions,
  ): Promise<R>;
  /**
   * Turns auto-commit on or off, as in JDBC. While it is off, the next statement begins a transaction that you must
   * commit. Turning it on again commits that transaction.
   */
  setAutoCommit(autoCommit: boolean): Promise<void>;
  /** Commits the open transaction, if there is one. */
  commit(): Promise<void>;
  /** Rolls back the open transaction, if there is one. */
  rollback(): Promise<void>;
  /** Checks the connection with a round trip, within `validationTimeout` by default. Never rejects. */
  isValid(timeoutMs?: number): Promise<boolean>;
  /** Whether the connection has been returned or lost. It asks the server nothing. */
  isClosed(): boolean;
  /**
   * Returns the underlying driver's connection object. After this call, `close()` destroys the connection instead of
   * keeping it in the pool, unless `recycleAfterRaw` is set.
   */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- the caller knows the driver
  getDelegateConnection<Raw = unknown>(): Raw;
  /** Returns the connection to the pool, after the statements already sent. Never rejects; a second call does nothing. */
  close(): Promise<void>;
}

/** The open sandbox of a pool. See `ConnectionPool.sandbox`. */
export interface Sandbox extends AsyncDisposable {
  /** Rolls back all that was done in the sandbox. Rejects if some of that work may have been committed. */
  close(): Promise<void>;
}

/** Decides whether a connection may be lent. The pool destroys one that is not valid, and tries another. */
export interface ConnectionValidator {
  /** Checks the connection. Throwing counts as returning false. */
  isValid(connection: Connection): boolean | PromiseLike<boolean>;
}

/** Turns the password as it stands in the configuration into the one that the server expects. */
export interface PasswordDecoder {
  /** Gives the real password. The pool calls it at every login. */
  decode(encoded: string): string | PromiseLike<string>;
}
