import type { TransactionMode, TransactionState } from "../../drivers/driver";
import { END, startsWith } from "../../drivers/sql-text";
import { ignore, messageOf } from "../../errors";
import type { Call, Limits } from "../statements/call";
import type { PhysicalConnection } from "../physical-connection";
import type { Scope } from "./scope";
import type { Statement } from "../statements/statement";

const ENDING = String.raw`(?:\s+(?:work|transaction))?(?:\s+and\s+(?:no\s+)?chain)?${END}`;
const COMMIT = startsWith(`(?:commit|end)${ENDING}`);
/** PostgreSQL answers these with a rollback, and no error, when the transaction has failed. */
const FIRST_COMMITS = startsWith(String.raw`(?:commit|end|prepare\s+transaction)\b`);
const ROLLBACK = startsWith(`(?:rollback|abort)${ENDING}`);
const BEGIN = startsWith(
  String.raw`start\s+transaction\b|begin(?:${END}|\s+(?:work|transaction|isolation|read)\b)`,
);
/** For a commit when the pool's own timeouts are off. */
const LAST_RESORT = 30_000;

/** Keeps a borrower's statements inside the transaction that they belong to, and ends it truthfully. */
export class Transactions {
  /** Where it differs from the pool's setting. */
  #autoCommit: boolean | undefined = undefined;
  readonly #scopes: Scope[] = [];
  /** The BEGIN of the outermost scope, where it was left to ride with the first statement. */
  #lateBegin: "unsent" | "failed" | undefined = undefined;
  readonly #connection: PhysicalConnection;

  constructor(connection: PhysicalConnection) {
    this.#connection = connection;
  }

  startOver(): void {
    this.#autoCommit = this.#connection.transactionError = undefined;
    if (this.#scopes.length > 0) this.#leave(0, "rolledBack");
  }

  get #state(): TransactionState {
    return this.#lateBegin === "failed" ? "aborted" : this.#connection.driverConnection.transactionState;
  }

  get #hasFailed(): boolean {
    return this.#state === "failed" || this.#state === "aborted";
  }

  get #wantsTransaction(): boolean {
    return this.#scopes.length > 0 || !(this.#autoCommit ?? this.#connection.pool.settings.autoCommit);
  }

  // A borrower's statements. All here is called in a turn of the queue.

  /** Has `send` send a statement, within its limits and after the BEGIN that it may need. */
  run<R>(statement: Statement, call: Call, send: () => Promise<R>): Promise<R> {
    const connection = this.#connection;
    // Once sent, a commit is never cancelled.
    if (COMMIT.test(statement.sql))
      return call.limit(this.#commit(send), this.#commitLimits(statement.timeout));
    connection.assertAlive();
    if (statement.scope) this.assertRunning(statement.scope);
    const limits = connection.statementLimits(statement);
    if (!this.#needsAdmission(statement)) {
      connection.transactionError = undefined;
      return call.limit(send(), limits);
    }
    statement.keepValues();
    // BEGIN has a deadline even where the statement has none.
    const admitted = call.limit(this.#admit(statement.sql), connection.controlLimits("BEGIN"));
    const answer = admitted.then(() => {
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

  async #admit(sql: string): Promise<void> {
    const { driverConnection, driver } = this.#connection;
    if (this.#state === "failed") {
      // PostgreSQL itself refuses all else that a failed transaction cannot take.
      return FIRST_COMMITS.test(sql) ? this.#commitIfOpen() : undefined;
    }
    if (ROLLBACK.test(sql) || (BEGIN.test(sql) && this.#scopes.length === 0)) return;
    if (this.#state === "aborted") throw this.#rolledBack();
    if (driver.precedesTransaction?.(sql)) return;
    // Also after a COMMIT, or MySQL's DDL, in the middle of `transaction`, which ended the savepoints too.
    await this.begin();
    for (const { savepoint } of this.#scopes) {
      if (savepoint) await driverConnection.execute(`SAVEPOINT ${savepoint}`, undefined, "plain");
    }
  }

  /** Sends the BEGIN that the next statement needs. */
  async begin(): Promise<void> {
    const connection = this.#connection;
    const isLate = this.#lateBegin === "unsent";
    this.#lateBegin = connection.transactionError = undefined;
    try {
      await connection.driverConnection.begin(this.#scopes[0]?.mode ?? {});
    } catch (error) {
      // The callback is running already, and may catch this and carry on.
      if (isLate && this.#scopes.length > 0) this.#lateBegin = "failed";
      connection.transactionError = error;
      throw error;
    }
  }

  /** Runs `work` all or nothing: in a transaction of its own, or in a savepoint of the borrower's. */
  async atomically<R>(statement: Statement, call: Call, work: () => Promise<R>): Promise<R> {
    const connection = this.#connection;
    const open = async (): Promise<Scope> => {
      connection.assertAlive();
      if (this.#state === "idle" && this.#wantsTransaction) await this.#admit("SAVEPOINT");
      return this.#open({}, statement.scope, false);
    };
    const scope = await call.limit(connection.watch(open()), connection.controlLimits("BEGIN"));
    try {
      statement.signal?.throwIfAborted();
      const result = await call.limit(work(), connection.statementLimits(statement));
      call.assertWanted();
      await call.limit(this.#close(scope), this.#closeLimits(scope));
      return result;
    } catch (error) {
      await call.limit(this.#undo(scope), connection.controlLimits("ROLLBACK"));
      throw error;
    }
  }

  assertRunning({ outcome }: Scope): void {
    if (outcome === "rolledBack") throw this.#rolledBack();
    if (outcome === "committed")
      throw this.#connection.error("CONNECTION_CLOSED", "its transaction has ended");
  }

  #rolledBack(): Error {
    const cause = this.#connection.transactionError;
    const reason = cause === undefined ? "" : `: ${messageOf(cause)}`;
    return this.#connection.error(
      "TRANSACTION_ROLLED_BACK",
      `the transaction was rolled back${reason}`,
      cause,
    );
  }

  // Commit and rollback

  #commitUnknown(cause: unknown): Error {
    const message = `the commit may or may not have happened: ${messageOf(cause)}`;
    return this.#connection.error("COMMIT_UNKNOWN", message, cause);
  }

  /** A commit may wait for a disk or a replica, so it gets longer than the other steps. */
  #commitLimits(given?: number): Limits {
    const { queryTimeout, connectionTimeout } = this.#connection.pool.settings;
    const timeout = given || queryTimeout || connectionTimeout || LAST_RESORT;
    const limits = this.#connection.controlLimits("COMMIT", timeout);
    return { ...limits, timeoutError: () => this.#commitUnknown(limits.timeoutError()) };
  }

  async #commit<R>(send: () => Promise<R>): Promise<R> {
    const connection = this.#connection;
    connection.assertAlive();
    if (this.#hasFailed) {
      const error = this.#rolledBack();
      await this.#rollback().catch((failure: unknown) => connection.lose(failure));
      this.#leave(0, "rolledBack");
      throw error;
    }
    const wasOpen = this.#state === "open";
    try {
      return await send();
    } catch (error) {
      throw connection.death && wasOpen ? this.#commitUnknown(error) : error;
    }
  }

  #commitIfOpen(): Promise<void> {
    const connection = this.#connection;
    return this.#commit(async () => {
      if (this.#state !== "idle") await connection.watch(connection.driverConnection.commit());
    });
  }

  async #rollback(): Promise<void> {
    const { driverConnection } = this.#connection;
    if (driverConnection.transactionState !== "idle") await driverConnection.rollback();
    if (this.#lateBegin === "failed") this.#lateBegin = "unsent";
    this.#connection.transactionError = undefined;
  }

  commit(): Promise<void> {
    return this.#connection.queue.runWithin(this.#commitLimits(), () => this.#commitIfOpen());
  }

  rollback(): Promise<void> {
    return this.#control("ROLLBACK", () => this.#rollback());
  }

  setAutoCommit(autoCommit: boolean): Promise<void> {
    return this.#connection.queue.runWithin(this.#commitLimits(), async () => {
      const wasOff = this.#scopes.length === 0 && this.#wantsTransaction;
      this.#autoCommit = autoCommit;
      if (autoCommit && wasOff) await this.#commitIfOpen();
    });
  }

  #control<R>(what: string, work: () => Promise<R>): Promise<R> {
    const connection = this.#connection;
    return connection.queue.runWithin(connection.controlLimits(what), () => {
      connection.assertAlive();
      return connection.watch(work());
    });
  }

  // The scopes of `transaction`

  /** Begins a transaction, or sets a savepoint in the open one. If `isLate` in its turn, BEGIN waits for a statement. */
  enter(mode: TransactionMode, parent: Scope | undefined, isLate: () => boolean): Promise<Scope> {
    return this.#control("BEGIN", () => this.#open(mode, parent, isLate()));
  }

  /** What is sent on the raw object is out of sight, so no BEGIN can wait for it. */
  beginNow(): void {
    const connection = this.#connection;
    connection.queue.flush();
    if (this.#lateBegin !== "unsent") return;
    if (connection.queue.isBusy) {
      throw connection.error(
        "CONFIG_INVALID",
        "await the connection's last call before getDelegateConnection",
      );
    }
    this.#control("BEGIN", () => this.begin()).catch(ignore);
  }

  async #open(mode: TransactionMode, parent: Scope | undefined, isLate: boolean): Promise<Scope> {
    const connection = this.#connection;
    if (parent) this.assertRunning(parent);
    const scope: Scope = { mode, savepoint: undefined, outcome: "running" };
    if (this.#scopes.length === 0 && this.#state === "idle") {
      connection.transactionError = undefined;
      if (isLate) this.#lateBegin = "unsent";
      else await connection.driverConnection.begin(mode);
    } else {
      const outer = this.#scopes[0]?.mode;
      if ((mode.isolation && mode.isolation !== outer?.isolation) || (mode.readOnly && !outer?.readOnly)) {
        const message = "a nested transaction cannot change the isolation or become read-only";
        throw connection.error("CONFIG_INVALID", message);
      }
      scope.savepoint = `dbpool_${this.#scopes.length}`;
      if (this.#state !== "open") await this.#admit("SAVEPOINT");
      await connection.driverConnection.execute(`SAVEPOINT ${scope.savepoint}`, undefined, "plain");
    }
    this.#scopes.push(scope);
    return scope;
  }

  /** Commits a scope. If that fails, nothing of it is left open. */
  async complete(scope: Scope): Promise<void> {
    try {
      await this.#connection.queue.runWithin(this.#closeLimits(scope), () => this.#close(scope));
    } catch (error) {
      await this.abandon(scope);
      throw error;
    }
  }

  #closeLimits({ savepoint }: Scope): Limits {
    return savepoint ? this.#connection.controlLimits("RELEASE SAVEPOINT") : this.#commitLimits();
  }

  async #close(scope: Scope): Promise<void> {
    this.assertRunning(scope);
    if (scope !== this.#scopes.at(-1)) {
      throw this.#connection.error(
        "CONFIG_INVALID",
        "a transaction ended while one inside it was still running",
      );
    }
    if (scope.savepoint) await this.#releaseSavepoint(scope.savepoint);
    else await this.#commitIfOpen();
    this.#leave(this.#scopes.length - 1, "committed");
  }

  async #releaseSavepoint(savepoint: string): Promise<void> {
    const { driverConnection } = this.#connection;
    this.#connection.assertAlive();
    if (this.#hasFailed) throw this.#rolledBack();
    if (driverConnection.releaseSavepoint && this.#state === "open") {
      await driverConnection.execute(`${driverConnection.releaseSavepoint} ${savepoint}`, undefined, "plain");
    }
  }

  /** Rolls a scope back. Never rejects, so that the first error is the one reported. */
  abandon(scope: Scope): Promise<void> {
    const connection = this.#connection;
    return connection.queue
      .runWithin(connection.controlLimits("ROLLBACK"), () => this.#undo(scope))
      .catch(ignore);
  }

  /** A failure ends the session. */
  async #undo(scope: Scope): Promise<void> {
    const connection = this.#connection;
    if (scope.outcome !== "running") return;
    this.#leave(this.#scopes.indexOf(scope), "rolledBack");
    if (connection.death) return;
    try {
      await (scope.savepoint ? this.#rollbackTo(scope.savepoint) : this.#rollback());
    } catch (error) {
      connection.lose(error);
    }
  }

  async #rollbackTo(savepoint: string): Promise<void> {
    // After a deadlock on MySQL the savepoint is gone too, and the outer scope will hear of it.
    if (this.#state === "aborted" || this.#state === "idle") return;
    await this.#connection.driverConnection.execute(`ROLLBACK TO SAVEPOINT ${savepoint}`, undefined, "plain");
    await this.#releaseSavepoint(savepoint);
    this.#connection.transactionError = undefined;
  }

  #leave(depth: number, outcome: Scope["outcome"]): void {
    for (const scope of this.#scopes.splice(depth)) scope.outcome = outcome;
    if (depth === 0) this.#lateBegin = undefined;
  }
}
