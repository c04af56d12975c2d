import { AsyncResource } from "node:async_hooks";
import type { EventEmitter } from "node:events";
import { startsWith } from "../drivers/sql-text";
import { hasCode, ignore } from "../errors";
import { onNextTurn, systemClock } from "../clock";
import type { RawStream } from "../session/bulk/raw-streams";
import { RawStreams } from "../session/bulk/raw-streams";
import type { Handle } from "../session/handle";
import { warnOfLostState } from "../session/pool-query";
import type { Session } from "../session/session";
import type { Statement } from "../session/statements/statement";

/** One statement only: a script or a compound statement may begin with the same word. */
const OPENING = startsWith(String.raw`(?:begin|(?:start|set)\s+transaction)\b[^;]*;?\s*$`);
const ENDING = startsWith(String.raw`(?:commit|rollback|end|abort)\b`);

/** One borrow through an adapter. Adds to the handle what libraries written for the drivers' pools need. */
export class Borrow<Raw extends EventEmitter> {
  /** Counts what the borrower does, so that a pause can be told from an end. */
  uses = 0;
  isReturned = false;
  /** The borrower's statement, for as long as it is the only one. */
  loneSql: string | undefined = undefined;
  #hasSent = false;
  /** Whether it has sent nothing yet but the start of a transaction. */
  #isOpening = true;
  #isLost = false;
  readonly #handle: Handle;
  readonly #session: Session;
  #onReturn: (error: unknown) => void;
  #streams: RawStreams<Raw> | undefined;
  #relays: Map<string, (...values: unknown[]) => void> | undefined;
  #canceller: AbortController | undefined;
  #unknownCommit: Error | undefined;
  #letGo: (() => void) | undefined;

  constructor(handle: Handle, onReturn: (error: unknown) => void) {
    this.#handle = handle;
    this.#session = handle.use();
    this.#session.notifyOfLoss(this);
    this.#onReturn = onReturn;
  }

  /** What was sent so far was a listener's or an ORM's set-up, and not the borrower's. */
  endSetUp(): void {
    this.loneSql = undefined;
    this.#hasSent = false;
    this.#isOpening = true;
  }

  /** mysql2's pool takes a lost connection back, and Kysely forgets one. The borrower hears of the loss first. */
  onLost(): void {
    this.#isLost = !this.isReturned;
    onNextTurn(() => this.release());
  }

  get session(): Session {
    return this.#session;
  }

  /** For reading only. Statements go through `run` and `stream`. */
  get raw(): Raw {
    return this.#session.driverConnection.raw as Raw;
  }

  /** With `work`, that sends the statement on the driver's object. */
  run(statement: Statement, work?: (raw: Raw) => Promise<unknown>): Promise<unknown> {
    const use = ++this.uses;
    const isEnding = ENDING.test(statement.sql);
    this.loneSql = this.#hasSent ? undefined : statement.sql;
    this.#hasSent = true;
    this.#isOpening &&= OPENING.test(statement.sql);
    // It would wait for the reader, who waits for it.
    if (isEnding) this.#streams?.cutShort("the end of its transaction");
    const outcome = this.#send(statement, work);
    if (!this.#isOpening && !isEnding) return outcome;
    return outcome.catch((error: unknown) => {
      // Drizzle forgets a connection whose BEGIN failed. Other callers go on at once, with a rollback or a release.
      if (this.#isOpening) onNextTurn(() => use === this.uses && this.release());
      // Drizzle reports only the failure of the ROLLBACK that it sends next.
      if (hasCode(error, "COMMIT_UNKNOWN")) this.#unknownCommit = error as Error;
      throw this.#unknownCommit ?? error;
    });
  }

  #send(statement: Statement, work: ((raw: Raw) => Promise<unknown>) | undefined): Promise<unknown> {
    // As on the driver's own connections.
    statement.commitsAlone = true;
    statement.signal ??= this.#canceller?.signal;
    try {
      if (this.#isLost) this.#session.assertAlive();
      const session = this.#handle.use();
      return work
        ? session.runRaw(statement, work as (raw: unknown) => Promise<unknown>)
        : session.run(statement);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  stream(stream: RawStream<Raw>): Promise<unknown> {
    this.#streams ??= new RawStreams(this.#session);
    return this.#streams.start(stream, (statement, work) => this.run(statement, work));
  }

  /** Makes the statements from now on answer to the function that it returns, which cancels those under way. */
  makeCancellable(): () => void {
    this.#canceller ??= new AbortController();
    return () => {
      const canceller = this.#canceller;
      this.#canceller = new AbortController();
      canceller?.abort(this.#session.error("QUERY_TIMEOUT", "the statement was cancelled"));
    };
  }

  /** Passes an event of the driver's object on to `target` until the return. Unheard, an error is dropped. */
  relay(event: string, target: EventEmitter): void {
    if (this.isReturned || this.#relays?.has(event)) return;
    this.uses++;
    const emit = (...values: unknown[]): void => {
      if (target.listenerCount(event) > 0) target.emit(event, ...values);
    };
    // The driver drains after each statement, as the rest wait in the session's queue.
    const emitIfDrained = (): void =>
      onNextTurn(() => this.isReturned || this.#session.queue.isBusy || emit());
    const relay = AsyncResource.bind(event === "drain" ? emitIfDrained : emit);
    (this.#relays ??= new Map()).set(event, relay);
    this.raw.on(event, relay);
  }

  /** Keeps the process alive until the return, or the connection's end. */
  hold(): void {
    if (this.#letGo || this.isReturned || this.#session.death) return;
    const letGo = (this.#letGo = () => {
      this.#letGo = undefined;
      this.raw.off("end", letGo);
      systemClock.letGo();
    });
    systemClock.hold();
    this.raw.once("end", letGo);
  }

  /** Has the connection destroyed at its return. */
  retire(): void {
    if (!this.isReturned) this.#session.pool.discard(this.#session);
  }

  /** With an error, the connection is destroyed, and its statements are stopped. A second call does nothing. */
  release(error?: unknown): void {
    void this.end(error);
  }

  /** As `release`. Returns a promise when there is a clean-up to wait for. */
  end(error?: unknown): Promise<void> | undefined {
    if (this.isReturned) return undefined;
    const session = this.#session;
    if (error) this.retire();
    this.isReturned = true;
    this.#letGo?.();
    // A lost connection has no next borrower, and its `end` may be yet to come.
    if (!this.#isLost) this.#relays?.forEach((relay, event) => this.raw.off(event, relay));
    if (this.loneSql !== undefined) warnOfLostState(session, this.loneSql);
    this.loneSql = undefined;
    this.#streams?.cutShort("the connection's return to the pool");
    if (error && session.queue.isBusy)
      session.lose(new Error("its borrower destroyed it during a statement"));
    const closing = this.#handle.giveBackAfterCall();
    const onReturn = this.#onReturn;
    this.#onReturn = ignore;
    onReturn(error);
    return closing;
  }
}
