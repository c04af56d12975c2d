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
 * The command tag for each transaction statement. These statements are emulated with savepoints, so their results
 * need the tag that the server would have returned.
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
  /** True if a `transaction` call opened the scope. Only the end of that call's callback may end it. */
  readonly isFunction: boolean;
  /**
   * The enclosing `transaction` call, if this scope was opened on the connection passed to that call's callback.
   * Undefined if it was opened on the borrowed connection itself.
   */
  readonly within: Scope | undefined;
}

/**
 * One borrow of a session that others use too, inside `atomic` or a sandbox.
 *
 * To its borrower it looks like a connection in no transaction. Whatever transaction the borrower begins, by
 * `transaction`, by SQL or by turning auto-commit off, becomes a savepoint in the shared one.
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
   * The inner transaction that was begun only because the pool has `autoCommit=false`. Returning the connection
   * does not roll it back: the enclosing `atomic` call commits or rolls back its work.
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
   * Returns the inner transactions and savepoints that were opened by SQL or by turning auto-commit off, oldest
   * first. `within` selects the connection: that of a `transaction` callback, or the borrowed one if undefined.
   */
  #openedBySql(within: Scope | undefined): Scope[] {
    return this.#running
      .filter((each) => !each.isFunction && each.within === within)
      .map(({ scope }) => scope);
  }

  /**
   * Returns the transaction or savepoint that a new statement would run in, and throws if it has ended. `within` is
   * set if the statement uses the connection of a `transaction` callback.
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
   * Returns the transaction or savepoint that the current call belongs to. Normally the connection that was used
   * decides. But if the call comes from the callback of a nested `atomic`, or of this borrow's own `transaction`,
   * it belongs to that nested transaction.
   */
  scopeOfCall(within: Scope | undefined): Scope | undefined {
    const own = this.#openedBySql(within).at(-1) ?? within ?? this.#base.heir;
    for (
      let inner = scopeOfContext(FUNCTION);
      inner && inner !== own && inner.isWithin(own);
      inner = inner.parent
    ) {
      // With auto-commit off, a write must go into the borrower's own transaction, so that its rollback undoes it.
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
   * Queues a statement that `work` sends on the underlying driver's connection. Pass `cutShort` if the statement is a
   * stream or cursor. It is called to stop the stream when a transaction on this connection has to end.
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
   * Returns the inner transaction that this borrower began with BEGIN or by turning auto-commit off, if any.
   * `within` selects the connection: that of a `transaction` callback, or the borrowed one if undefined.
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
   * Commits or rolls back the inner transaction that this borrower began. If there is none, this does nothing, except
   * inside a `transaction` callback, where it throws.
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
   * Closes any open stream before an inner transaction ends. Otherwise the commit or rollback would queue behind
   * the stream, whose reader may be awaiting that same call, and both would hang.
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

  /** Ends the borrow. Rolls back what it began and left open, and resets nothing. */
  giveBack(): Promise<void> | undefined {
    this.transaction.members.delete(this);
    if (this.transaction.isOver) return undefined;
    this.#session.closeStreamOf(this);
    if (this.#queuedSteps === 0 && this.#running.length === 0) return undefined;
    this.#closeStream();
    return this.#step("ROLLBACK", async () => {
      const [first] = this.#running;
      // If the inner transaction exists only because the pool has `autoCommit=false`, keep its work for the enclosing
      // `atomic` call to commit. Naming it marks it as a plain savepoint, so the code below does not roll it back.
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
