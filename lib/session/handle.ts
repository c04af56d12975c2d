import type { QueryParameters, QueryResult, TransactionState } from "../drivers/driver";
import { executeBatch } from "./bulk/execute-batch";
import { streamRows } from "./bulk/row-stream";
import type {
  Connection,
  PreparedStatement,
  QueryObject,
  QueryOptions,
  TransactionOptions,
} from "./connection";
import type { Session } from "./session";
import type { SharedBorrow } from "./shared/shared-borrow";
import type { SharedTransaction } from "./shared/shared-transaction";
import { readMode, readStatement, warnOfUnknownOptions } from "./statements/arguments";
import type { Statement } from "./statements/statement";
import { Nesting } from "./transactions/nesting";
import { isConflict, retrying } from "./transactions/retry";
import type { Scope } from "./transactions/scope";
import type { BorrowTransactions } from "./transactions/transactions";

const DONE = Promise.resolve();

/**
 * The `Connection` object that a borrower holds. Each borrow gets a new handle. A closed handle refuses every call,
 * so a previous borrower cannot run statements on a session that has been lent to someone else.
 *
 * A `transaction` callback receives a separate handle, which also stops working when that transaction ends.
 */
export class Handle implements Connection {
  /**
   * An optimization. When a promise resolves with a handle, JavaScript reads the handle's `then` property. Defining
   * the property on the instance avoids a search of the prototype chain.
   */
  readonly then = undefined;
  readonly #session: Session;
  /** Set when other borrows use the session too, inside `atomic` or a sandbox. */
  readonly #shared: SharedBorrow | undefined;
  /**
   * Set only on the handle that is passed to a `transaction` callback. `root` is the handle that was borrowed from
   * the pool, and `scope` is the transaction or savepoint that the callback runs in.
   */
  readonly #within: { root: Handle; scope: Scope } | undefined;
  #isClosed = false;
  #nesting: Nesting | undefined;

  constructor(session: Session, shared?: SharedBorrow, within?: { root: Handle; scope: Scope }) {
    this.#session = session;
    this.#shared = shared;
    this.#within = within;
  }

  /** The handle that was borrowed from the pool, as opposed to one that was made for a `transaction` callback. */
  get #root(): Handle {
    return this.#within?.root ?? this;
  }

  get #transactions(): BorrowTransactions {
    return this.#shared ?? this.#session.transactions;
  }

  /** The transaction or savepoint of the `transaction` callback that is making the current call, if any. */
  get #scope(): Scope | undefined {
    return this.#shared ? this.#shared.scopeOfCall(this.#within?.scope) : this.#within?.scope;
  }

  /** The session, for inspection only. Once the connection is returned, another borrower may be using it. */
  get session(): Session {
    return this.#session;
  }

  /** The transaction of `atomic` or a sandbox that this borrow shares, if any. */
  get sharedTransaction(): SharedTransaction | undefined {
    return this.#shared?.transaction;
  }

  /** The state of the transaction that this borrower has begun, if any. */
  get transactionState(): TransactionState {
    return this.#transactions.state;
  }

  /** Returns the session for a new call. Throws if this handle is closed, or a stream or batch is using the session. */
  use(): Session {
    this.#assertOpen();
    this.#session.beginUse(this.#shared);
    return this.#session;
  }

  #assertOpen(): void {
    const session = this.#session;
    if (this.#root.#isClosed) {
      throw session.error("CONNECTION_CLOSED", "the connection was used after its return to the pool");
    }
    if (this.#within) session.transactions.scopes.assertRunning(this.#within.scope);
    this.#shared?.assertRunning();
  }

  /** Throws if the session is shared. `what` names a call that could end or disturb the shared transaction. */
  assertNotShared(what: string): void {
    const transaction = this.sharedTransaction;
    if (transaction) throw transaction.refusal(`${what} is not available`, "borrow inside pool.outside");
  }

  // Statements

  #read(sql: unknown, params: unknown, options?: QueryOptions): Statement {
    const { pool, driver } = this.#session;
    warnOfUnknownOptions(pool, "query", options);
    return readStatement(pool.name, driver.name, sql, params).limitBy(pool.name, options);
  }

  /**
   * Ties a statement to this handle's transaction, just before the statement is queued. Throws if the handle is
   * closed, or if a stream or a batch occupies the session.
   */
  #adopt(statement: Statement): Statement {
    this.use();
    statement.scope = this.#scope;
    this.#shared?.beginIfDue(statement);
    return statement;
  }

  query<Row>(
    sql: string | QueryObject,
    params?: QueryParameters,
    options?: QueryOptions,
  ): Promise<QueryResult<Row>> {
    return this.#readAndRun(sql, params, options, false);
  }

  #readAndRun<R>(
    sql: unknown,
    params: unknown,
    options: QueryOptions | undefined,
    isPrepared: boolean,
  ): Promise<R> {
    try {
      const statement = this.#read(sql, params, options);
      statement.isPrepared = isPrepared;
      return this.run(statement) as Promise<R>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Runs a statement that an adapter or the pool has built. */
  run(statement: Statement): Promise<unknown> {
    try {
      this.#adopt(statement);
      return this.#shared ? this.#shared.execute(statement) : this.#session.run(statement);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Runs a statement by calling `work`, which must send it on the underlying driver's connection. For a cursor or
   * stream, also pass `cutShort`, a function that stops it early.
   */
  runRaw<R>(
    statement: Statement,
    work: (raw: unknown) => Promise<R>,
    cutShort?: (cause: string) => void,
  ): Promise<R> {
    try {
      this.#adopt(statement);
      return this.#shared
        ? this.#shared.executeRaw(statement, work, cutShort)
        : this.#session.runRaw(statement, work);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  prepare<Row>(sql: string): PreparedStatement<Row> {
    return {
      execute: (params, options) => this.#readAndRun(sql, params, options, true),
      executeBatch: async (rows, options) => {
        const statement = this.#adopt(this.#read(sql, undefined, options));
        return executeBatch(this.#session, this.#transactions, statement, rows);
      },
    };
  }

  stream<Row>(sql: string | QueryObject, params?: QueryParameters): AsyncIterableIterator<Row> {
    return this.#stream(() => this.#read(sql, params));
  }

  /** As `stream`, for a statement that an adapter has built. */
  runStream<Row>(statement: Statement): AsyncIterableIterator<Row> {
    return this.#stream(() => statement);
  }

  #stream<Row>(read: () => Statement): AsyncIterableIterator<Row> {
    const borrow = {
      transactions: this.#transactions,
      assertOpen: () => this.#assertOpen(),
      isClosed: () => this.isClosed(),
    };
    return streamRows(this.#session, borrow, () => this.#adopt(read())) as AsyncIterableIterator<Row>;
  }

  // Transactions

  transaction<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options?: TransactionOptions,
  ): Promise<R> {
    return this.transact(options, (scope) => work(this.inside(scope)));
  }

  /** Creates the connection object that is passed to a `transaction` callback. It stops working when `scope` ends. */
  inside(scope: Scope): Handle {
    return new Handle(this.#session, this.#shared, { root: this.#root, scope });
  }

  /**
   * Runs `work` in a new transaction, or in a savepoint if a transaction is open. Commits when `work` returns, and
   * rolls back when it throws.
   */
  async transact<R>(
    options: TransactionOptions | undefined,
    work: (scope: Scope) => R | PromiseLike<R>,
  ): Promise<R> {
    const { pool, driver } = this.use();
    const mode = readMode(pool, options);
    const nesting = (this.#root.#nesting ??= new Nesting());
    const within = this.#scope;
    let scope: Scope | undefined;
    const attempt = async (): Promise<R> => {
      scope = undefined;
      this.use();
      const entered = (scope = await this.#transactions.enter(mode, within));
      return this.#runScope(entered, () => nesting.descend(() => work(entered)));
    };
    // Retry only the outermost transaction, because rolling back to a savepoint cannot resolve a deadlock or a
    // serialization failure.
    const mayRetry = (error: unknown): boolean => !!scope && !scope.savepoint && isConflict(driver, error);
    const retries = options?.retries ?? 0;
    return nesting.inOrder(retries > 0 ? () => retrying(retries, attempt, mayRetry) : attempt);
  }

  async #runScope<R>(scope: Scope, work: () => Promise<R>): Promise<R> {
    let result: R;
    try {
      result = await (this.#shared ? this.#shared.runFunction(scope, work) : work());
    } catch (error) {
      if (!this.#root.#isClosed) await this.#transactions.abandon(scope);
      throw error;
    }
    if (this.#root.#isClosed) {
      throw this.#session.error(
        "TRANSACTION_ROLLED_BACK",
        "the connection was closed inside its transaction",
      );
    }
    await this.#transactions.complete(scope);
    return result;
  }

  async setAutoCommit(autoCommit: boolean): Promise<void> {
    this.use();
    await this.#transactions.setAutoCommit(autoCommit, this.#scope);
  }

  async commit(): Promise<void> {
    this.use();
    await this.#transactions.commit(this.#scope);
  }

  async rollback(): Promise<void> {
    this.#assertOpen();
    this.#session.closeStreamOf(this.#transactions);
    this.use();
    await this.#transactions.rollback(this.#scope);
  }

  // The connection itself

  async isValid(timeoutMs?: number): Promise<boolean> {
    if (this.isClosed()) return false;
    // No ping can be sent while a stream or a batch occupies the session.
    return this.#session.occupant !== undefined || this.use().ping(timeoutMs);
  }

  isClosed(): boolean {
    if (this.#root.#isClosed || this.#session.death) return true;
    return (
      (this.#within !== undefined && this.#within.scope.outcome !== "running") ||
      this.#shared?.hasEnded === true
    );
  }

  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- as in Connection
  getDelegateConnection<Raw>(): Raw {
    this.#assertOpen();
    this.assertNotShared("getDelegateConnection");
    this.#session.assertAlive();
    return this.#session.useRaw() as Raw;
  }

  /** Registers `borrower` to be notified if the session dies while it is still borrowed. */
  notifyOfLoss(borrower: { onLost(): void }): void {
    (this.#shared ?? this.#session).notifyOfLoss(borrower);
  }

  /**
   * Marks the session to be destroyed when it is returned. Does nothing inside `atomic` or a sandbox, where other
   * borrowers use the same session.
   */
  discard(): void {
    if (!this.#isClosed && !this.#shared) this.#session.pool.retire(this.#session);
  }

  /** As `discard`, and stops the statements that are running. */
  abort(): void {
    if (this.#isClosed || this.#shared) return;
    this.discard();
    if (this.#session.queue.isBusy)
      this.#session.lose(new Error("its borrower destroyed it during a statement"));
  }

  close(): Promise<void> {
    if (this.#within) return this.#within.scope.outcome === "running" ? this.#within.root.close() : DONE;
    return this.#giveBack() ?? DONE;
  }

  /**
   * Closes the handle and releases its session to the pool. If the session needs a clean-up, such as a rollback,
   * returns a promise that resolves when the clean-up is done.
   */
  #giveBack(): Promise<void> | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    return this.#shared ? this.#shared.giveBack() : this.#session.pool.takeBack(this.#session);
  }

  /**
   * Releases a connection that was borrowed for a single call, such as `pool.query`. If the session needs a clean-up,
   * returns the clean-up's promise. The caller awaits that promise, so the connection is free for the caller's next
   * query.
   *
   * The session may still be busy, for example while a timed-out statement is being cancelled. In that case the
   * method returns undefined, so that the caller does not have to wait.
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
