import type { TransactionMode } from "../../drivers/driver";
import { hasCode } from "../../errors";
import type { SessionCore } from "../session-core";
import { Scope } from "./scope";
import type { ServerTransaction } from "./server-transaction";

const LOST_WORK =
  "an inner transaction of atomic or a sandbox was rolled back, " +
  "and that would also have undone what another call had written meanwhile";

/**
 * The stack of one session's open transaction and savepoints, oldest first. Each entry is a `Scope`. This class
 * opens, commits and rolls back the entries. Call its async methods only from work that the session's queue is
 * running.
 *
 * With one borrower, the entries nest strictly. When several borrowers share the session, the entries can end in any
 * order. An ended savepoint then stays on the stack until all newer savepoints have ended too.
 */
export class Scopes {
  readonly #stack: Scope[] = [];
  /** One entry for each write since the first savepoint: the transaction or savepoint that made the write. */
  readonly #writes: Scope[] = [];
  readonly #session: SessionCore;
  readonly #server: ServerTransaction;

  constructor(session: SessionCore, server: ServerTransaction) {
    this.#session = session;
    this.#server = server;
  }

  get outermost(): Scope | undefined {
    return this.#stack[0];
  }

  get newest(): Scope | undefined {
    return this.#stack.at(-1);
  }

  /**
   * Throws if the scope has ended. The error names only the scope's own cause, because the session's current failure
   * may belong to a later borrower.
   */
  assertRunning({ outcome, cause }: Scope): void {
    if (outcome === "rolledBack") throw this.#server.rolledBackError({ cause });
    if (outcome === "committed") throw this.#session.error("CONNECTION_CLOSED", "its transaction has ended");
  }

  /**
   * Records which transaction or savepoint made a successful write. When borrowers share a session, one borrower's
   * ROLLBACK TO SAVEPOINT would also undo the later writes of the others. This record lets `undo` detect that.
   */
  noteWrite(scope: Scope): void {
    if (this.#stack.length > 1) this.#writes.push(scope);
  }

  /** Begins the transaction. With `isLate`, the BEGIN is left to be sent with the first statement. */
  async openOutermost(mode: TransactionMode, isLate: boolean): Promise<Scope> {
    if (isLate) this.#server.deferBegin();
    else await this.#server.begin(mode);
    const scope = new Scope(mode, undefined);
    this.#stack.push(scope);
    return scope;
  }

  /**
   * Sets a savepoint inside `parent`. There is no `parent` if the borrower began the transaction manually, for
   * example by sending BEGIN.
   */
  async openInner(mode: TransactionMode, parent: Scope | undefined): Promise<Scope> {
    await this.ensureTransaction();
    const scope = new Scope(mode, parent);
    await this.#push(scope);
    return scope;
  }

  async #push(scope: Scope): Promise<void> {
    scope.savepoint = `dbpool_${this.#stack.length}`;
    scope.writesBefore = this.#writes.length;
    await this.#send(`SAVEPOINT ${scope.savepoint}`);
    this.#stack.push(scope);
  }

  #send(sql: string): Promise<unknown> {
    return this.#session.driverConnection.execute(sql, undefined, "plain");
  }

  /**
   * Begins a transaction if none is open on the server, and re-creates the savepoints on the stack. This is needed
   * when a `transaction` callback runs a COMMIT, or DDL on MySQL: the server ends the transaction and drops its
   * savepoints, but the callback keeps running.
   */
  async ensureTransaction(): Promise<void> {
    if (this.#server.state === "aborted") throw this.#server.rolledBackError();
    if (this.#server.state !== "idle") return;
    await this.#server.begin(this.outermost?.mode ?? {});
    this.#writes.length = 0;
    for (const scope of this.#stack) {
      scope.writesBefore = 0;
      if (scope.savepoint) await this.#send(`SAVEPOINT ${scope.savepoint}`);
    }
  }

  /**
   * Commits the whole transaction by calling `send`. If the server rolls back instead, the transaction and all of its
   * savepoints are marked as rolled back, and the error is rethrown.
   */
  async commitAll<R>(send: () => Promise<R>): Promise<R> {
    try {
      return await this.#server.commit(send);
    } catch (error) {
      if (hasCode(error, "TRANSACTION_ROLLED_BACK")) this.endAll("rolledBack", (error as Error).cause);
      throw error;
    }
  }

  commitIfOpen(): Promise<void> {
    const session = this.#session;
    return this.commitAll(async () => {
      if (this.#server.state !== "idle") await session.watch(session.driverConnection.commit());
    });
  }

  /** Commits a transaction, or releases a savepoint. If this rejects and `scope` is still open, call `undo`. */
  async commit(scope: Scope): Promise<void> {
    this.assertRunning(scope);
    const ending = this.#runningWithin(scope);
    if (ending.some((each) => each !== scope && each.givenName === undefined)) {
      throw this.#session.error(
        "CONFIG_INVALID",
        "a transaction ended while one inside it was still running",
      );
    }
    if (!scope.savepoint) {
      await this.commitIfOpen();
      return this.endAll("committed");
    }
    this.#session.assertAlive();
    if (this.#server.hasFailed) throw this.#server.rolledBackError();
    await this.#releaseAbove(
      this.#stack.findLastIndex((each) => each.outcome === "running" && !ending.includes(each)),
    );
    for (const each of ending) each.outcome = "committed";
  }

  #runningWithin(scope: Scope): Scope[] {
    return this.#stack.filter((each) => each.outcome === "running" && each.isWithin(scope));
  }

  /** Drops the savepoints above this position in the stack. Releasing the lowest of them releases them all. */
  async #releaseAbove(position: number): Promise<void> {
    const { releaseSavepoint } = this.#session.driverConnection;
    const savepoint = this.#stack[position + 1]?.savepoint;
    if (savepoint && releaseSavepoint && this.#server.state === "open") {
      await this.#send(`${releaseSavepoint} ${savepoint}`);
    }
    this.#stack.length = position + 1;
    if (position <= 0) this.#writes.length = 0;
  }

  /**
   * Rolls back a transaction or savepoint. If the rollback fails, it destroys the session instead of rejecting, so
   * that the caller still sees the error that led to the rollback.
   */
  async undo(scope: Scope): Promise<void> {
    if (scope.outcome !== "running") return;
    try {
      if (!scope.savepoint) await this.#undoAll(this.#server.failure);
      else if (this.#wouldLoseWork(scope)) await this.#undoAll(new Error(LOST_WORK));
      else await this.#undoSavepoint(scope, scope.savepoint);
    } catch (error) {
      this.#session.lose(error);
    }
  }

  async #undoAll(cause: unknown): Promise<void> {
    this.endAll("rolledBack", cause);
    if (!this.#session.death) await this.#server.rollback();
  }

  /**
   * Whether the savepoints still exist on the server. On MySQL, a deadlock or a DDL statement ends the transaction
   * and destroys them.
   */
  get #hasSavepoints(): boolean {
    return !this.#session.death && (this.#server.state === "open" || this.#server.state === "failed");
  }

  #wouldLoseWork(scope: Scope): boolean {
    return (
      this.#hasSavepoints && this.#writes.slice(scope.writesBefore).some((writer) => !writer.isWithin(scope))
    );
  }

  async #undoSavepoint(scope: Scope, savepoint: string): Promise<void> {
    for (const each of this.#runningWithin(scope)) {
      each.outcome = "rolledBack";
      each.cause = this.#server.failure;
    }
    const isRunning = ({ outcome }: Scope): boolean => outcome === "running";
    if (!this.#hasSavepoints) return this.#releaseAbove(this.#stack.findLastIndex(isRunning));

    // ROLLBACK TO destroys all newer savepoints, and other borrowers may still need some of them. Re-create those
    // savepoints afterwards. No work is lost, because `undo` has checked that no other borrower wrote in between.
    const survivors = this.#stack.splice(this.#stack.indexOf(scope) + 1).filter(isRunning);
    this.#writes.length = scope.writesBefore;
    await this.#send(`ROLLBACK TO SAVEPOINT ${savepoint}`);
    await this.#releaseAbove(this.#stack.findLastIndex(isRunning));
    this.#server.forgetFailure();
    for (const survivor of survivors) await this.#push(survivor);
  }

  /** Marks all scopes as ended. It sends nothing to the server. */
  endAll(outcome: "committed" | "rolledBack", cause?: unknown): void {
    for (const scope of this.#stack.splice(0)) {
      if (scope.outcome !== "running") continue;
      scope.outcome = outcome;
      scope.cause = cause;
    }
    this.#writes.length = 0;
    this.#server.dropDeferredBegin();
  }
}
