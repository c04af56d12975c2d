import type { QueryParameters, QueryResult, TransactionMode, TransactionState } from "../drivers/driver";
import { choose } from "../settings/resolve";
import { ISOLATIONS } from "../settings";
import type {
  Connection,
  PreparedStatement,
  QueryObject,
  QueryOptions,
  TransactionOptions,
} from "./connection";
import { executeBatch } from "./bulk/execute-batch";
import { streamRows } from "./bulk/row-stream";
import { isConflict, retrying } from "./transactions/retry";
import type { Scope } from "./transactions/scope";
import { Nesting } from "./transactions/scope";
import type { Session } from "./session";
import type { Statement } from "./statements/statement";
import { readStatement, warnOfUnknownOptions } from "./statements/statement";

const DONE = Promise.resolve();

/** The Connection that a borrower holds. It reaches the session only until it is closed. */
export class Handle implements Connection {
  /** A promise looks for `then` on its value, and here it need not search the prototypes. */
  readonly then = undefined;
  readonly #session: Session;
  /** For the handle that `transaction` passes on: the borrower's own, and the transaction. */
  readonly #within: { root: Handle; scope: Scope } | undefined;
  #isClosed = false;
  #nesting: Nesting | undefined;

  constructor(session: Session, within?: { root: Handle; scope: Scope }) {
    this.#session = session;
    this.#within = within;
  }

  /** The borrower's own handle. */
  get #root(): Handle {
    return this.#within?.root ?? this;
  }

  /** The session, for a call that is about to use it. Throws when this handle is dead. */
  use(): Session {
    const session = this.#session;
    this.#assertOpen();
    session.beginUse();
    return session;
  }

  /** The session, for reading only. After the return it may be another borrower's. */
  get session(): Session {
    return this.#session;
  }

  /** The state of the transaction that this borrower has begun, if any. */
  get transactionState(): TransactionState {
    return this.#session.driverConnection.transactionState;
  }

  /** Runs a statement that an adapter or the pool has built. */
  run(statement: Statement): Promise<unknown> {
    try {
      return this.use().run(statement);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** As `run`, where `work` sends the statement on the driver's own object. */
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- for borrows that share a session
  runRaw<R>(
    statement: Statement,
    work: (raw: unknown) => Promise<R>,
    _cutShort?: (cause: string) => void,
  ): Promise<R> {
    try {
      return this.use().runRaw(statement, work);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Tells `borrower` if the session dies before the return. */
  notifyOfLoss(borrower: { onLost(): void }): void {
    this.#session.notifyOfLoss(borrower);
  }

  /** Has the session destroyed at its return. */
  discard(): void {
    if (!this.#isClosed) this.#session.pool.discard(this.#session);
  }

  /** As `discard`, and stops the statements that are running. */
  abort(): void {
    if (this.#isClosed) return;
    this.discard();
    if (this.#session.queue.isBusy)
      this.#session.lose(new Error("its borrower destroyed it during a statement"));
  }

  #assertOpen(): void {
    const session = this.#session;
    if (this.#root.#isClosed) {
      throw session.error("CONNECTION_CLOSED", "the connection was used after its return to the pool");
    }
    if (this.#within) session.transactions.assertRunning(this.#within.scope);
  }

  #read(sql: unknown, params: unknown, options?: QueryOptions): Statement {
    const { pool, driver } = this.#session;
    warnOfUnknownOptions(pool, "query", options);
    const statement = readStatement(pool.name, driver.name, sql, params).limitBy(pool.name, options);
    statement.scope = this.#within?.scope;
    return statement;
  }

  query<Row>(
    sql: string | QueryObject,
    params?: QueryParameters,
    options?: QueryOptions,
  ): Promise<QueryResult<Row>> {
    return this.#run(sql, params, options, false);
  }

  #run<R>(sql: unknown, params: unknown, options: QueryOptions | undefined, isPrepared: boolean): Promise<R> {
    try {
      const session = this.use();
      const statement = this.#read(sql, params, options);
      statement.isPrepared = isPrepared;
      return session.run(statement) as Promise<R>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  prepare<Row>(sql: string): PreparedStatement<Row> {
    return {
      execute: (params, options) => this.#run(sql, params, options, true),
      executeBatch: async (rows, options) =>
        executeBatch(this.use(), this.#read(sql, undefined, options), rows),
    };
  }

  stream<Row>(sql: string | QueryObject, params?: QueryParameters): AsyncIterableIterator<Row> {
    const rows = streamRows(
      this.#session,
      () => this.#read(sql, params),
      () => this.#assertOpen(),
    );
    return rows as AsyncIterableIterator<Row>;
  }

  async transaction<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options: TransactionOptions = {},
  ): Promise<R> {
    const session = this.use();
    warnOfUnknownOptions(session.pool, "transaction", options);
    const { retries = 0, readOnly } = options;
    const mode: TransactionMode = {
      isolation: options.isolation && choose(ISOLATIONS, options.isolation),
      readOnly,
    };
    if (options.isolation && !mode.isolation) {
      throw session.error("CONFIG_INVALID", `isolation must be one of ${ISOLATIONS.join(", ")}`);
    }
    const nesting = (this.#root.#nesting ??= new Nesting());
    const inside = async (connection: Connection): Promise<R> => {
      const ascend = nesting.descend();
      try {
        return await work(connection);
      } finally {
        ascend();
      }
    };
    return await nesting.inOrder(() => this.#transact(inside, mode, retries));
  }

  #transact<R>(
    work: (connection: Connection) => Promise<R>,
    mode: TransactionMode,
    retries: number,
  ): Promise<R> {
    let scope: Scope | undefined;
    const attempt = async (): Promise<R> => {
      const session = this.use();
      scope = undefined;
      scope = await session.transactions.enter(
        mode,
        this.#within?.scope,
        () => session.pipelinesTransactions,
      );
      return this.#runScope(scope, work);
    };
    // A savepoint cannot undo a conflict, so only the outermost transaction runs again.
    const mayRetry = (error: unknown): boolean =>
      !!scope && !scope.savepoint && isConflict(this.#session.driver, error);
    return retries > 0 ? retrying(retries, attempt, mayRetry) : attempt();
  }

  async #runScope<R>(scope: Scope, work: (connection: Connection) => Promise<R>): Promise<R> {
    const session = this.#session;
    const root = this.#root;
    let result: R;
    try {
      result = await work(new Handle(session, { root, scope }));
    } catch (error) {
      if (!root.#isClosed) await session.transactions.abandon(scope);
      throw error;
    }
    if (root.#isClosed) {
      throw session.error("TRANSACTION_ROLLED_BACK", "the connection was closed inside its transaction");
    }
    await session.transactions.complete(scope);
    return result;
  }

  async setAutoCommit(autoCommit: boolean): Promise<void> {
    await this.use().transactions.setAutoCommit(autoCommit);
  }

  async commit(): Promise<void> {
    await this.use().transactions.commit();
  }

  async rollback(): Promise<void> {
    this.#assertOpen();
    void this.#session.closeStream(this.#session.pool.settings.queryTimeout);
    await this.use().transactions.rollback();
  }

  async isValid(timeoutMs?: number): Promise<boolean> {
    if (this.isClosed()) return false;
    // An open stream, or a batch that reads its rows, has the session to itself.
    return this.#session.occupant !== undefined || this.use().ping(timeoutMs);
  }

  isClosed(): boolean {
    const hasEnded =
      this.#within && (this.#within.root.#isClosed || this.#within.scope.outcome !== "running");
    return hasEnded === true || this.#isClosed || this.#session.death !== undefined;
  }

  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- as in Connection
  getDelegateConnection<Raw>(): Raw {
    this.#assertOpen();
    this.#session.assertAlive();
    return this.#session.useRaw() as Raw;
  }

  close(): Promise<void> {
    if (this.#within) return this.#within.scope.outcome === "running" ? this.#within.root.close() : DONE;
    return this.#giveBack() ?? DONE;
  }

  /** Closes a borrower's own handle. Returns a promise only when there is something to wait for. */
  #giveBack(): Promise<void> | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    return this.#session.pool.takeBack(this.#session);
  }

  /**
   * Closes the handle of a single call. Its caller waits for the clean-up, so that its next call finds the
   * connection free, but not for the cancel after a timeout.
   */
  giveBackAfterCall(): Promise<void> | undefined {
    const { isBusy } = this.#session.queue;
    const closing = this.#giveBack();
    return isBusy ? undefined : closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
