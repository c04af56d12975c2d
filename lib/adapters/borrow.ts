import type { EventEmitter } from "node:events";
import { onNextTurn } from "../clock";
import type { ConnectionPool } from "../connection/connection-pool";
import { hasCode, ignore } from "../errors";
import type { Handle } from "../session/handle";
import { checkLeftovers, warnOfLostState } from "../session/pool-query";
import type { Session } from "../session/session";
import { Statement } from "../session/statements/statement";
import type { SqlFacts } from "../sql/facts";
import type { Helper } from "./checks";
import { wrongDriver } from "./checks";
import type { RawStream } from "./raw-streams";
import { RawStreams } from "./raw-streams";
import { Relays } from "./relays";

/** The SQL that is sent before and after each of a borrower's statements. */
interface Surroundings {
  before: string;
  after: string;
}

/** Returns the parser in pg's or mysql2's options for values. */
function parserIn(options: { types?: unknown; typeCast?: unknown } = {}): unknown {
  return options.types ?? options.typeCast;
}

/**
 * One borrow by a library that was written for a driver's pool. It owns the `Handle`, and adds what such
 * libraries need: the driver's events, cursors, cancels, and the return of a connection that they forget.
 * Users never see a Borrow; they hold a client that calls it.
 */
export class Borrow<Raw = unknown> {
  /** Counts the borrower's statements, listeners and changes of options, to tell whether it has done anything. */
  uses = 0;
  isReturned = false;
  /** Called once, at the return, with the argument of `release`. */
  onReturn: (error: unknown) => void = ignore;
  readonly session: Session;
  /** Send statements through `run`, `stream` or `readRows`, and not on the handle itself. */
  readonly handle: Handle;
  /** Set once the borrower listens for an event. */
  relays: Relays | undefined;
  #valueOptions: object;
  /** The borrower's only statement, while it looks as if the connection was borrowed just to run that. */
  #loneStatement: Statement | undefined = undefined;
  #hasSent = false;
  /** Whether all the borrower's statements so far were BEGIN or SET TRANSACTION. */
  #isOpening = true;
  #hasListened = false;
  #isLost = false;
  #streams: RawStreams | undefined;
  #canceller: { controller: AbortController; statements: Set<Statement> } | undefined;
  #surroundings: Surroundings | undefined;
  #unknownCommit: Error | undefined;

  private constructor(handle: Handle, valueOptions: object) {
    this.handle = handle;
    this.#valueOptions = valueOptions;
    // `use` would throw while another borrow of a shared session has a stream open. The first statement reports that.
    this.session = handle.sharedTransaction ? handle.session : handle.use();
    handle.notifyOfLoss(this);
  }

  /** Wraps a new handle. If a reload has given the pool another driver, gives the connection back and throws. */
  static start<Raw>(pool: ConnectionPool, handle: Handle, helper: Helper, valueOptions: object): Borrow<Raw> {
    const borrow = new Borrow<Raw>(handle, valueOptions);
    const { name } = borrow.session.driver;
    if (name === helper.driver) return borrow;
    borrow.release();
    throw wrongDriver(pool, helper, name);
  }

  /** The driver's own client. Only read from it: statements must go through `run` or `stream`. */
  get raw(): Raw {
    return this.session.driverConnection.raw as Raw;
  }

  /** The driver's options for values, such as pg's `types`: the adapter's, with the borrower's own changes. */
  get valueOptions(): object {
    return this.#valueOptions;
  }

  changeValueOptions(change: object): void {
    this.#valueOptions = { ...this.#valueOptions, ...change };
    this.uses++;
  }

  /** Whether the borrower has sent only one statement, and that statement has left a transaction open. */
  get hasOnlyBegun(): boolean {
    return this.#loneStatement !== undefined && this.handle.transactionState === "open";
  }

  /** For a borrow that served one call on the pool: throws if that call has left a transaction open. */
  checkLeftovers(): void {
    if (this.#loneStatement) checkLeftovers(this.handle, this.#loneStatement);
  }

  /** Forgets the statements so far. A listener or an ORM sent them as set-up, before the borrower took over. */
  endSetUp(): void {
    if (this.#hasListened) {
      this.session.pool.warnOnce(
        "a LISTEN in a connect listener or hook ends with each borrow; use pool.listen",
      );
    }
    this.#loneStatement = undefined;
    this.#hasSent = false;
    this.#isOpening = true;
  }

  /**
   * Runs a statement. With `work`, that function sends the statement itself, on the driver's own client.
   * `cutShort` is for a statement that waits for a reader, and ends it early.
   */
  run(
    statement: Statement,
    work?: (raw: Raw) => Promise<unknown>,
    cutShort?: (cause: string) => void,
  ): Promise<unknown> {
    const use = ++this.uses;
    const facts = statement.factsFor(this.session.driver);
    const { control, firstControl, startsWithCommit: commits } = facts;
    const rollsBack = firstControl?.kind === "rollback" || firstControl?.kind === "rollback-to";
    this.#loneStatement = this.#hasSent ? undefined : statement;
    this.#hasSent = true;
    this.#isOpening &&= control?.kind === "begin" || control?.kind === "set-transaction";
    // The statement would queue behind an open stream, whose reader may be waiting for this very statement.
    if (commits) this.#streams?.cutShortWhenUnread("the end of its transaction");
    if (rollsBack) this.#streams?.cutShort("the end of its transaction");
    const surroundings = work || control ? undefined : this.#surroundings;
    let outcome = surroundings
      ? this.#runSurrounded(statement, surroundings)
      : this.#send(statement, work, cutShort);
    if (facts.changesSession) outcome = this.#noteSessionChange(facts, outcome);
    if (!this.#isOpening && !commits && !rollsBack) return outcome;
    return outcome.catch((error: unknown) => {
      if (this.#isOpening) this.#returnIfForgotten(statement, use);
      // After a failed COMMIT, Drizzle sends a ROLLBACK and reports only that error, so repeat the first one.
      if (hasCode(error, "COMMIT_UNKNOWN")) this.#unknownCommit = error as Error;
      throw this.#unknownCommit ?? error;
    });
  }

  /** Follows a statement that leaves state, such as a lock. A borrower that then keeps the connection gets no warning. */
  async #noteSessionChange({ leaves }: SqlFacts, outcome: Promise<unknown>): Promise<unknown> {
    this.#hasListened ||= leaves.includes("listen");
    const use = this.uses;
    const result = await outcome;
    onNextTurn(() => {
      if (use === this.uses) this.#loneStatement = undefined;
    });
    return result;
  }

  #send(
    statement: Statement,
    work?: (raw: Raw) => Promise<unknown>,
    cutShort?: (cause: string) => void,
  ): Promise<unknown> {
    // Outside a transaction the statement commits by itself, as with the driver, even with `autoCommit=false`.
    statement.commitsAlone = true;
    const canceller = statement.signal ? undefined : this.#canceller;
    statement.signal ??= canceller?.controller.signal;
    try {
      // A lost connection is returned automatically. Report the loss, and not a use after the return.
      if (this.#isLost) this.session.assertAlive();
      const outcome = work
        ? this.handle.runRaw(statement, work as (raw: unknown) => Promise<unknown>, cutShort)
        : this.handle.run(statement);
      if (!canceller) return outcome;
      canceller.statements.add(statement);
      return outcome.finally(() => canceller.statements.delete(statement));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Returns the connection after Drizzle's BEGIN has failed, because Drizzle never releases it then.
   * Drizzle is recognised by the type parser that it attaches to every statement, even to a BEGIN.
   */
  #returnIfForgotten(begin: Statement, use: number): void {
    const parser = parserIn(begin.rawOptions);
    if (parser === undefined || parser === parserIn(this.#valueOptions)) return;
    onNextTurn(() => use === this.uses && this.release());
  }

  /** Runs a cursor or stream as one statement. Settles when the driver is done with it. */
  stream(stream: RawStream<Raw>): Promise<unknown> {
    const streams = (this.#streams ??= new RawStreams(this.session));
    return streams.start(stream, (statement, work) =>
      this.run(statement, work, (cause) => streams.cutShort(cause)),
    );
  }

  /** Returns the rows of a statement through the pool's own stream, which needs no cursor package. */
  readRows(statement: Statement): AsyncIterable<unknown> {
    this.uses++;
    this.#hasSent = true;
    this.#loneStatement = undefined;
    statement.commitsAlone = true;
    return this.handle.runStream(statement);
  }

  /**
   * Sends `before` and `after` around each later statement, with nothing in between. On a shared session, this keeps
   * a setting that the borrower needs away from the other borrowers.
   */
  surroundStatements(before: string, after: string): void {
    this.#surroundings = { before, after };
  }

  async #runSurrounded(statement: Statement, { before, after }: Surroundings): Promise<unknown> {
    const steps = [new Statement(before), statement, new Statement(after)].map((step) => this.#send(step));
    // `after` may fail if the statement has failed the transaction. The rollback that must follow undoes `before`.
    await Promise.allSettled(steps);
    return (await Promise.all(steps))[1];
  }

  /** Lets `cancel` stop the statements that are sent from now on. */
  makeCancellable(): void {
    this.#canceller ??= { controller: new AbortController(), statements: new Set() };
  }

  /**
   * Cancels the borrower's unfinished statements, and resolves when the server has stopped them.
   * Rejects if the connection was lost meanwhile, since a statement may then still be running.
   */
  async cancel(): Promise<void> {
    const canceller = this.#canceller;
    if (!canceller?.statements.size) return;
    this.#canceller = undefined;
    this.makeCancellable();
    canceller.controller.abort(this.session.error("QUERY_TIMEOUT", "the statement was cancelled"));
    await Promise.all([...canceller.statements].flatMap(({ stopping }) => stopping ?? []));
    this.session.assertAlive();
  }

  /** Passes an event of the driver's own client on to `target`, until the return. */
  relay(event: string, target: EventEmitter): void {
    if (this.isReturned || this.relays?.has(event)) return;
    this.uses++;
    (this.relays ??= new Relays(this.session)).add(event, target);
  }

  /**
   * Returns a lost connection, as mysql2's pool does; Kysely may never release one.
   * The return waits for the next turn of the event loop, so that the borrower hears of the loss first.
   */
  onLost(): void {
    this.#isLost = !this.isReturned;
    onNextTurn(() => this.release());
  }

  /** Returns the connection, once. With an error, it stops the running statement and destroys the connection. */
  release(error?: unknown): void {
    void this.end(error);
  }

  /** As `release`, but returns a promise when there is a clean-up to wait for. */
  end(error?: unknown): Promise<void> | undefined {
    if (this.isReturned) return undefined;
    const { onReturn } = this;
    this.isReturned = true;
    this.relays?.onReturn();
    // A borrower that listens for notifications has had the use of its LISTEN.
    if (this.#loneStatement && !this.relays?.has("notification")) {
      warnOfLostState(this.handle, this.#loneStatement);
    }
    this.#loneStatement = undefined;
    this.#streams?.cutShort("the connection's return to the pool");
    if (error) this.handle.abort();
    const closing = this.handle.giveBackAfterCall();
    this.onReturn = ignore;
    onReturn(error);
    return closing;
  }
}
