import type { TransactionMode, TransactionState } from "../../drivers/driver";
import { ignore } from "../../errors";
import type { SqlFacts, TransactionControl } from "../../sql/facts";
import type { Occupant, Session } from "../session";
import type { Call } from "../statements/call";
import type { Statement } from "../statements/statement";
import { isConflict } from "../transactions/retry";
import type { Scope } from "../transactions/scope";
import type { Scopes } from "../transactions/scopes";
import type { BorrowTransactions } from "../transactions/transactions";
import { FUNCTION, runInside, scopeOfContext } from "./context";
import type { SharedTransaction } from "./shared-transaction";

/**
 * The command tag that the server returns for each kind of transaction statement. This file emulates those statements
 * with savepoints, so it has to put the tag into the result itself.
 */
const COMMANDS: Record<TransactionControl["kind"], string> = {
  begin: "BEGIN",
  commit: "COMMIT",
  rollback: "ROLLBACK",
  savepoint: "SAVEPOINT",
  "rollback-to": "ROLLBACK",
  release: "RELEASE",
  "set-transaction": "SET",
};

/** An inner transaction or savepoint that this borrow has opened. */
interface Opened {
  readonly scope: Scope;
  /** True if a `transaction` call opened this savepoint. It then ends with the callback, and SQL cannot end it. */
  readonly isFunction: boolean;
  /**
   * A `transaction` callback receives its own connection object. If the savepoint was opened through such an object,
   * this field is that callback's transaction. Otherwise it is undefined.
   */
  readonly within: Scope | undefined;
}

/**
 * Represents one borrower inside `atomic` or a sandbox, where several borrowers share one session and one real
 * transaction.
 *
 * The borrower sees a connection with no open transaction. The borrower may begin a transaction by calling
 * `transaction`, sending BEGIN or turning auto-commit off. Each of these sets a savepoint in the real transaction.
 */
export class SharedBorrow implements BorrowTransactions {
  readonly transaction: SharedTransaction;
  readonly #session: Session;
  readonly #scopes: Scopes;
  /** The scope of the `atomic` call or sandbox in which the borrow was made. */
  readonly #base: Scope;
  #opened: Opened[] = [];
  /** How many of this borrow's transaction commands are in the session's queue. Any of them may set a savepoint. */
  #queuedSteps = 0;
  #autoCommit: boolean;
  /**
   * With the pool setting `autoCommit=false`, the borrower's first statement implicitly begins an inner transaction.
   * This field holds that transaction. `close()` does not roll it back, because the enclosing `atomic` call decides
   * whether the work is committed.
   */
  #implicit: Scope | undefined = undefined;
  #hasSetAutoCommit = false;
  /** Whether MySQL's SET TRANSACTION has asked for the next transaction to be read-only. */
  #isNextReadOnly = false;
  #borrower: { onLost(): void } | undefined = undefined;

  constructor(transaction: SharedTransaction, base: Scope) {
    this.transaction = transaction;
    this.#session = transaction.session;
    this.#scopes = transaction.session.transactions.scopes;
    this.#base = base;
    this.#autoCommit = transaction.session.pool.settings.autoCommit;
  }

  notifyOfLoss(borrower: { onLost(): void }): void {
    this.#borrower = borrower;
  }

  onLost(): void {
    this.#borrower?.onLost();
  }

  get hasEnded(): boolean {
    return this.#base.heir.outcome !== "running";
  }

  assertRunning(): void {
    this.#scopes.assertRunning(this.#base.heir);
  }

  get state(): TransactionState {
    return this.#running.some(isTransaction) ? this.#session.transactions.state : "idle";
  }

  get #running(): Opened[] {
    return (this.#opened = this.#opened.filter(({ scope }) => scope.outcome === "running"));
  }

  /**
   * Returns the inner transactions and savepoints that the borrower opened with SQL or by turning auto-commit off,
   * oldest first. If `within` is set, the result covers the connection object of that `transaction` callback.
   * Otherwise it covers the connection that the pool lent.
   */
  #openedBySql(within: Scope | undefined): Scope[] {
    return this.#running
      .filter((each) => !each.isFunction && each.within === within)
      .map(({ scope }) => scope);
  }

  /**
   * Returns the transaction or savepoint that a new statement would run in. Throws if that transaction or savepoint
   * has ended. For a statement inside a `transaction` callback, `within` is the callback's transaction.
   */
  #current(within: Scope | undefined): Scope {
    const scope = this.#openedBySql(within).at(-1) ?? within ?? this.#base.heir;
    this.#scopes.assertRunning(scope);
    return scope;
  }

  /**
   * Runs the callback of a `transaction` call, with `scope` stored in the async context. `scopeOfCall` reads that
   * context to tell which queries come from inside the callback.
   */
  runFunction<R>(scope: Scope, work: () => R | PromiseLike<R>): Promise<R> {
    return runInside(FUNCTION, scope, work);
  }

  /**
   * Returns the transaction or savepoint that the current query or command belongs to. By default this is `within`,
   * the transaction of the connection object that the caller used.
   *
   * The async context overrides that default in two cases: inside a nested `atomic` callback, and inside a
   * `transaction` callback of this same borrower. The result is then the callback's transaction.
   */
  scopeOfCall(within: Scope | undefined): Scope | undefined {
    const own = this.#openedBySql(within).at(-1) ?? within ?? this.#base.heir;
    for (
      let inner = scopeOfContext(FUNCTION);
      inner && inner !== own && inner.isWithin(own);
      inner = inner.parent
    ) {
      // A borrower with auto-commit off expects `rollback()` to undo its writes. So keep those writes in the
      // borrower's own transaction, instead of letting them join the nested `atomic` call.
      const mayJoin = within !== undefined || this.#autoCommit || inner.refusesWrites;
      if (inner.isAtomic && inner.outcome !== "committed" && mayJoin) return inner;
      if (this.#running.some(({ scope }) => scope === inner)) return inner;
    }
    return within;
  }

  // Statements

  /** With auto-commit off, queues the start of the borrower's own transaction ahead of this statement. */
  beginIfDue(statement: Statement): void {
    if (this.#autoCommit || statement.commitsAlone || statement.scope) return;
    const { control } = statement.factsFor(this.#session.driver);
    if (control && control.kind !== "savepoint") return;
    const begin = async (): Promise<void> => {
      if (this.state !== "idle") return;
      const scope = await this.#begin({}, undefined, false);
      if (this.#base.isAtomic) this.#implicit = scope;
    };
    // Ignore an error here. It also fails the transaction, so the statement queued next will report it.
    this.#step("SAVEPOINT", begin).catch(ignore);
  }

  /** Queues a query. A transaction statement, such as BEGIN or COMMIT, is emulated with savepoints instead. */
  execute(statement: Statement): Promise<unknown> {
    const session = this.#session;
    const { control } = statement.factsFor(session.driver);
    if (
      control?.kind === "set-transaction" &&
      statement.scope === this.transaction.root &&
      this.state === "idle"
    ) {
      // Send SET TRANSACTION unchanged. It comes from the outermost callback, which owns the real transaction.
      const { mode } = statement.scope;
      return session.enqueue(statement, async () => {
        const result = await session.executor.execute(statement);
        mode.isolation = control.isolation ?? mode.isolation;
        return result;
      });
    }
    if (!control) {
      statement.keepValues();
      return session.enqueue(statement, () => session.executor.execute(statement), this);
    }
    const command = COMMANDS[control.kind];
    return this.#step(command, async () => {
      await this.#steer(control, statement);
      if (statement.rawOptions) return session.driverConnection.rawAcknowledgement?.(command);
      return { rows: [], rowCount: 0, fields: [] };
    });
  }

  /**
   * Queues `work`, a function that sends a statement directly on the underlying driver's connection. For a stream or
   * cursor, also pass `cutShort`, a function that stops the stream. The pool calls `cutShort` when it needs the
   * connection for a commit or rollback.
   */
  executeRaw<R>(
    statement: Statement,
    work: (raw: unknown) => Promise<R>,
    cutShort?: (cause: string) => void,
  ): Promise<R> {
    const session = this.#session;
    if (!cutShort) return session.runRaw(statement, work, this);
    const earlier = session.occupant;
    const stream: Occupant = {
      description: "a stream is open",
      borrow: this,
      queuesItsBorrow: true,
      close: async (timeout) => {
        cutShort("the end of a transaction that shares its connection");
        await earlier?.close?.(timeout);
      },
    };
    session.occupy(stream);
    return session.runRaw(statement, work, this).finally(() => session.vacate(stream));
  }

  run<R>(statement: Statement, call: Call, send: () => Promise<R>): Promise<R> {
    return this.#runInScope(statement, call, () => this.#session.transactions.run(statement, call, send));
  }

  runAllOrNothing<R>(statement: Statement, call: Call, work: () => Promise<R>): Promise<R> {
    const open = (): Promise<Scope> => this.#scopes.openInner({}, statement.scope);
    return this.#runInScope(statement, call, () =>
      this.#session.transactions.runInScope(statement, call, work, open),
    );
  }

  async #runInScope<R>(statement: Statement, call: Call, run: () => Promise<R>): Promise<R> {
    const { driver, transactions } = this.#session;
    const scope = await call.limit(this.#place(statement), transactions.server.stepLimits("SAVEPOINT"));
    statement.signal?.throwIfAborted();
    statement.scope = scope;
    statement.commitsAlone = false;
    try {
      const result = await run();
      if (statement.factsFor(driver).access !== "read") this.#scopes.noteWrite(scope);
      return result;
    } catch (error) {
      this.transaction.sawConflict ||= isConflict(driver, error);
      throw error;
    }
  }

  /** Throws if the statement may not run now. Otherwise returns the transaction or savepoint that it runs in. */
  async #place(statement: Statement): Promise<Scope> {
    const { transaction } = this;
    this.#session.assertAlive();
    const scope = this.#current(statement.scope);
    transaction.assertHarmless(statement);
    if (transaction.beforeStep) await transaction.beforeStep();
    if (scope.refusesWrites && !isQueryOrSetting(statement.factsFor(this.#session.driver))) {
      throw transaction.refusal(
        "a read-only inner transaction runs only queries, SHOW, EXPLAIN and SET",
        "leave out readOnly",
      );
    }
    if (transaction.beforeLoneStatement && scope === transaction.root)
      await transaction.beforeLoneStatement();
    return scope;
  }

  // Inner transactions

  #step<R>(what: string, work: () => Promise<R>): Promise<R> {
    this.#queuedSteps++;
    const step = this.#session.transactions.step(what, async () => {
      this.assertRunning();
      await this.transaction.beforeStep?.();
      return work();
    });
    return step.finally(() => this.#queuedSteps--);
  }

  async #steer(control: TransactionControl, { sql, scope: within }: Statement): Promise<void> {
    const { kind, savepoint: name } = control;
    if (control.disconnects)
      throw this.transaction.refusal("the session cannot be ended", "leave out RELEASE");
    if (kind === "savepoint") return this.#setSavepoint(name, within);
    if (kind === "release") return this.#scopes.commit(this.#savepointNamed(name, within));
    if (kind === "rollback-to") {
      await this.#scopes.undo(this.#savepointNamed(name, within));
      return this.#setSavepoint(name, within);
    }
    const own = this.#ownTransaction(within);
    if (kind === "set-transaction") {
      const isReadOnly = await this.transaction.accept(control);
      const target = own ?? within;
      if (target) target.refusesWrites ||= isReadOnly;
      else if (this.#session.driver.precedesTransaction?.(sql)) this.#isNextReadOnly = isReadOnly;
    } else if (kind === "begin") {
      if (own === this.#implicit) this.#implicit = undefined;
      // At a BEGIN inside a transaction, MySQL commits and starts a new one. PostgreSQL only applies the options.
      if (own && this.#session.driver.name === "mysql") await this.#commit(own);
      if (own?.outcome !== "running") await this.#begin(control, within, false);
      else if (await this.transaction.accept(control)) own.refusesWrites = true;
    } else {
      await this.#end(kind, within);
      if (control.chains) await this.#begin({ readOnly: own?.refusesWrites }, within, false);
    }
  }

  /**
   * Returns the inner transaction that this borrower began with BEGIN or by turning auto-commit off, if any. If
   * `within` is set, it searches the connection object of that `transaction` callback. Otherwise it searches the
   * connection that the pool lent.
   */
  #ownTransaction(within: Scope | undefined): Scope | undefined {
    return this.#openedBySql(within).find(({ givenName }) => givenName === undefined);
  }

  async #begin(
    mode: Omit<TransactionControl, "kind">,
    within: Scope | undefined,
    isFunction: boolean,
  ): Promise<Scope> {
    const isReadOnly = (await this.transaction.accept(mode)) || this.#isNextReadOnly;
    this.#isNextReadOnly = false;
    const scope = await this.#open(within, isFunction);
    scope.refusesWrites ||= isReadOnly;
    return scope;
  }

  async #open(within: Scope | undefined, isFunction: boolean): Promise<Scope> {
    const scope = await this.#scopes.openInner({}, this.#current(within));
    this.#opened.push({ scope, isFunction, within });
    return scope;
  }

  async #setSavepoint(name: string | undefined, within: Scope | undefined): Promise<void> {
    (await this.#open(within, false)).givenName = name ?? "";
  }

  #savepointNamed(name: string | undefined, within: Scope | undefined): Scope {
    const scope = this.#openedBySql(within).findLast(({ givenName }) => givenName === name);
    if (scope) return scope;
    throw this.transaction.refusal("this connection has no such savepoint", "use the connection that set it");
  }

  /**
   * Commits or rolls back the inner transaction that this borrower began. If the borrower began no transaction, the
   * call normally does nothing. Inside a `transaction` callback it throws instead, because a callback must end its
   * transaction by returning or throwing.
   */
  async #end(how: "commit" | "rollback", within: Scope | undefined): Promise<void> {
    const own = this.#ownTransaction(within);
    if (own) return how === "commit" ? this.#commit(own) : this.#scopes.undo(own);
    if (!within) return;
    throw this.transaction.refusal(
      `a transaction's function cannot ${how} by itself`,
      "return or throw instead",
    );
  }

  async #commit(scope: Scope): Promise<void> {
    try {
      await this.#scopes.commit(scope);
    } catch (error) {
      await this.#scopes.undo(scope);
      throw error;
    }
  }

  enter(mode: TransactionMode, within: Scope | undefined): Promise<Scope> {
    return this.#step("SAVEPOINT", () => this.#begin(mode, within, true));
  }

  async complete(scope: Scope): Promise<void> {
    this.#scopes.assertRunning(scope);
    this.#closeStream();
    await this.#step("RELEASE SAVEPOINT", () => this.#commit(scope));
  }

  async abandon(scope: Scope): Promise<void> {
    if (scope.outcome !== "running") return;
    this.#session.occupant?.abandon?.();
    this.#closeStream();
    await this.#step("ROLLBACK", () => this.#scopes.undo(scope)).catch(ignore);
  }

  /**
   * Closes any open stream before an inner transaction ends, to avoid a deadlock. The commit or rollback would queue
   * behind the stream, while the code that reads the stream may be awaiting the commit or rollback.
   */
  #closeStream(): void {
    void this.#session.closeStream(this.#session.pool.settings.queryTimeout);
  }

  commit(within: Scope | undefined): Promise<void> {
    return this.#step("RELEASE SAVEPOINT", () => this.#end("commit", within));
  }

  rollback(within: Scope | undefined): Promise<void> {
    return this.#step("ROLLBACK", () => this.#end("rollback", within));
  }

  setAutoCommit(autoCommit: boolean, within: Scope | undefined): Promise<void> {
    const mustCommit = autoCommit && !this.#autoCommit && !within;
    this.#autoCommit = autoCommit;
    this.#hasSetAutoCommit = true;
    return mustCommit ? this.commit(undefined) : Promise.resolve();
  }

  /** Ends the borrow, and rolls back any inner transaction that the borrower left open. The session is not reset. */
  giveBack(): Promise<void> | undefined {
    this.transaction.members.delete(this);
    if (this.transaction.isOver) return undefined;
    this.#session.closeStreamOf(this);
    if (this.#queuedSteps === 0 && this.#running.length === 0) return undefined;
    this.#closeStream();
    return this.#step("ROLLBACK", async () => {
      const [first] = this.#running;
      // `#implicit` is an inner transaction that began only because the pool has `autoCommit=false`. Its work must
      // survive, for the enclosing `atomic` call to commit. The code below rolls back only unnamed savepoints, so
      // give this one a name.
      if (this.#implicit && !this.#hasSetAutoCommit) this.#implicit.givenName = "";
      const leftOpen = this.#running.find(isTransaction);
      if (leftOpen) {
        this.#session.warnOfOpenTransaction();
        await this.#scopes.undo(leftOpen.scope);
      }
      if (first?.scope.outcome === "running") await this.#scopes.commit(first.scope);
    }).catch(ignore);
  }
}

function isQueryOrSetting({
  access,
  isData,
  isLocalSet,
  runsCode,
  statementCount,
  leaves,
}: SqlFacts): boolean {
  const setsSomething = isLocalSet || leaves.includes("setting") || leaves.includes("variable");
  return access !== "write" || (setsSomething && statementCount === 1 && !isData && !runsCode);
}

function isTransaction({ scope }: Opened): boolean {
  return scope.givenName === undefined;
}
