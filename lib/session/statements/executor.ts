import type { StatementMode } from "../../drivers/driver";
import { systemClock } from "../../clock";
import { maskLiterals } from "../../sql/mask-literals";
import type { SessionCore } from "../session-core";
import type { Statement } from "./statement";
import { StatementCache } from "./statement-cache";
import type { QueryTrace } from "../tracing";
import { queryChannel, withEngine } from "../tracing";

function sendTo(
  { driver, driverConnection }: SessionCore,
  statement: Statement,
  mode: StatementMode,
): Promise<unknown> {
  const { sql, params, paramRows, rawOptions } = statement;
  const facts = statement.factsFor(driver);
  if (paramRows && driverConnection.executeBatch) return driverConnection.executeBatch(sql, paramRows, facts);
  if (rawOptions && driverConnection.executeRaw)
    return driverConnection.executeRaw(sql, params, mode, rawOptions, facts);
  return driverConnection.execute(sql, params, mode, facts);
}

/**
 * Passes one session's statements to the driver. It also owns the prepared-statement cache, publishes traces and
 * reports slow statements. If the server rejects a cached prepared statement as stale, the executor retries it once.
 */
export class Executor {
  readonly #session: SessionCore;
  readonly #cache: StatementCache;
  /**
   * The shortest response time so far. It estimates the network latency, which is subtracted from each statement's
   * time to get the time spent on the server.
   */
  #roundTrip: number;
  #answeredAt = 0;

  constructor(session: SessionCore, roundTrip: number) {
    this.#session = session;
    this.#cache = new StatementCache(session.driverConnection, session.pool.cacheCounts);
    this.#roundTrip = roundTrip;
  }

  /** Sends a statement now. Call it from the session's queue, in the async context of the statement's caller. */
  execute(statement: Statement, batched = false): Promise<unknown> {
    if (!queryChannel.hasSubscribers) return this.#send(statement, false);
    return this.trace({ sql: statement.sql, batched }, () => this.#send(statement, false));
  }

  trace<R>(details: Omit<QueryTrace, "pool" | "driver">, send: () => Promise<R>): Promise<R> {
    const { pool, driver } = this.#session;
    return queryChannel.tracePromise(
      send,
      withEngine({ pool: pool.name, driver: driver.name, ...details }, pool.engine),
    );
  }

  #send(statement: Statement, isRetry: boolean): Promise<unknown> {
    const session = this.#session;
    const { driverConnection } = session;
    const { autoPrepare, pipeline, slowQueryThreshold } = session.pool.settings;
    const isAutomatic = autoPrepare && this.#mayAutoPrepare(statement);
    const mode =
      statement.isPrepared || isAutomatic
        ? this.#cache.modeFor(statement.sql, statement.isPrepared, this.#capacity)
        : "plain";
    const isTimed = isAutomatic || pipeline || slowQueryThreshold > 0;
    const sentAt = isTimed ? systemClock.now() : 0;
    const wasIdle = driverConnection.transactionState === "idle";
    const answer = sendTo(session, statement, mode);
    session.onSend();
    return answer.then(
      (result) => {
        session.onAnswer();
        if (isTimed) this.#measure(statement, sentAt);
        if (isAutomatic) this.#cache.noteRun(statement.sql, statement.serverTime, this.#capacity);
        return result;
      },
      (error: unknown) => {
        if (isTimed) this.#measure(statement, sentAt);
        session.onError(error);
        const wasRefused = mode === "cached" && this.#dropIfStale(statement.sql, error);
        // The server rejects a stale prepared statement before running it, so one retry is safe. Do not retry
        // inside a transaction, because the error has already failed the transaction.
        const isOutsideTransaction = wasIdle && session.driverConnection.transactionState === "idle";
        if (!wasRefused || isRetry || !isOutsideTransaction) throw error;
        return this.#send(statement, true);
      },
    );
  }

  /** Closes a prepared statement. Call it from the session's queue. */
  forget(sql: string): void {
    this.#cache.drop(sql);
  }

  #mayAutoPrepare({ isPrepared, params }: Statement): boolean {
    const hasParameters = Array.isArray(params) && params.length > 0;
    return !isPrepared && hasParameters && this.#session.driver.autoPrepare === true;
  }

  get #capacity(): number {
    const { cache, cacheSize, pooler } = this.#session.pool.settings;
    return cache && pooler === "none" ? cacheSize : 0;
  }

  #dropIfStale(sql: string, error: unknown): boolean {
    if (this.#session.death) return false;
    const kind = this.#session.driver.classify(error);
    // Clear the whole cache. A "stale" error means either that other prepared statements are probably outdated too,
    // or that MySQL has reached its limit on prepared statements.
    if (kind === "stale") this.#cache.clear();
    if (kind === "suspect") this.#cache.drop(sql);
    return kind === "stale" || kind === "suspect";
  }

  /**
   * Records how long a statement took. Pipelined statements are sent together but run in sequence, so each one is
   * timed from the reply to the previous statement.
   */
  #measure(statement: Statement, sentAt: number): void {
    const { pool, driver } = this.#session;
    const now = systemClock.now();
    const duration = now - Math.max(sentAt, this.#answeredAt);
    statement.serverTime = Math.max(Math.min(duration, now - sentAt - this.#roundTrip), 0);
    this.#roundTrip = Math.min(this.#roundTrip, now - sentAt);
    this.#answeredAt = now;
    const { slowQueryThreshold } = pool.settings;
    if (slowQueryThreshold > 0 && duration >= slowQueryThreshold)
      pool.onSlowStatement(maskLiterals(statement.sql, driver.name), duration);
  }
}
