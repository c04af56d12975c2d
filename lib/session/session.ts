import type { Driver, DriverConnection } from "../drivers/driver";
import { systemClock } from "../clock";
import type { Slot } from "../pool/slot";
import type { DestroyReason } from "../pool/stats";
import { Executor } from "./statements/executor";
import type { PoolContext } from "./physical-connection";
import { PhysicalConnection } from "./physical-connection";
import type { Statement } from "./statements/statement";
import { TransactionPipeline } from "./pipeline/transaction-pipeline";
import { Transactions } from "./transactions/transactions";

/** What a session tells its pool. */
export interface SessionOwner extends PoolContext {
  /** Its handle was closed. Returns a promise only when there is something to wait for. */
  takeBack(session: Session): Promise<void> | undefined;
  /** Has it destroyed at its return. */
  discard(session: Session): void;
  /** It died by itself. */
  onLost(session: Session, error: unknown): void;
  /** The server took writes when the session began, and no longer does. */
  onDemoted(session: Session): void;
}

/** One server session, through all its borrows: runs a borrower's statements, and undoes what they leave. */
export class Session extends PhysicalConnection {
  declare readonly pool: SessionOwner;
  readonly executor: Executor;
  readonly transactions = new Transactions(this);
  /** Its place in the pool while it is borrowed. */
  slot: Slot<Session> | undefined = undefined;
  #borrower: { onLost(): void } | undefined = undefined;
  /** Whether the borrower has done anything with it. */
  isTouched = false;
  /** Set while a stream has the session to itself. Ends it. */
  closeStream: (() => Promise<unknown>) | undefined = undefined;
  /** Set while `executeBatch` reads from an async source. */
  readingBatch: object | undefined = undefined;
  readonly #pipeline: TransactionPipeline;
  readonly #wasWritable: boolean;
  #isRawUsed = false;

  constructor(
    pool: SessionOwner,
    driver: Driver,
    driverConnection: DriverConnection,
    atLogin: { isWritable: boolean; roundTrip: number },
  ) {
    super(pool, driver, driverConnection);
    this.executor = new Executor(this, atLogin.roundTrip);
    this.#pipeline = new TransactionPipeline(this, this.transactions, this.executor);
    this.#wasWritable = atLogin.isWritable;
  }

  // Statements

  /** Runs a borrower's statement in its turn, in its transaction and within its limits. */
  run(statement: Statement): Promise<unknown> {
    if (this.pipelinesTransactions && this.#pipeline.accepts(statement)) return this.#pipeline.add(statement);
    if (this.queue.isBusy) statement.keepValues();
    return this.#inTurn(statement, () => this.executor.execute(statement));
  }

  /**
   * As `run`, for what must drive the driver's own object: cursors, COPY, row events. `work` must send the
   * statement, and settle when the driver is done with it.
   */
  runRaw<R>(statement: Statement, work: (raw: unknown) => Promise<R>): Promise<R> {
    const { driverConnection } = this;
    const drive = (): Promise<R> => work(driverConnection.raw);
    return this.#inTurn(statement, () =>
      this.watch(driverConnection.track?.(statement.sql, drive) ?? drive()),
    );
  }

  #inTurn<R>(statement: Statement, send: () => Promise<R>): Promise<R> {
    return this.queue.run((call) => this.transactions.run(statement, call, send), statement.signal);
  }

  get pipelinesTransactions(): boolean {
    return this.pool.settings.pipeline && this.driverConnection.chain !== undefined && !this.#isRawUsed;
  }

  /** A statement inside `for await` would wait for the stream, and the stream for it. So with a batch's source. */
  assertFree(): void {
    if (!this.closeStream && !this.readingBatch) return;
    const holder = this.closeStream ? "a stream is open" : "executeBatch is reading its rows";
    throw this.error("CONFIG_INVALID", `${holder} on this connection; end it, or borrow another`);
  }

  /** Ends the open stream, in its turn. Never rejects: a failure ends the session. */
  async endStream(): Promise<void> {
    const close = this.closeStream;
    this.closeStream = undefined;
    if (!close) return;
    const limits = this.controlLimits("the closing of a stream");
    await this.queue.runWithin(limits, close).catch((error: unknown) => this.lose(error));
  }

  /** Calls on the raw object are out of sight, so the process is kept alive for as long as it is out. */
  useRaw(): unknown {
    this.transactions.beginNow();
    if (!this.#isRawUsed) systemClock.hold();
    this.isTouched = this.#isRawUsed = true;
    return this.driverConnection.raw;
  }

  forgetRaw(): void {
    if (this.#isRawUsed) systemClock.letGo();
    this.#isRawUsed = false;
  }

  protected get isUnwatched(): boolean {
    return this.#isRawUsed || this.closeStream !== undefined;
  }

  // Between borrows

  /** Whether the next borrower can have it as it is. */
  get isClean(): boolean {
    if (!this.isTouched) return true;
    if (this.queue.isBusy || this.isUnwatched || this.sawReadOnlyError) return false;
    return this.driverConnection.transactionState === "idle" && !this.#needsReset;
  }

  get #needsReset(): boolean {
    const { reset, pooler } = this.pool.settings;
    if (this.driverConnection.mustReset) return true;
    if (reset === "never" || pooler !== "none") return false;
    return reset === "always" || this.driverConnection.sessionChanged || this.#isRawUsed;
  }

  /** Waits for the borrower's statements, and undoes what it left. False when the session cannot be lent again. */
  cleanUp(isRetiring: boolean): Promise<boolean> {
    void this.endStream();
    const limits = this.controlLimits("the clean-up");
    return this.queue.runWithin(limits, () => this.#undo(isRetiring)).catch(() => false);
  }

  async #undo(isRetiring: boolean): Promise<boolean> {
    const { driverConnection, pool } = this;
    if (this.death) return false;
    if (driverConnection.transactionState === "open") {
      pool.warnOnce(
        "a connection came back in an open transaction, which was rolled back; commit before close()",
      );
    }
    // The driver queues this behind whatever was sent on the raw object.
    if (this.#isRawUsed) await driverConnection.rollback();
    if (isRetiring || (this.#isRawUsed && !pool.settings.recycleAfterRaw)) return false;
    if (driverConnection.transactionState !== "idle") await driverConnection.rollback();
    if (this.#needsReset && !(await this.#reset())) return false;
    // A read-only transaction gives the same error, so the server is asked.
    if (this.sawReadOnlyError && this.#wasWritable && !(await driverConnection.isWritable()))
      pool.onDemoted(this);
    this.sawReadOnlyError = false;
    return driverConnection.transactionState === "idle";
  }

  async #reset(): Promise<boolean> {
    const { driverConnection } = this;
    const { settings } = this.pool;
    if (driverConnection.isResettable === false)
      return !driverConnection.sessionChanged && settings.reset !== "always";
    if (!(await driverConnection.reset())) return false;
    await driverConnection.initialize(settings);
    return true;
  }

  /** Tells `borrower` if the session dies during this borrow. */
  notifyOfLoss(borrower: { onLost(): void }): void {
    this.#borrower = borrower;
  }

  /** Forgets the borrower. */
  startOver(): void {
    this.forgetRaw();
    this.isTouched = false;
    this.#borrower = this.readingBatch = undefined;
    this.transactions.startOver();
  }

  protected onDeath(cause: unknown): void {
    this.#borrower?.onLost();
    this.pool.onLost(this, cause);
  }

  destroy(reason: DestroyReason): Promise<void> {
    const cause = new Error(reason === "abandoned" ? "the pool took it back" : "the pool closed it");
    const closing = this.close(cause, reason !== "invalid");
    this.startOver();
    return closing;
  }
}
