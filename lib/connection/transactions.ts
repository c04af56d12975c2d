import type { TransactionMode } from "../drivers/driver";
import { END, startsWith } from "../drivers/sql-text";
import { messageOf } from "../errors";
import type { QueryOptions } from "./connection";
import type { Session } from "./session";
import type { Limits } from "./turns";
import { Turns } from "./turns";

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

/** One call of `transaction`: the outermost, or a savepoint. */
export interface Scope {
  mode: TransactionMode;
  savepoint: string | undefined;
  outcome: "running" | "committed" | "rolledBack";
}

/** Keeps a borrower's statements inside the transaction that they belong to, and ends it truthfully. */
export class Transactions {
  /** Where it differs from the pool's setting. */
  #autoCommit: boolean | undefined;
  #scopes: Scope[] = [];
  /** The error that ruined the current transaction. */
  #ruin: unknown;
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  startOver(): void {
    this.#autoCommit = this.#ruin = undefined;
    if (this.#scopes.length > 0) this.#leave(0, "rolledBack");
  }

  noteError(error: unknown): void {
    const state = this.#session.link.transactionState;
    if (state === "failed" || state === "aborted") this.#ruin ??= error;
  }

  /** Gives a borrower's statement its turn. With `alone`, it commits by itself whatever the pool's mode. */
  run<R>(
    sql: string,
    send: () => Promise<R>,
    options?: QueryOptions,
    scope?: Scope,
    alone = false,
  ): Promise<R> {
    const session = this.#session;
    if (COMMIT.test(sql)) {
      // Once sent, a commit is never cancelled.
      return session.turns.take(() => {
        if (options?.signal?.aborted) throw options.signal.reason;
        return this.#commit(send);
      }, this.#commitLimits(options));
    }
    return session.turns.take((turn) => {
      session.assertAlive();
      if (scope) this.assertRunning(scope);
      const state = session.link.transactionState;
      if (state === "open" || (state === "idle" && (alone || !this.#wantsTransaction()))) {
        this.#ruin = undefined;
        return send();
      }
      // A turn within the turn: BEGIN has a deadline even where the statement has none.
      return new Turns()
        .take(() => this.#admit(sql), session.controlLimits("BEGIN"))
        .then(() => (turn.givenUp ? Promise.reject(turn.givenUp.error) : send()));
    }, session.statementLimits(options));
  }

  #wantsTransaction(): boolean {
    return this.#scopes.length > 0 || !(this.#autoCommit ?? this.#session.owner.settings.autoCommit);
  }

  async #admit(sql: string): Promise<void> {
    const { link, driver } = this.#session;
    if (link.transactionState === "failed") {
      // PostgreSQL itself refuses all else that a failed transaction cannot take.
      return FIRST_COMMITS.test(sql) ? this.#commitIfOpen() : undefined;
    }
    if (ROLLBACK.test(sql) || (BEGIN.test(sql) && this.#scopes.length === 0)) return;
    if (link.transactionState === "aborted") throw this.#rolledBack();
    if (driver.precedesTransaction?.(sql)) return;
    // Also after a COMMIT, or MySQL's DDL, in the middle of `transaction`, which ended the savepoints too.
    await link.begin(this.#scopes[0]?.mode ?? {});
    for (const { savepoint } of this.#scopes) {
      if (savepoint) await link.execute(`SAVEPOINT ${savepoint}`, undefined, "plain");
    }
  }

  assertRunning({ outcome }: Scope): void {
    if (outcome === "rolledBack") throw this.#rolledBack();
    if (outcome === "committed") throw this.#session.error("CONNECTION_CLOSED", "its transaction has ended");
  }

  #rolledBack(cause: unknown = this.#ruin): Error {
    const reason = cause === undefined ? "" : `: ${messageOf(cause)}`;
    return this.#session.error("TRANSACTION_ROLLED_BACK", `the transaction was rolled back${reason}`, cause);
  }

  #unknown(cause: unknown): Error {
    const message = `the commit may or may not have happened: ${messageOf(cause)}`;
    return this.#session.error("COMMIT_UNKNOWN", message, cause);
  }

  /** A commit may wait for a disk or a replica, so it gets longer than the other steps. */
  #commitLimits(options?: QueryOptions): Limits {
    const { queryTimeout, connectionTimeout } = this.#session.owner.settings;
    const limits = this.#session.controlLimits(
      "COMMIT",
      options?.timeout || queryTimeout || connectionTimeout || LAST_RESORT,
    );
    return { ...limits, timeoutError: () => this.#unknown(limits.timeoutError()) };
  }

  async #commit<R>(send: () => Promise<R>): Promise<R> {
    const session = this.#session;
    const { link } = session;
    session.assertAlive();
    const state = link.transactionState;
    if (state === "failed" || state === "aborted") {
      const error = this.#rolledBack();
      await link.rollback().catch((failure: unknown) => session.lose(failure));
      this.#ruin = undefined;
      this.#leave(0, "rolledBack");
      throw error;
    }
    try {
      return await send();
    } catch (error) {
      throw session.death && state === "open" ? this.#unknown(error) : error;
    }
  }

  #commitIfOpen(): Promise<void> {
    const session = this.#session;
    return this.#commit(async () => {
      if (session.link.transactionState !== "idle") await session.watch(session.link.commit());
    });
  }

  commit(): Promise<void> {
    return this.#session.turns.take(() => this.#commitIfOpen(), this.#commitLimits());
  }

  rollback(): Promise<void> {
    return this.#control("ROLLBACK", () => this.#rollback());
  }

  async #rollback(): Promise<void> {
    const { link } = this.#session;
    if (link.transactionState !== "idle") await link.rollback();
    this.#ruin = undefined;
  }

  setAutoCommit(autoCommit: boolean): Promise<void> {
    return this.#session.turns.take(async () => {
      const wasOff = this.#scopes.length === 0 && this.#wantsTransaction();
      this.#autoCommit = autoCommit;
      if (autoCommit && wasOff) await this.#commitIfOpen();
    }, this.#commitLimits());
  }

  #control<R>(what: string, work: () => Promise<R>): Promise<R> {
    const session = this.#session;
    return session.turns.take(() => {
      session.assertAlive();
      return session.watch(work());
    }, session.controlLimits(what));
  }

  /** Begins a transaction, or sets a savepoint in the open one. */
  enter(mode: TransactionMode, parent: Scope | undefined): Promise<Scope> {
    const session = this.#session;
    return this.#control("BEGIN", async () => {
      if (parent) this.assertRunning(parent);
      const scope: Scope = { mode, savepoint: undefined, outcome: "running" };
      if (this.#scopes.length === 0 && session.link.transactionState === "idle") {
        this.#ruin = undefined;
        await session.link.begin(mode);
      } else {
        const outer = this.#scopes[0]?.mode;
        if ((mode.isolation && mode.isolation !== outer?.isolation) || (mode.readOnly && !outer?.readOnly)) {
          throw session.error(
            "CONFIG_INVALID",
            "a nested transaction cannot change the isolation or become read-only",
          );
        }
        scope.savepoint = `dbpool_${this.#scopes.length}`;
        if (session.link.transactionState !== "open") await this.#admit("SAVEPOINT");
        await session.link.execute(`SAVEPOINT ${scope.savepoint}`, undefined, "plain");
      }
      this.#scopes.push(scope);
      return scope;
    });
  }

  /** Commits a scope. If that fails, nothing of it is left open. */
  async complete(scope: Scope): Promise<void> {
    const session = this.#session;
    try {
      await session.turns.take(
        async () => {
          this.assertRunning(scope);
          if (scope !== this.#scopes.at(-1)) {
            throw session.error(
              "CONFIG_INVALID",
              "a transaction ended while one inside it was still running",
            );
          }
          if (scope.savepoint) await this.#releaseSavepoint(scope.savepoint);
          else await this.#commitIfOpen();
          this.#leave(this.#scopes.length - 1, "committed");
        },
        scope.savepoint ? session.controlLimits("RELEASE SAVEPOINT") : this.#commitLimits(),
      );
    } catch (error) {
      await this.abandon(scope);
      throw error;
    }
  }

  async #releaseSavepoint(savepoint: string): Promise<void> {
    const { link } = this.#session;
    this.#session.assertAlive();
    if (link.transactionState === "failed" || link.transactionState === "aborted") throw this.#rolledBack();
    if (link.releaseSavepoint && link.transactionState === "open") {
      await link.execute(`${link.releaseSavepoint} ${savepoint}`, undefined, "plain");
    }
  }

  /** Rolls a scope back. Never rejects, so that the first error is the one reported; a failure ends the session. */
  async abandon(scope: Scope): Promise<void> {
    const session = this.#session;
    const { link } = session;
    await session.turns
      .take(async () => {
        if (scope.outcome !== "running") return;
        this.#leave(this.#scopes.indexOf(scope), "rolledBack");
        if (session.death) return;
        if (!scope.savepoint) return this.#rollback();
        // After a deadlock on MySQL the savepoint is gone too, and the outer scope will hear of it.
        if (link.transactionState === "aborted" || link.transactionState === "idle") return;
        await link.execute(`ROLLBACK TO SAVEPOINT ${scope.savepoint}`, undefined, "plain");
        await this.#releaseSavepoint(scope.savepoint);
        this.#ruin = undefined;
      }, session.controlLimits("ROLLBACK"))
      .catch((error: unknown) => session.lose(error));
  }

  #leave(depth: number, outcome: Scope["outcome"]): void {
    for (const scope of this.#scopes.splice(depth)) scope.outcome = outcome;
  }
}
