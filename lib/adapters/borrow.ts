import { AsyncResource } from "node:async_hooks";
import type { EventEmitter } from "node:events";
import type { ConnectionPool } from "../connection/connection-pool";
import { hasCode, ignore } from "../errors";
import { onNextTurn, systemClock } from "../clock";
import type { RawStream } from "../session/bulk/raw-streams";
import { RawStreams } from "../session/bulk/raw-streams";
import type { Handle } from "../session/handle";
import { warnOfLostState } from "../session/pool-query";
import type { Session } from "../session/session";
import type { Statement } from "../session/statements/statement";
import { factsOf } from "../sql/facts";
import type { SqlFacts } from "../sql/sql-facts";
import type { Helper } from "./checks";
import { wrongDriver } from "./checks";

/** Returns the parser in pg's or mysql2's options for values. */
function parserIn(options: { types?: unknown; typeCast?: unknown } = {}): unknown {
  return options.types ?? options.typeCast;
}

/**
 * One borrow by a library that was written for a driver's pool. It owns the `Handle`, and adds what such
 * libraries need: the driver's events, cursors, cancels, and the return of a connection that they forget.
 * Users never see a Borrow; they hold a client that calls it.
 */
export class Borrow<Raw extends EventEmitter = EventEmitter> {
  /** Counts the borrower's statements, listeners and changes of options, to tell whether it has done anything. */
  uses = 0;
  isReturned = false;
  /** The borrower's only statement, while it looks as if the connection was borrowed just to run that. */
  loneSql: string | undefined = undefined;
  /** Called once, at the return, with the argument of `release`. */
  onReturn: (error: unknown) => void = ignore;
  readonly session: Session;
  readonly #handle: Handle;
  #valueOptions: object;
  #hasSent = false;
  /** Whether all the borrower's statements so far were BEGIN or SET TRANSACTION. */
  #isOpening = true;
  #hasListened = false;
  #isLost = false;
  #streams: RawStreams | undefined;
  #relays: Map<string, (...values: unknown[]) => void> | undefined;
  /** The events that are still relayed after the return. */
  #lastingEvents: readonly string[] | undefined;
  #canceller: { controller: AbortController; statements: Set<Statement> } | undefined;
  #unknownCommit: Error | undefined;
  #stopKeepingAlive: (() => void) | undefined;

  private constructor(handle: Handle, valueOptions: object) {
    this.#handle = handle;
    this.#valueOptions = valueOptions;
    this.session = handle.use();
    this.session.notifyOfLoss(this);
  }

  /** Wraps a new handle. Returns the handle and throws if a reload has given the pool another driver. */
  static start<Raw extends EventEmitter>(
    pool: ConnectionPool,
    handle: Handle,
    helper: Helper,
    valueOptions: object,
  ): Borrow<Raw> {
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

  /** Forgets the statements so far. A listener or an ORM sent them as set-up, before the borrower took over. */
  endSetUp(): void {
    if (this.#hasListened) {
      this.session.pool.warnOnce(
        "a LISTEN in a connect listener or hook ends with each borrow; use pool.listen",
      );
    }
    this.loneSql = undefined;
    this.#hasSent = false;
    this.#isOpening = true;
  }

  /** Runs a statement. With `work`, that function sends the statement itself, on the driver's own client. */
  run(statement: Statement, work?: (raw: Raw) => Promise<unknown>): Promise<unknown> {
    const use = ++this.uses;
    const facts = factsOf(statement.sql, this.session.driver.name);
    const { firstControl, startsWithCommit: commits } = facts;
    const rollsBack = firstControl?.kind === "rollback" || firstControl?.kind === "rollback-to";
    this.loneSql = this.#hasSent ? undefined : statement.sql;
    this.#hasSent = true;
    this.#isOpening &&= facts.statementCount === 1 && ["begin", "start", "set"].includes(facts.command);
    // The statement would queue behind an open stream, whose reader may be waiting for this very statement.
    if (commits) this.#streams?.cutShortWhenUnread("the end of its transaction");
    if (rollsBack) this.#streams?.cutShort("the end of its transaction");
    const outcome = this.#send(statement, work);
    if (facts.changesSession) this.#noteSessionChange(facts, outcome);
    if (!this.#isOpening && !commits && !rollsBack) return outcome;
    return outcome.catch((error: unknown) => {
      if (this.#isOpening) this.#returnIfForgotten(statement, use);
      // After a failed COMMIT, Drizzle sends a ROLLBACK and reports only that error, so repeat the first one.
      if (hasCode(error, "COMMIT_UNKNOWN")) this.#unknownCommit = error as Error;
      throw this.#unknownCommit ?? error;
    });
  }

  #noteSessionChange({ leaves }: SqlFacts, outcome: Promise<unknown>): void {
    this.#hasListened ||= leaves.includes("listen");
    const use = this.uses;
    const forget = (): void => {
      if (use === this.uses) this.loneSql = undefined;
    };
    // A borrower that keeps the connection after the statement is using its lock or LISTEN, and needs no warning.
    outcome.then(() => onNextTurn(forget), ignore);
  }

  #send(statement: Statement, work: ((raw: Raw) => Promise<unknown>) | undefined): Promise<unknown> {
    // Outside a transaction the statement commits by itself, as with the driver, even with `autoCommit=false`.
    statement.commitsAlone = true;
    const canceller = statement.signal ? undefined : this.#canceller;
    statement.signal ??= canceller?.controller.signal;
    try {
      // A lost connection is returned automatically. Report the loss, and not a use after the return.
      if (this.#isLost) this.session.assertAlive();
      const session = this.#handle.use();
      const outcome = work
        ? session.runRaw(statement, work as (raw: unknown) => Promise<unknown>)
        : session.run(statement);
      if (!canceller) return outcome;
      canceller.statements.add(statement);
      return outcome.finally(() => canceller.statements.delete(statement));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Returns the connection after Drizzle's BEGIN has failed, because Drizzle never releases it then.
   * Drizzle is known by the type parser that it attaches even to a BEGIN. Prisma does so too, but releases at once.
   */
  #returnIfForgotten(begin: Statement, use: number): void {
    const parser = parserIn(begin.rawOptions);
    if (parser === undefined || parser === parserIn(this.#valueOptions)) return;
    onNextTurn(() => use === this.uses && this.release());
  }

  /** Runs a cursor or stream as one statement. Settles when the driver is done with it. */
  stream(stream: RawStream<Raw>): Promise<unknown> {
    this.#streams ??= new RawStreams(this.session);
    return this.#streams.start(stream, (statement, work) => this.run(statement, work));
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
    await this.session.queue.run(() => Promise.resolve());
    this.session.assertAlive();
  }

  /** Passes an event of the driver's client on to `target` until the return. An unheard error is dropped. */
  relay(event: string, target: EventEmitter): void {
    if (this.isReturned || this.#relays?.has(event)) return;
    this.uses++;
    const emit = (...values: unknown[]): void => {
      if (target.listenerCount(event) > 0) target.emit(event, ...values);
    };
    // pg emits "drain" after every statement, because the other statements wait in the session's queue.
    const emitIfDrained = (): void =>
      onNextTurn(() => this.isReturned || this.session.queue.isBusy || emit());
    const relay = AsyncResource.bind(event === "drain" ? emitIfDrained : emit);
    (this.#relays ??= new Map()).set(event, relay);
    this.raw.on(event, relay);
  }

  /** Lets the "error" and "end" listeners added so far outlast the return, so that they hear of an idle loss. */
  keepLossListeners(): void {
    this.#lastingEvents = ["error", "end"].filter((event) => this.#relays?.has(event));
  }

  /** Undoes `keepLossListeners`. */
  dropLossListeners(): void {
    this.#lastingEvents = undefined;
    if (this.isReturned) this.#stopRelays();
  }

  #stopRelays(): void {
    this.#relays?.forEach(
      (relay, event) => this.#lastingEvents?.includes(event) || this.raw.off(event, relay),
    );
  }

  /** Keeps the process alive until the connection is returned or closed. */
  keepProcessAlive(): void {
    if (this.#stopKeepingAlive || this.isReturned || this.session.death) return;
    const stop = (this.#stopKeepingAlive = () => {
      this.#stopKeepingAlive = undefined;
      this.raw.off("end", stop);
      systemClock.letGo();
    });
    systemClock.hold();
    this.raw.once("end", stop);
  }

  /**
   * Returns a lost connection, as mysql2's pool does; Kysely may never release one.
   * The return waits for the next turn of the event loop, so that the borrower hears of the loss first.
   */
  onLost(): void {
    this.#isLost = !this.isReturned;
    onNextTurn(() => this.release());
  }

  /** Has the connection destroyed at its return. */
  retire(): void {
    if (!this.isReturned) this.session.pool.discard(this.session);
  }

  /** Returns the connection, once. With an error, it stops the running statement and destroys the connection. */
  release(error?: unknown): void {
    void this.end(error);
  }

  /** As `release`, but returns a promise when there is a clean-up to wait for. */
  end(error?: unknown): Promise<void> | undefined {
    if (this.isReturned) return undefined;
    const { session, onReturn } = this;
    if (error) this.retire();
    this.isReturned = true;
    this.#stopKeepingAlive?.();
    // A lost connection keeps its relays: it has no next borrower, and its "end" event may be yet to come.
    if (!this.#isLost) this.#stopRelays();
    if (this.loneSql !== undefined) warnOfLostState(session, this.loneSql);
    this.loneSql = undefined;
    this.#streams?.cutShort("the connection's return to the pool");
    if (error && session.queue.isBusy) {
      session.lose(new Error("its borrower destroyed it during a statement"));
    }
    const closing = this.#handle.giveBackAfterCall();
    this.onReturn = ignore;
    onReturn(error);
    return closing;
  }
}
