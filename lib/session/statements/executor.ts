import type { DriverConnection, StatementMode } from "../../drivers/driver";
import { systemClock } from "../../clock";
import type { Call } from "./call";
import { maskLiterals } from "../../sql/mask-literals";
import type { PhysicalConnection } from "../physical-connection";
import type { Statement } from "./statement";
import { StatementCache } from "./statement-cache";
import type { QueryTrace } from "../tracing";
import { queryChannel } from "../tracing";

/** A statement that waits to go to the server in one write with others. */
export interface BatchMember {
  readonly statement: Statement;
  readonly call: Call;
}

function sendTo(
  driverConnection: DriverConnection,
  statement: Statement,
  mode: StatementMode,
): Promise<unknown> {
  const { sql, params, paramRows, rawOptions } = statement;
  if (paramRows && driverConnection.executeBatch) return driverConnection.executeBatch(sql, paramRows);
  if (rawOptions && driverConnection.executeRaw)
    return driverConnection.executeRaw(sql, params, mode, rawOptions);
  return driverConnection.execute(sql, params, mode);
}

/** Where every statement meets the driver: the cache, the retry of a stale one, tracing and the slow log. */
export class Executor {
  readonly #connection: PhysicalConnection;
  readonly #cache: StatementCache;
  /** The quickest answer so far, which is taken for the network's time. */
  #roundTrip: number;
  #answeredAt = 0;

  constructor(connection: PhysicalConnection, roundTrip: number) {
    this.#connection = connection;
    this.#cache = new StatementCache(connection.driverConnection, connection.pool.cacheCounts);
    this.#roundTrip = roundTrip;
  }

  /** Sends a statement now. Call it in a turn of the queue, and in its caller's context. */
  execute(statement: Statement, batched = false): Promise<unknown> {
    if (!queryChannel.hasSubscribers) return this.#send(statement, false);
    return this.trace({ sql: statement.sql, batched }, () => this.#send(statement, false));
  }

  trace<R>(details: Omit<QueryTrace, "pool" | "driver">, send: () => Promise<R>): Promise<R> {
    const { pool, driver } = this.#connection;
    return queryChannel.tracePromise(send, { pool: pool.name, driver: driver.name, ...details });
  }

  #send(statement: Statement, isRetry: boolean): Promise<unknown> {
    const connection = this.#connection;
    const { driverConnection } = connection;
    const { autoPrepare, pipeline, slowQueryThreshold } = connection.pool.settings;
    const isAutomatic = autoPrepare && this.#mayAutoPrepare(statement);
    const mode =
      statement.isPrepared || isAutomatic
        ? this.#cache.modeFor(statement.sql, statement.isPrepared, this.#capacity)
        : "plain";
    const isTimed = isAutomatic || pipeline || slowQueryThreshold > 0;
    const sentAt = isTimed ? systemClock.now() : 0;
    const wasIdle = driverConnection.transactionState === "idle";
    const answer = sendTo(driverConnection, statement, mode);
    connection.onSend();
    return answer.then(
      (result) => {
        connection.onAnswer();
        if (isTimed) this.#measure(statement, sentAt);
        if (isAutomatic) this.#cache.noteRun(statement.sql, statement.serverTime, this.#capacity);
        return result;
      },
      (error: unknown) => {
        if (isTimed) this.#measure(statement, sentAt);
        connection.onError(error);
        const wasRefused = mode === "cached" && this.#dropIfStale(statement.sql, error);
        // The server refused it before it ran. Inside a transaction, that has failed the transaction.
        const isOutsideTransaction = wasIdle && connection.driverConnection.transactionState === "idle";
        if (!wasRefused || isRetry || !isOutsideTransaction) throw error;
        return this.#send(statement, true);
      },
    );
  }

  /** Closes a prepared statement. Call it in a turn of the queue. */
  forget(sql: string): void {
    this.#cache.drop(sql);
  }

  #mayAutoPrepare({ isPrepared, params }: Statement): boolean {
    const hasParameters = Array.isArray(params) && params.length > 0;
    return !isPrepared && hasParameters && this.#connection.driver.autoPrepare === true;
  }

  get #capacity(): number {
    const { cache, cacheSize, pooler } = this.#connection.pool.settings;
    return cache && pooler === "none" ? cacheSize : 0;
  }

  #dropIfStale(sql: string, error: unknown): boolean {
    if (this.#connection.death) return false;
    const kind = this.#connection.driver.classify(error);
    // What outdated one statement has probably outdated others, and a server at its cap needs the room.
    if (kind === "stale") this.#cache.clear();
    if (kind === "suspect") this.#cache.drop(sql);
    return kind === "stale" || kind === "suspect";
  }

  /** In a batch, a statement's time starts with the answer to the one before it. */
  #measure(statement: Statement, sentAt: number): void {
    const { pool, driver } = this.#connection;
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
