import { systemClock } from "../clock";
import { within } from "../deadline";
import type { Driver, DriverConnection } from "../drivers/driver";
import { cancelOnParting, GOODBYE_TIME } from "../drivers/wire";
import { DbPoolError, messageOf } from "../errors";
import type { Slot } from "../pool/slot";
import type { DestroyReason } from "../pool/stats";
import { TransactionPipeline } from "./pipeline/transaction-pipeline";
import type { PoolServices, SessionConnection, SessionCore } from "./session-core";
import type { Limits } from "./statements/call";
import { noteDriverError } from "./statements/call";
import { cancelStatement } from "./statements/cancel";
import { Executor } from "./statements/executor";
import type { Statement } from "./statements/statement";
import { StatementQueue } from "./statements/statement-queue";
import type { BorrowTransactions } from "./transactions/transactions";
import { Transactions } from "./transactions/transactions";

/** The pool, as its sessions see it. */
export interface SessionOwner extends PoolServices {
  /**
   * Called when the borrower releases the session to the pool. If the session needs a clean-up, such as a rollback,
   * this returns a promise that resolves when the clean-up is done.
   */
  takeBack(session: Session): Promise<void> | undefined;
  /** Called when the session dies unexpectedly. It is not called when the pool closes the session. */
  onLost(session: Session, error: unknown): void;
  /** Called when a server that was writable at login has become read-only, as after a failover. */
  onDemoted(): void;
  /** Marks a session that still works, so that the pool closes it instead of lending it again. */
  retire(session: Session): void;
}

/** What was found out about the server at the login. */
export interface Login {
  /** Whether the server was seen to take writes. */
  isWritable: boolean;
  /** Whether the pool's settings ask for a read-only server. */
  wantsReadOnly: boolean;
  /** Milliseconds that a round trip took. */
  roundTrip: number;
}

/**
 * An open row stream or a running `executeBatch`. Either one has exclusive use of the session, even while it is only
 * waiting for the application to read or supply rows.
 */
export interface Occupant {
  /** For the error that other calls get, such as "a stream is open". */
  readonly description: string;
  /** The borrow that started the stream or batch. */
  readonly borrow: BorrowTransactions;
  /**
   * True for a cursor that runs directly on the driver's connection. While such a cursor is open, further queries
   * from the same borrower wait in the queue instead of throwing. This matches the behaviour of the plain driver.
   */
  readonly queuesItsBorrow?: boolean;
  /** Makes a batch fail instead of waiting for more rows, because its transaction is being rolled back. */
  abandon?(): void;
  /** Closes a stream. If that takes more than `timeout` ms, the session is destroyed. 0 means no limit. */
  close?(timeout: number): Promise<void>;
}

/**
 * One logged-in session on the database server, reused by many borrowers in turn. It owns the driver connection,
 * tracks whether that connection is alive, and cleans up after each borrower.
 *
 * It delegates to three helpers: `queue` runs one call at a time, `transactions` keeps each statement in the right
 * transaction, and `executor` passes statements to the driver.
 */
export class Session implements SessionCore {
  readonly pool: SessionOwner;
  readonly driver: Driver;
  readonly driverConnection: SessionConnection;
  readonly queue = new StatementQueue();
  readonly transactions: Transactions = new Transactions(this);
  readonly executor: Executor;
  readonly #pipeline: TransactionPipeline;
  readonly #login: Login;
  #death: { cause: unknown } | undefined = undefined;
  /** How many of the borrower's statements the server may be working on. */
  #running = 0;
  /** The pending request to cancel the statements that were running when the pool destroyed the socket. */
  #partingCancel: Promise<unknown> | undefined = undefined;
  /** The pool's record of this session. It is set only while the session is borrowed. */
  #slot: Slot<Session> | undefined = undefined;
  #borrower: { onLost(): void } | undefined = undefined;
  #occupant: Occupant | undefined = undefined;
  /** Whether the current borrower has done anything with the session. */
  #isUsed = false;
  /** Whether the current borrower has taken the driver's own object. */
  #isRawUsed = false;
  #sawReadOnlyError = false;

  constructor(pool: SessionOwner, driver: Driver, driverConnection: DriverConnection, login: Login) {
    this.pool = pool;
    this.driver = driver;
    this.driverConnection = driverConnection;
    this.executor = new Executor(this, login.roundTrip);
    this.#pipeline = new TransactionPipeline(this, this.transactions, this.executor);
    this.#login = login;
  }

  error(code: DbPoolError["code"], message: string, cause?: unknown): DbPoolError {
    return new DbPoolError(code, message, { pool: this.pool.name, cause });
  }

  // Running a borrower's statements

  /** Call it before each use by a borrower. Throws while a stream or a batch occupies the session. */
  beginUse(borrow: BorrowTransactions | undefined): void {
    const occupant = this.#occupant;
    // Throw instead of queueing, to avoid a deadlock. A statement awaited inside `for await` would wait for the
    // stream to end, while the stream waits for the loop to continue.
    if (occupant && !(occupant.queuesItsBorrow && occupant.borrow === borrow)) {
      const advice = borrow
        ? "inside atomic or a sandbox all borrows share that, so finish it first"
        : "end it, or borrow another";
      const message = `${occupant.description} on this connection; ${advice}`;
      throw this.error("CONFIG_INVALID", message);
    }
    this.#isUsed = true;
  }

  /** Queues a statement, and runs it in its transaction with its timeout and abort signal. */
  run(statement: Statement): Promise<unknown> {
    if (this.pipelinesTransactions && this.#pipeline.accepts(statement)) return this.#pipeline.add(statement);
    if (this.queue.isBusy) statement.keepValues();
    return this.enqueue(statement, () => this.executor.execute(statement));
  }

  /**
   * Like `run`, for cursors, COPY and row events, which need the underlying driver's connection object. `work` must
   * send the statement, and settle when the driver has finished with it.
   */
  runRaw<R>(
    statement: Statement,
    work: (raw: unknown) => Promise<R>,
    borrow?: BorrowTransactions,
  ): Promise<R> {
    const { driverConnection } = this;
    const drive = (): Promise<R> => work(driverConnection.raw);
    const facts = statement.factsFor(this.driver);
    const send = (): Promise<R> =>
      this.watch(driverConnection.track?.(statement.sql, drive, facts) ?? drive());
    return this.enqueue(statement, send, borrow);
  }

  /**
   * Queues a statement. When it reaches the front of the queue, a BEGIN is sent if needed, and then `send` is called.
   */
  enqueue<R>(
    statement: Statement,
    send: () => Promise<R>,
    borrow: BorrowTransactions = this.transactions,
  ): Promise<R> {
    return this.queue.run((call) => borrow.run(statement, call, send), statement.signal);
  }

  /** Whether the statements of a transaction, and its BEGIN, may be sent together. */
  get pipelinesTransactions(): boolean {
    return this.pool.settings.pipeline && this.driverConnection.chain !== undefined && !this.#isRawUsed;
  }

  /** Notes that a borrower's statement has gone to the driver. `onAnswer` or `onError` must follow. */
  onSend(): void {
    this.#running++;
  }

  onAnswer(): void {
    this.#running--;
  }

  onError(error: unknown): void {
    this.#running--;
    noteDriverError(error);
    const kind = this.driver.classify(error);
    if (kind === "lost") this.lose(error);
    if (kind === "readOnly") this.#sawReadOnlyError = true;
    this.transactions.server.onError(error);
    // If the pool destroyed the socket, throw the pool's reason. The driver's error would only say "closed".
    if (this.#partingCancel) this.assertAlive();
  }

  /**
   * Tracks a driver call that bypasses the executor, such as a commit. Calls `onSend` now, and `onAnswer` or
   * `onError` when `work` settles.
   */
  async watch<R>(work: Promise<R>): Promise<R> {
    this.onSend();
    try {
      const result = await work;
      this.onAnswer();
      return result;
    } catch (error) {
      this.onError(error);
      throw error;
    }
  }

  /**
   * Returns the timeout and abort signal for a borrower's statement, or undefined if there is neither. When either
   * fires, the statement is cancelled on the server.
   */
  statementLimits(statement?: Pick<Statement, "timeout" | "signal" | "stopping">): Limits | undefined {
    const timeout = statement?.timeout ?? this.pool.settings.queryTimeout;
    const signal = statement?.signal;
    if (timeout === 0 && !signal) return undefined;
    return {
      timeout,
      signal,
      timeoutError: () => this.error("QUERY_TIMEOUT", `the statement was cancelled after ${timeout} ms`),
      interrupt: (error, work) => {
        const stopping = cancelStatement(this, error, work);
        if (statement) statement.stopping = stopping;
        return stopping;
      },
    };
  }

  /**
   * Returns the time limit for an internal command, such as a ping or BEGIN. Such a command is never cancelled: if
   * it times out, the session is destroyed.
   */
  controlLimits(what: string, timeout: number = this.pool.settings.validationTimeout): Limits {
    return {
      timeout,
      timeoutError: () => this.error("QUERY_TIMEOUT", `no answer to ${what} within ${timeout} ms`),
      interrupt: (error) => this.lose(error),
    };
  }

  /** Makes a round trip, and resolves with whether the server answered in time. */
  async ping(timeout: number = this.pool.settings.validationTimeout): Promise<boolean> {
    const mustWait = this.queue.isBusy && timeout > 0;
    const send = (): Promise<void> => {
      this.assertAlive();
      return this.driverConnection.ping();
    };
    const answer = this.queue.runWithin(this.controlLimits("a ping", timeout), send).then(
      () => true,
      (error: unknown) => {
        this.lose(error);
        return false;
      },
    );
    // If the ping is queued behind another statement and times out, return false but keep the session. The other
    // statement may just be slow, so the timeout does not prove that the connection is dead.
    if (mustWait && !(await within(timeout, answer))) return false;
    return answer;
  }

  // Streams, batches and the driver's own object

  get occupant(): Occupant | undefined {
    return this.#occupant;
  }

  /** Gives a stream or batch exclusive use of the session. Other calls are refused until `vacate` is called. */
  occupy(occupant: Occupant): void {
    this.#occupant = occupant;
  }

  vacate(occupant: Occupant): void {
    if (this.#occupant === occupant) this.#occupant = undefined;
  }

  /** Closes the open stream, if there is one. Never rejects: a failure ends the session. */
  closeStream(timeout: number): Promise<void> | undefined {
    const stream = this.#occupant;
    if (!stream?.close) return undefined;
    this.#occupant = undefined;
    return stream.close(timeout);
  }

  /** Closes the open stream, but only if `borrow` started it. */
  closeStreamOf(borrow: BorrowTransactions): void {
    if (this.#occupant?.borrow === borrow) void this.closeStream(this.pool.settings.queryTimeout);
  }

  /**
   * Returns the underlying driver's connection object. The pool cannot see queries on that object, so it assumes that
   * one may be running. It therefore keeps the Node.js process alive until the borrower releases the connection.
   */
  useRaw(): unknown {
    this.transactions.beginNow();
    if (!this.#isRawUsed) systemClock.hold();
    this.#isUsed = this.#isRawUsed = true;
    return this.driverConnection.raw;
  }

  forgetRaw(): void {
    if (this.#isRawUsed) systemClock.letGo();
    this.#isRawUsed = false;
  }

  /**
   * Whether the server may be busy although the queue is empty: a stream is open, or the borrower has the raw
   * driver connection.
   */
  get #mayWorkUnseen(): boolean {
    return this.#isRawUsed || this.#occupant?.close !== undefined;
  }

  // Between borrows

  get slot(): Slot<Session> | undefined {
    return this.#slot;
  }

  beginBorrow(slot: Slot<Session>): void {
    this.#slot = slot;
  }

  endBorrow(): void {
    this.#slot = undefined;
  }

  /** Whether the session can be lent again with no clean-up, such as a rollback or a reset. */
  get isClean(): boolean {
    if (!this.#isUsed) return true;
    if (this.queue.isBusy || this.#mayWorkUnseen || this.#sawReadOnlyError) return false;
    return this.driverConnection.transactionState === "idle" && !this.#needsReset;
  }

  get #needsReset(): boolean {
    const { reset, pooler } = this.pool.settings;
    if (this.driverConnection.mustReset) return true;
    if (reset === "never" || pooler !== "none") return false;
    return reset === "always" || this.driverConnection.sessionChanged || this.#isRawUsed;
  }

  /**
   * Waits for the borrower's statements to finish, then rolls back and resets the session as needed. Resolves with
   * false if the session cannot be lent again.
   */
  cleanUp(slot?: Slot<Session>): Promise<boolean> {
    void this.closeStream(this.pool.settings.validationTimeout);
    const limits = this.controlLimits("the clean-up");
    return this.queue.runWithin(limits, () => this.#undo(slot)).catch(() => false);
  }

  async #undo(slot: Slot<Session> | undefined): Promise<boolean> {
    const { driverConnection, pool } = this;
    if (this.#death) return false;
    if (driverConnection.transactionState === "open") this.warnOfOpenTransaction();
    // Calls on the raw object may still be running. The driver sends this rollback after them.
    if (this.#isRawUsed) await driverConnection.rollback();
    if (slot?.isRetiring || (this.#isRawUsed && !pool.settings.recycleAfterRaw)) return false;
    if (driverConnection.transactionState !== "idle") await driverConnection.rollback();
    if (this.#needsReset && !(await this.#reset())) return false;
    if (this.#sawReadOnlyError && (await this.#isOnWrongServer(slot))) return false;
    return driverConnection.transactionState === "idle";
  }

  warnOfOpenTransaction(): void {
    this.pool.warnOnce(
      "a connection came back in an open transaction, which was rolled back; commit before close()",
    );
  }

  async #reset(): Promise<boolean> {
    const { driverConnection } = this;
    const { settings } = this.pool;
    if (driverConnection.isResettable === false)
      return !driverConnection.sessionChanged && settings.reset !== "always";
    if (driverConnection.resetTo) return driverConnection.resetTo(settings).then(() => true);
    if (!(await driverConnection.reset())) return false;
    await driverConnection.initialize(settings);
    return true;
  }

  /**
   * Checks for a failover after a write has failed with a read-only error. Resolves with true if the whole server is
   * read-only and the pool's settings did not ask for a read-only server.
   */
  async #isOnWrongServer(slot: Slot<Session> | undefined): Promise<boolean> {
    this.#sawReadOnlyError = false;
    // Ask the server whether it is read-only, because a write inside a read-only transaction fails with the same
    // error.
    if (this.#login.wantsReadOnly || (await this.driverConnection.isWritable())) return false;
    // `onDemoted` flushes the pool, which marks every session as retiring. Skip the call if this session is already
    // retiring. Several sessions can notice the same failover, and a second flush would close the fresh connections
    // to the new primary.
    if (this.#login.isWritable && !slot?.isRetiring) this.pool.onDemoted();
    return true;
  }

  /** Tells `borrower` if the session dies during this borrow. */
  notifyOfLoss(borrower: { onLost(): void }): void {
    this.#borrower = borrower;
  }

  /** Drops all that belongs to the last borrower. */
  forgetBorrower(): void {
    this.#borrower = undefined;
    if (!this.#isUsed) return;
    this.forgetRaw();
    this.#isUsed = false;
    this.#occupant = undefined;
    this.transactions.forgetBorrower();
    if (this.pool.settings.pooler === "none" || !this.driverConnection.sessionChanged) return;
    this.pool.warnOnce(
      "a borrower may have changed its session, which pooler=transaction can neither keep nor undo",
    );
  }

  // The end of the session

  /** Why the session is dead, once it is. */
  get death(): { cause: unknown } | undefined {
    return this.#death;
  }

  assertAlive(): void {
    if (!this.#death) return;
    const { cause } = this.#death;
    throw this.error("CONNECTION_CLOSED", `the connection is gone: ${messageOf(cause)}`, cause);
  }

  /** Marks the session as dead, destroys its socket, and cancels any statement that is still running on the server. */
  lose(cause: unknown): void {
    if (this.#death) return;
    this.#dropSocket(cause);
    this.#announceLoss(cause);
  }

  /** Notes that the driver has seen the connection die. */
  onDriverLost(cause: unknown): void {
    if (this.#death) return;
    this.#death = { cause };
    this.#announceLoss(cause);
  }

  #announceLoss(cause: unknown): void {
    this.#borrower?.onLost();
    this.pool.onLost(this, cause);
  }

  #dropSocket(cause: unknown): void {
    this.#death = { cause };
    const mayBeRunning = this.#running > 0 || this.#mayWorkUnseen;
    if (mayBeRunning && this.driver.classify(cause) !== "lost") {
      this.#partingCancel = cancelOnParting(this.driverConnection);
    }
    this.driverConnection.destroy();
  }

  /**
   * Closes the session at the pool's request. An idle, healthy session logs out first. Any other session just has its
   * socket destroyed.
   */
  async destroy(reason: DestroyReason): Promise<void> {
    const cause = new Error(reason === "abandoned" ? "the pool took it back" : "the pool closed it");
    const cannotLogOut = this.queue.isBusy || this.#mayWorkUnseen || reason === "invalid";
    if (!this.#death && cannotLogOut) this.#dropSocket(cause);
    const logsOut = !this.#death;
    this.#death ??= { cause };
    this.forgetBorrower();
    if (logsOut) await within(GOODBYE_TIME, this.driverConnection.close());
    this.driverConnection.destroy();
    if (this.#partingCancel) await within(GOODBYE_TIME, this.#partingCancel);
  }
}
