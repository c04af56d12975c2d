import type { TransactionMode, TransactionState } from "../../drivers/driver";
import { ignore } from "../../errors";
import type { SessionCore } from "../session-core";
import type { Call, Limits } from "../statements/call";
import type { Statement } from "../statements/statement";
import type { Scope } from "./scope";
import { Scopes } from "./scopes";
import { ServerTransaction } from "./server-transaction";

/**
 * The transaction operations of a borrowed connection. There are two implementations. `Transactions` serves a
 * borrower with exclusive use of the session. `SharedBorrow` serves a borrower inside `atomic` or a sandbox.
 *
 * Several methods take `within`. Inside a `transaction` callback, `within` is the callback's transaction.
 */
export interface BorrowTransactions {
  /** The state of the transaction that this borrow has begun, if any. */
  readonly state: TransactionState;
  /**
   * Calls `send` to run a statement, after any BEGIN that is needed, and applies the statement's timeout and
   * signal. Call it from the session's queue.
   */
  run<R>(statement: Statement, call: Call, send: () => Promise<R>): Promise<R>;
  /** Runs `work` all or nothing: in a transaction of its own, or in a savepoint. Call it from the queue. */
  runAllOrNothing<R>(statement: Statement, call: Call, work: () => Promise<R>): Promise<R>;
  /** Begins the transaction for a `transaction` call, or sets a savepoint if a transaction is already open. */
  enter(mode: TransactionMode, within: Scope | undefined): Promise<Scope>;
  /** Commits a transaction or releases a savepoint. If that fails, rolls it back and rejects. */
  complete(scope: Scope): Promise<void>;
  /** Rolls back a transaction or savepoint. Never rejects, so that a failed rollback cannot hide the caller's error. */
  abandon(scope: Scope): Promise<void>;
  commit(within: Scope | undefined): Promise<void>;
  rollback(within: Scope | undefined): Promise<void>;
  setAutoCommit(autoCommit: boolean, within: Scope | undefined): Promise<void>;
}

/**
 * Manages the transactions of one session. It sends BEGIN before a statement when a transaction is needed, and runs
 * commits, rollbacks and savepoint commands through the session's queue.
 */
export class Transactions implements BorrowTransactions {
  readonly server: ServerTransaction;
  readonly scopes: Scopes;
  /** Set by `setAutoCommit`. Otherwise the pool's setting applies. */
  #autoCommit: boolean | undefined = undefined;
  readonly #session: SessionCore;

  constructor(session: SessionCore) {
    this.#session = session;
    this.server = new ServerTransaction(session);
    this.scopes = new Scopes(session, this.server);
  }

  forgetBorrower(): void {
    this.#autoCommit = undefined;
    this.server.forgetFailure();
    if (this.scopes.outermost) this.scopes.endAll("rolledBack");
  }

  get state(): TransactionState {
    return this.#session.driverConnection.transactionState;
  }

  get #wantsTransaction(): boolean {
    return !!this.scopes.outermost || !(this.#autoCommit ?? this.#session.pool.settings.autoCommit);
  }

  run<R>(statement: Statement, call: Call, send: () => Promise<R>): Promise<R> {
    const session = this.#session;
    if (statement.factsFor(session.driver).control?.kind === "commit") {
      // A COMMIT is never cancelled, so the statement's signal does not apply.
      return call.limit(this.scopes.commitAll(send), this.server.commitLimits(statement.timeout));
    }
    session.assertAlive();
    if (statement.scope) this.scopes.assertRunning(statement.scope);
    const limits = session.statementLimits(statement);
    if (!this.#needsPreparing(statement)) {
      this.server.forgetFailure();
      return call.limit(send(), limits);
    }
    statement.keepValues();
    const answer = this.#prepareFor(statement).then(() => {
      call.assertWanted();
      return send();
    });
    return call.limit(answer, limits);
  }

  /** Whether the statement needs extra handling first, because a BEGIN must be sent or the transaction has failed. */
  #needsPreparing({ commitsAlone }: Statement): boolean {
    const { state } = this.server;
    return state === "idle" ? !commitsAlone && this.#wantsTransaction : state !== "open";
  }

  async #prepareFor(statement: Statement): Promise<void> {
    const { driver } = this.#session;
    const { control, firstControl, startsWithCommit } = statement.factsFor(driver);
    if (this.server.state === "failed") {
      // The transaction has failed. Intercept a COMMIT so that it rejects, because PostgreSQL would silently roll
      // back instead. Other statements need no check, because the server rejects them itself.
      return startsWithCommit ? this.scopes.commitIfOpen() : undefined;
    }
    if (control?.kind === "rollback" || (firstControl?.kind === "begin" && !this.scopes.outermost)) return;
    if (this.server.state === "idle" && driver.precedesTransaction?.(statement.sql)) return;
    await this.scopes.ensureTransaction();
  }

  /**
   * Whether the statement, if sent now, would run inside a transaction that has not failed. That transaction may be
   * open already, or may need only a BEGIN to be sent first.
   */
  wouldJoin(statement: Statement): boolean {
    if (statement.scope && statement.scope.outcome !== "running") return false;
    if (this.server.state !== "idle") return this.server.state === "open";
    return this.#needsPreparing(statement) && !this.scopes.newest?.savepoint;
  }

  /**
   * Sends BEGIN to the server now. Inside a `transaction` call, the BEGIN carries the isolation level and read-only
   * option of the outermost call. Otherwise it carries no options.
   */
  begin(): Promise<void> {
    return this.server.begin(this.scopes.outermost?.mode ?? {});
  }

  /**
   * With `pipeline=true`, BEGIN is held back and sent with the transaction's first statement. This method sends a
   * held-back BEGIN immediately. Call it before handing out the raw driver connection, because statements on that
   * connection bypass the pool and would run before the BEGIN.
   */
  beginNow(): void {
    const session = this.#session;
    session.queue.flush();
    if (!this.server.isBeginUnsent) return;
    if (session.queue.isBusy) {
      throw session.error("CONFIG_INVALID", "await the connection's last call before getDelegateConnection");
    }
    this.step("BEGIN", () => this.begin()).catch(ignore);
  }

  runAllOrNothing<R>(statement: Statement, call: Call, work: () => Promise<R>): Promise<R> {
    return this.runInScope(statement, call, work, async () => {
      if (this.#wantsTransaction) await this.scopes.ensureTransaction();
      return this.#open({}, statement.scope, false);
    });
  }

  /**
   * Calls `open` to begin a transaction or savepoint, and runs `work` in it under the statement's timeout and signal.
   * Commits if `work` succeeds, and rolls back if it fails.
   */
  async runInScope<R>(
    statement: Statement,
    call: Call,
    work: () => Promise<R>,
    open: () => Promise<Scope>,
  ): Promise<R> {
    const session = this.#session;
    session.assertAlive();
    const scope = await call.limit(session.watch(open()), this.server.stepLimits("BEGIN", statement.timeout));
    try {
      statement.signal?.throwIfAborted();
      const result = await call.limit(work(), session.statementLimits(statement));
      call.assertWanted();
      await call.limit(this.scopes.commit(scope), this.#commitLimits(scope, statement.timeout));
      return result;
    } catch (error) {
      await call.limit(this.scopes.undo(scope), this.#undoLimits(scope));
      throw error;
    }
  }

  /** Queues a step of a borrower's transaction, such as its BEGIN. `what` names the step in a timeout's error. */
  step<R>(what: string, work: () => Promise<R>): Promise<R> {
    const session = this.#session;
    return session.queue.runWithin(this.server.stepLimits(what), () => {
      session.assertAlive();
      return session.watch(work());
    });
  }

  commit(): Promise<void> {
    return this.#session.queue.runWithin(this.server.commitLimits(), () => this.scopes.commitIfOpen());
  }

  rollback(): Promise<void> {
    return this.step("ROLLBACK", () => this.server.rollback());
  }

  setAutoCommit(autoCommit: boolean): Promise<void> {
    return this.#session.queue.runWithin(this.server.commitLimits(), async () => {
      const wasOff = !this.scopes.outermost && this.#wantsTransaction;
      this.#autoCommit = autoCommit;
      if (autoCommit && wasOff) await this.scopes.commitIfOpen();
    });
  }

  enter(mode: TransactionMode, within: Scope | undefined): Promise<Scope> {
    return this.step("BEGIN", () => this.#open(mode, within, this.#session.pipelinesTransactions));
  }

  async #open(mode: TransactionMode, within: Scope | undefined, isLate: boolean): Promise<Scope> {
    const { scopes } = this;
    if (within) scopes.assertRunning(within);
    if (!scopes.outermost && this.server.state === "idle") return scopes.openOutermost(mode, isLate);
    const outer = scopes.outermost?.mode;
    if ((mode.isolation && mode.isolation !== outer?.isolation) || (mode.readOnly && !outer?.readOnly)) {
      const message = "a nested transaction cannot change the isolation or become read-only";
      throw this.#session.error("CONFIG_INVALID", message);
    }
    return scopes.openInner(mode, scopes.newest);
  }

  async complete(scope: Scope): Promise<void> {
    const session = this.#session;
    // Close any open stream first, to avoid a deadlock. The COMMIT would queue behind the stream, while the code that
    // reads the stream may be awaiting the COMMIT.
    void session.closeStream(session.pool.settings.queryTimeout);
    try {
      await session.queue.runWithin(this.#commitLimits(scope), () => this.scopes.commit(scope));
    } catch (error) {
      await this.abandon(scope);
      throw error;
    }
  }

  abandon(scope: Scope): Promise<void> {
    const limits = this.#undoLimits(scope);
    this.#session.occupant?.abandon?.();
    void this.#session.closeStream(limits?.timeout ?? 0);
    return this.#session.queue.runWithin(limits, () => this.scopes.undo(scope)).catch(ignore);
  }

  #commitLimits({ savepoint }: Scope, timeout?: number): Limits | undefined {
    return savepoint
      ? this.server.stepLimits("RELEASE SAVEPOINT", timeout)
      : this.server.commitLimits(timeout);
  }

  /**
   * Returns the time limit for a rollback. If the limit expires, the pool destroys the connection, and the server
   * rolls back the whole transaction.
   *
   * That outcome is acceptable for a full rollback, so its limit is `validationTimeout`. A rollback to a savepoint
   * must preserve the outer transaction, so it has a limit only if the user has set `queryTimeout`.
   */
  #undoLimits({ savepoint }: Scope): Limits | undefined {
    return savepoint ? this.server.stepLimits("ROLLBACK") : this.#session.controlLimits("ROLLBACK");
  }
}
