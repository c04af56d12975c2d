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

/** Returns the user's parser for column values: pg's `types` option, or mysql2's `typeCast` option. */
function parserIn(options: { types?: unknown; typeCast?: unknown } = {}): unknown {
  return options.types ?? options.typeCast;
}

/**
 * Represents one use of a pooled connection by a library that expects pg's or mysql2's pool, such as Knex. A Borrow
 * wraps dbpool's connection `Handle`, and adds driver events, cursors and cancellation. It also releases the
 * connection in cases where the library forgets to. Users never see a Borrow; they hold a client object that
 * delegates to the Borrow.
 */
export class Borrow<Raw = unknown> {
  /** Counts the borrower's statements, listeners and changes of options, to tell whether it has done anything. */
  uses = 0;
  isReturned = false;
  /**
   * Called once, when the connection is returned to the pool. It receives the argument that was passed to `release`.
   */
  onReturn: (error: unknown) => void = ignore;
  readonly session: Session;
  /** Send statements through `run`, `stream` or `readRows`, and not on the handle itself. */
  readonly handle: Handle;
  /** Forwards the driver's events to the borrower. Undefined until the borrower adds a listener. */
  relays: Relays | undefined;
  #valueOptions: object;
  /**
   * The borrower's first statement, or undefined once a second statement is sent. It is kept to warn about a mistake:
   * a borrower runs one statement that sets session state, such as a lock, and releases the connection at once. The
   * release discards that state.
   */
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
    // Inside `atomic`, several borrowers share one session, and `handle.use()` throws while any of them has a stream
    // open. Borrowing should succeed even then, and only a statement should fail. So read `handle.session` directly.
    this.session = handle.sharedTransaction ? handle.session : handle.use();
    handle.notifyOfLoss(this);
  }

  /**
   * Creates a Borrow for a newly borrowed connection. If a configuration reload has switched the pool to a driver
   * that the adapter does not support, gives the connection back and throws instead.
   */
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

  /**
   * The driver options that control how values are converted, such as pg's `types`. They start as the adapter's
   * options, and include any changes that this borrower has made.
   */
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

  /**
   * Throws if the borrower's only statement has left a transaction open. Used when the connection was borrowed for a
   * single call, such as `pool.query`, so that no later call could commit the transaction.
   */
  checkLeftovers(): void {
    if (this.#loneStatement) checkLeftovers(this.handle, this.#loneStatement);
  }

  /**
   * Call after a connect listener or an ORM has sent its set-up statements. It resets the tracking of statements, so
   * that the borrower's own first statement counts as the first.
   */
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
   * Runs a statement on the borrowed connection. The optional `work` callback sends the statement in place of dbpool,
   * and receives the driver's own client. For a cursor or stream, pass `cutShort`, a callback that closes the stream
   * early.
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
    // Close open streams before a COMMIT or ROLLBACK, to avoid a deadlock. The COMMIT would wait for the stream to
    // end, while the stream's reader may be awaiting the COMMIT. A ROLLBACK closes every stream. A COMMIT lets a
    // stream finish if the stream is still being read.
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
      // After a failed COMMIT, Drizzle sends a ROLLBACK and reports only the ROLLBACK's error. Remember the
      // COMMIT_UNKNOWN error and throw it for the ROLLBACK too, so that the user learns that the commit may have
      // happened.
      if (hasCode(error, "COMMIT_UNKNOWN")) this.#unknownCommit = error as Error;
      throw this.#unknownCommit ?? error;
    });
  }

  /**
   * Awaits a statement that sets session state, such as a lock. Releasing the connection discards such state, so
   * dbpool warns if that was the borrower's only statement. This method suppresses the warning if the connection is
   * still borrowed one event-loop turn later. The borrower is then presumably using the state.
   */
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
    // Outside a transaction, auto-commit this statement even if the pool has `autoCommit=false`, because libraries
    // written for pg or mysql2 expect auto-commit.
    statement.commitsAlone = true;
    const canceller = statement.signal ? undefined : this.#canceller;
    statement.signal ??= canceller?.controller.signal;
    try {
      // If the connection was lost, throw the error that reports the loss. dbpool has released the lost connection
      // automatically, so the handle would throw a misleading "used after release" error instead.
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
   * Gives the connection back to the pool after a BEGIN from Drizzle has failed, because Drizzle forgets to release
   * the connection in that case. Drizzle is recognised by the type parser that it attaches to every statement, even
   * to a BEGIN.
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
   * Wraps each later statement in two others: the SQL `before` runs just before it, and the SQL `after` just after
   * it. For example, `before` sets a time zone and `after` restores the old zone. Other borrowers who share the
   * session then never see the setting.
   */
  surroundStatements(before: string, after: string): void {
    this.#surroundings = { before, after };
  }

  async #runSurrounded(statement: Statement, { before, after }: Surroundings): Promise<unknown> {
    const steps = [new Statement(before), statement, new Statement(after)].map((step) => this.#send(step));
    // If the statement aborts the transaction, `after` fails too. That is harmless: the transaction must then be rolled
    // back, and the rollback undoes `before`.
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

  /** Forwards an event of the driver's own client to `target`, until the connection is returned to the pool. */
  relay(event: string, target: EventEmitter): void {
    if (this.isReturned || this.relays?.has(event)) return;
    this.uses++;
    (this.relays ??= new Relays(this.session)).add(event, target);
  }

  /**
   * Called when the connection is lost. Releases the connection to the pool automatically, as mysql2's pool does.
   * Kysely may never release a lost connection itself. The release waits one event-loop turn, so that the borrower
   * receives the error first.
   */
  onLost(): void {
    this.#isLost = !this.isReturned;
    onNextTurn(() => this.release());
  }

  /**
   * Releases the connection to the pool. If `error` is given, stops the running statement and destroys the connection
   * instead. Only the first call has an effect.
   */
  release(error?: unknown): void {
    void this.end(error);
  }

  /** As `release`, but returns a promise when there is a clean-up to wait for. */
  end(error?: unknown): Promise<void> | undefined {
    if (this.isReturned) return undefined;
    const { onReturn } = this;
    this.isReturned = true;
    this.relays?.onReturn();
    // The release discards session state, such as a lock or a LISTEN. Warn if the borrower's only statement set such
    // state, because that is probably a mistake. A borrower with a "notification" listener gets no warning, because
    // that borrower did use the LISTEN.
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
