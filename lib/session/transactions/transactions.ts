import type { TransactionMode, TransactionState } from "../../drivers/driver";
import { hasCode, ignore, messageOf } from "../../errors";
import type { Call, Limits } from "../statements/call";
import type { SessionCore } from "../session-core";
import type { Scope } from "./scope";
import type { Statement } from "../statements/statement";

/** Keeps a borrower's statements inside the transaction that they belong to, and ends it truthfully. */
export class Transactions {
  /** Where it differs from the pool's setting. */
  #autoCommit: boolean | undefined = undefined;
  readonly #scopes: Scope[] = [];
  /** The BEGIN of the outermost scope, where it was left to ride with the first statement. */
  #lateBegin: "unsent" | "failed" | undefined = undefined;
  /** The error that made the current transaction fail. */
  #failure: unknown = undefined;
  readonly #session: SessionCore;

  constructor(session: SessionCore) {
    this.#session = session;
  }

  /** Remembers the error if it has failed the transaction. */
  onError(error: unknown): void {
    const state = this.#session.driverConnection.transactionState;
    if (state === "failed" || state === "aborted") this.#failure ??= error;
  }

  forgetBorrower(): void {
    this.#autoCommit = this.#failure = undefined;
    if (this.#scopes.length > 0) this.#leave(0, "rolledBack");
  }

  get #state(): TransactionState {
    return this.#lateBegin === "failed" ? "aborted" : this.#session.driverConnection.transactionState;
  }

  get #hasFailed(): boolean {
    return this.#state === "failed" || this.#state === "aborted";
  }

  get #wantsTransaction(): boolean {
    return this.#scopes.length > 0 || !(this.#autoCommit ?? this.#session.pool.settings.autoCommit);
  }

  // A borrower's statements. All here is called in a turn of the queue.

  /** Has `send` send a statement, within its limits and after the BEGIN that it may need. */
  run<R>(statement: Statement, call: Call, send: () => Promise<R>): Promise<R> {
    const session = this.#session;
    // Once sent, a commit is never cancelled.
    if (statement.factsFor(session.driver).control?.kind === "commit")
      return call.limit(this.#commit(send), this.#commitLimits(statement.timeout));
    session.assertAlive();
    if (statement.scope) this.assertRunning(statement.scope);
    const limits = session.statementLimits(statement);
    if (!this.#needsAdmission(statement)) {
      this.#failure = undefined;
      return call.limit(send(), limits);
    }
    statement.keepValues();
    const answer = this.#admit(statement).then(() => {
      call.assertWanted();
      return send();
    });
    return call.limit(answer, limits);
  }

  #needsAdmission({ commitsAlone }: Statement): boolean {
    const state = this.#state;
    return state === "idle" ? !commitsAlone && this.#wantsTransaction : state !== "open";
  }

  /** Whether a statement would now run in a sound transaction: the open one, or one that needs only its BEGIN. */
  wouldJoin(statement: Statement): boolean {
    if (statement.scope && statement.scope.outcome !== "running") return false;
    if (this.#state !== "idle") return this.#state === "open";
    return this.#needsAdmission(statement) && !this.#scopes.some(({ savepoint }) => savepoint);
  }

  /** Makes the transaction ready for a statement, or for a savepoint if none is given. */
  async #admit(statement?: Statement): Promise<void> {
    const { driverConnection, driver } = this.#session;
    const facts = statement?.factsFor(driver);
    const kind = facts?.control?.kind;
    if (this.#state === "failed") {
      // PostgreSQL itself refuses all else that a failed transaction cannot take.
      return facts?.startsWithCommit ? this.#commitIfOpen() : undefined;
    }
    if (kind === "rollback" || (facts?.firstControl?.kind === "begin" && this.#scopes.length === 0)) return;
    if (this.#state === "aborted") throw this.#rolledBack();
    if (statement && driver.precedesTransaction?.(statement.sql)) return;
    // Also after a COMMIT, or MySQL's DDL, in the middle of `transaction`, which ended the savepoints too.
    await this.begin();
    for (const { savepoint } of this.#scopes) {
      if (savepoint) await driverConnection.execute(`SAVEPOINT ${savepoint}`, undefined, "plain");
    }
  }

  /** Sends the BEGIN that the next statement needs. */
  async begin(): Promise<void> {
    const session = this.#session;
    const isLate = this.#lateBegin === "unsent";
    this.#lateBegin = this.#failure = undefined;
    try {
      await session.driverConnection.begin(this.#scopes[0]?.mode ?? {});
    } catch (error) {
      // The callback is running already, and may catch this and carry on.
      if (isLate && this.#scopes.length > 0) this.#lateBegin = "failed";
      this.#failure = error;
      throw error;
    }
  }

  /** Runs `work` all or nothing: in a transaction of its own, or in a savepoint of the borrower's. */
  async atomically<R>(statement: Statement, call: Call, work: () => Promise<R>): Promise<R> {
    const session = this.#session;
    const open = async (): Promise<Scope> => {
      session.assertAlive();
      if (this.#state === "idle" && this.#wantsTransaction) await this.#admit();
      return this.#open({}, statement.scope, false);
    };
    const scope = await call.limit(session.watch(open()), this.stepLimits("BEGIN", statement.timeout));
    try {
      statement.signal?.throwIfAborted();
      const result = await call.limit(work(), session.statementLimits(statement));
      call.assertWanted();
      await call.limit(this.#close(scope), this.#closeLimits(scope, statement.timeout));
      return result;
    } catch (error) {
      await call.limit(this.#undo(scope), this.#undoLimits(scope));
      throw error;
    }
  }

  assertRunning({ outcome }: Scope): void {
    if (outcome === "rolledBack") throw this.#rolledBack();
    if (outcome === "committed") throw this.#session.error("CONNECTION_CLOSED", "its transaction has ended");
  }

  #rolledBack(): Error {
    const cause = this.#failure;
    const reason = cause === undefined ? "" : `: ${messageOf(cause)}`;
    return this.#session.error("TRANSACTION_ROLLED_BACK", `the transaction was rolled back${reason}`, cause);
  }

  // Commit and rollback

  #commitUnknown(cause: unknown): Error {
    const message = `the commit may or may not have happened: ${messageOf(cause)}`;
    return this.#session.error("COMMIT_UNKNOWN", message, cause);
  }

  /** A borrower's BEGIN, savepoint or rollback has only the limit that the user set for statements. */
  stepLimits(what: string, timeout: number = this.#session.pool.settings.queryTimeout): Limits | undefined {
    return timeout > 0 ? this.#session.controlLimits(what, timeout) : undefined;
  }

  #commitLimits(timeout?: number): Limits | undefined {
    const limits = this.stepLimits("COMMIT", timeout);
    return limits && { ...limits, timeoutError: () => this.#commitUnknown(limits.timeoutError()) };
  }

  async #commit<R>(send: () => Promise<R>): Promise<R> {
    const session = this.#session;
    session.assertAlive();
    if (this.#hasFailed) {
      const error = this.#rolledBack();
      await this.#rollback().catch((failure: unknown) => session.lose(failure));
      this.#leave(0, "rolledBack");
      throw error;
    }
    const wasOpen = this.#state === "open";
    try {
      return await send();
    } catch (error) {
      // The driver has read ROLLBACK in the server's answer. Its error does not name the pool.
      if (hasCode(error, "TRANSACTION_ROLLED_BACK")) throw this.#rolledBack();
      throw session.death && wasOpen ? this.#commitUnknown(error) : error;
    }
  }

  #commitIfOpen(): Promise<void> {
    const session = this.#session;
    return this.#commit(async () => {
      if (this.#state !== "idle") await session.watch(session.driverConnection.commit());
    });
  }

  async #rollback(): Promise<void> {
    const { driverConnection } = this.#session;
    if (driverConnection.transactionState !== "idle") await driverConnection.rollback();
    if (this.#lateBegin === "failed") this.#lateBegin = "unsent";
    this.#failure = undefined;
  }

  commit(): Promise<void> {
    return this.#session.queue.runWithin(this.#commitLimits(), () => this.#commitIfOpen());
  }

  rollback(): Promise<void> {
    return this.#control("ROLLBACK", () => this.#rollback());
  }

  setAutoCommit(autoCommit: boolean): Promise<void> {
    return this.#session.queue.runWithin(this.#commitLimits(), async () => {
      const wasOff = this.#scopes.length === 0 && this.#wantsTransaction;
      this.#autoCommit = autoCommit;
      if (autoCommit && wasOff) await this.#commitIfOpen();
    });
  }

  #control<R>(what: string, work: () => Promise<R>): Promise<R> {
    const session = this.#session;
    return session.queue.runWithin(this.stepLimits(what), () => {
      session.assertAlive();
      return session.watch(work());
    });
  }

  // The scopes of `transaction`

  /** Begins a transaction, or sets a savepoint in the open one. If `isLate` in its turn, BEGIN waits for a statement. */
  enter(mode: TransactionMode, parent: Scope | undefined, isLate: () => boolean): Promise<Scope> {
    return this.#control("BEGIN", () => this.#open(mode, parent, isLate()));
  }

  /** What is sent on the raw object is out of sight, so no BEGIN can wait for it. */
  beginNow(): void {
    const session = this.#session;
    session.queue.flush();
    if (this.#lateBegin !== "unsent") return;
    if (session.queue.isBusy) {
      throw session.error("CONFIG_INVALID", "await the connection's last call before getDelegateConnection");
    }
    this.#control("BEGIN", () => this.begin()).catch(ignore);
  }

  async #open(mode: TransactionMode, parent: Scope | undefined, isLate: boolean): Promise<Scope> {
    const session = this.#session;
    if (parent) this.assertRunning(parent);
    const scope: Scope = { mode, savepoint: undefined, outcome: "running" };
    if (this.#scopes.length === 0 && this.#state === "idle") {
      this.#failure = undefined;
      if (isLate) this.#lateBegin = "unsent";
      else await session.driverConnection.begin(mode);
    } else {
      const outer = this.#scopes[0]?.mode;
      if ((mode.isolation && mode.isolation !== outer?.isolation) || (mode.readOnly && !outer?.readOnly)) {
        const message = "a nested transaction cannot change the isolation or become read-only";
        throw session.error("CONFIG_INVALID", message);
      }
      scope.savepoint = `dbpool_${this.#scopes.length}`;
      if (this.#state !== "open") await this.#admit();
      await session.driverConnection.execute(`SAVEPOINT ${scope.savepoint}`, undefined, "plain");
    }
    this.#scopes.push(scope);
    return scope;
  }

  /** Commits a scope. If that fails, nothing of it is left open. */
  async complete(scope: Scope): Promise<void> {
    void this.#session.closeStream(this.#session.pool.settings.queryTimeout);
    try {
      await this.#session.queue.runWithin(this.#closeLimits(scope), () => this.#close(scope));
    } catch (error) {
      await this.abandon(scope);
      throw error;
    }
  }

  #closeLimits({ savepoint }: Scope, timeout?: number): Limits | undefined {
    return savepoint ? this.stepLimits("RELEASE SAVEPOINT", timeout) : this.#commitLimits(timeout);
  }

  /** Giving up the session also rolls back a whole transaction, so only that rollback has the pool's own deadline. */
  #undoLimits({ savepoint }: Scope): Limits | undefined {
    return savepoint ? this.stepLimits("ROLLBACK") : this.#session.controlLimits("ROLLBACK");
  }

  async #close(scope: Scope): Promise<void> {
    this.assertRunning(scope);
    if (scope !== this.#scopes.at(-1)) {
      throw this.#session.error(
        "CONFIG_INVALID",
        "a transaction ended while one inside it was still running",
      );
    }
    if (scope.savepoint) await this.#releaseSavepoint(scope.savepoint);
    else await this.#commitIfOpen();
    this.#leave(this.#scopes.length - 1, "committed");
  }

  async #releaseSavepoint(savepoint: string): Promise<void> {
    const { driverConnection } = this.#session;
    this.#session.assertAlive();
    if (this.#hasFailed) throw this.#rolledBack();
    if (driverConnection.releaseSavepoint && this.#state === "open") {
      await driverConnection.execute(`${driverConnection.releaseSavepoint} ${savepoint}`, undefined, "plain");
    }
  }

  /** Rolls a scope back. Never rejects, so that the first error is the one reported. */
  abandon(scope: Scope): Promise<void> {
    const session = this.#session;
    void session.closeStream(this.#undoLimits(scope)?.timeout ?? 0);
    return session.queue.runWithin(this.#undoLimits(scope), () => this.#undo(scope)).catch(ignore);
  }

  /** A failure ends the session. */
  async #undo(scope: Scope): Promise<void> {
    const session = this.#session;
    if (scope.outcome !== "running") return;
    this.#leave(this.#scopes.indexOf(scope), "rolledBack");
    if (session.death) return;
    try {
      await (scope.savepoint ? this.#rollbackTo(scope.savepoint) : this.#rollback());
    } catch (error) {
      session.lose(error);
    }
  }

  async #rollbackTo(savepoint: string): Promise<void> {
    // After a deadlock on MySQL the savepoint is gone too, and the outer scope will hear of it.
    if (this.#state === "aborted" || this.#state === "idle") return;
    await this.#session.driverConnection.execute(`ROLLBACK TO SAVEPOINT ${savepoint}`, undefined, "plain");
    await this.#releaseSavepoint(savepoint);
    this.#failure = undefined;
  }

  #leave(depth: number, outcome: Scope["outcome"]): void {
    for (const scope of this.#scopes.splice(depth)) scope.outcome = outcome;
    if (depth === 0) this.#lateBegin = undefined;
  }
}
