import type { Driver, DriverConnection } from "../drivers/driver";
import { cancelOnParting, GOODBYE_TIME } from "../drivers/wire";
import { DbPoolError, messageOf } from "../errors";
import type { PoolSettings } from "../settings";
import type { Limits } from "./statements/call";
import { within } from "../deadline";
import { noteDriverError } from "./statements/call";
import type { Statement } from "./statements/statement";
import type { CacheCounts } from "./statements/statement-cache";
import { StatementQueue } from "./statements/statement-queue";

/** What all sessions of a pool share. */
export interface PoolContext {
  readonly name: string;
  /** The current ones: they may change between two calls. */
  readonly settings: PoolSettings;
  readonly cacheCounts: CacheCounts;
  /** Logs each text once in the pool's life. */
  warnOnce(message: string): void;
  onSlowStatement(sql: string, duration: number): void;
}

/** A cancel that overtakes its statement does nothing, so it is repeated. */
const CANCEL_INTERVAL = 250;

/** A driver's connection with its queue: knows whether it lives, puts deadlines on work, and ends it. */
export abstract class PhysicalConnection {
  readonly pool: PoolContext;
  readonly driver: Driver;
  readonly driverConnection: DriverConnection;
  readonly queue = new StatementQueue();
  /** Why it is dead, once it is. */
  death: { cause: unknown } | undefined = undefined;
  /** The error that made the current transaction fail. */
  transactionError: unknown = undefined;
  protected sawReadOnlyError = false;
  /** Statements of borrowers that the server may be working on. */
  #running = 0;
  /** The cancel of those that ran when its socket was destroyed. */
  #partingCancel: Promise<unknown> | undefined = undefined;

  constructor(pool: PoolContext, driver: Driver, driverConnection: DriverConnection) {
    this.pool = pool;
    this.driver = driver;
    this.driverConnection = driverConnection;
  }

  /** Whether the server may be at work although no call waits for it. */
  protected abstract get isUnwatched(): boolean;
  protected abstract onDeath(cause: unknown): void;

  error(code: DbPoolError["code"], message: string, cause?: unknown): DbPoolError {
    return new DbPoolError(code, message, { pool: this.pool.name, cause });
  }

  assertAlive(): void {
    if (!this.death) return;
    const { cause } = this.death;
    throw this.error("CONNECTION_CLOSED", `the connection is gone: ${messageOf(cause)}`, cause);
  }

  /** A borrower's statement went to the driver. `onAnswer` or `onError` must follow. */
  onSend(): void {
    this.#running++;
  }

  onAnswer(): void {
    this.#running--;
  }

  onError(error: unknown): void {
    this.#running--;
    noteDriverError(error);
    const kind = this.driver.classify(error);
    if (kind === "lost") this.lose(error);
    if (kind === "readOnly") this.sawReadOnlyError = true;
    const state = this.driverConnection.transactionState;
    if (state === "failed" || state === "aborted") this.transactionError ??= error;
    // The driver's own error for a socket that the pool destroyed would hide the reason.
    if (this.#partingCancel) this.assertAlive();
  }

  /** The three above, for work that is no `Statement`: a commit, a stream, a call on the raw object. */
  async watch<R>(work: Promise<R>): Promise<R> {
    this.onSend();
    try {
      const result = await work;
      this.onAnswer();
      return result;
    } catch (error) {
      this.onError(error);
      throw error;
    }
  }

  /** The limits of a borrower's statement: when they are passed, it is cancelled on the server. */
  statementLimits(statement?: Pick<Statement, "timeout" | "signal">): Limits | undefined {
    const timeout = statement?.timeout ?? this.pool.settings.queryTimeout;
    const signal = statement?.signal;
    if (timeout === 0 && !signal) return undefined;
    return {
      timeout,
      signal,
      timeoutError: () => this.error("QUERY_TIMEOUT", `the statement was cancelled after ${timeout} ms`),
      interrupt: (error, work) => this.#cancel(error, work),
    };
  }

  /** The limits of a step that a healthy server answers at once: when they are passed, the connection is dead. */
  controlLimits(what: string, timeout: number = this.pool.settings.validationTimeout): Limits {
    return {
      timeout,
      timeoutError: () => this.error("QUERY_TIMEOUT", `no answer to ${what} within ${timeout} ms`),
      interrupt: (error) => this.lose(error),
    };
  }

  /** Ends only when no cancel is under way any more, or the connection is dead: none can hit a later statement. */
  async #cancel(reason: unknown, work: Promise<unknown>): Promise<void> {
    const controller = new AbortController();
    const stop = async (): Promise<void> => {
      do await this.driverConnection.cancel(controller.signal);
      while (!(await within(CANCEL_INTERVAL, work)) && !controller.signal.aborted);
    };
    const stopping = stop().catch(() => this.lose(reason));
    if (await within(this.pool.settings.validationTimeout, stopping)) return;
    controller.abort();
    this.lose(reason);
  }

  /** Behind a running statement, running out of time is no proof of death, so the connection lives on. */
  async ping(timeout: number = this.pool.settings.validationTimeout): Promise<boolean> {
    const mustWait = this.queue.isBusy && timeout > 0;
    const answer = this.#ping(timeout);
    if (mustWait && !(await within(timeout, answer))) return false;
    return answer;
  }

  async #ping(timeout: number): Promise<boolean> {
    try {
      await this.queue.runWithin(this.controlLimits("a ping", timeout), () => {
        this.assertAlive();
        return this.driverConnection.ping();
      });
      return true;
    } catch (error) {
      this.lose(error);
      return false;
    }
  }

  /** Gives it up: its socket is destroyed, and what it was running is cancelled. */
  lose(cause: unknown): void {
    if (this.death) return;
    this.#drop(cause);
    this.onDeath(cause);
  }

  /** The driver saw it die. */
  onDriverLost(cause: unknown): void {
    if (this.death) return;
    this.death = { cause };
    this.onDeath(cause);
  }

  #drop(cause: unknown): void {
    this.death = { cause };
    const mayBeRunning = this.#running > 0 || this.isUnwatched;
    if (mayBeRunning && this.driver.classify(cause) !== "lost") {
      this.#partingCancel = cancelOnParting(this.driverConnection);
    }
    this.driverConnection.destroy();
  }

  /** Logs out if it is quiet and trusted, and else drops the socket. It is dead from the call on. */
  protected async close(cause: Error, isTrusted: boolean): Promise<void> {
    if (!this.death && (this.queue.isBusy || this.isUnwatched || !isTrusted)) this.#drop(cause);
    if (!this.death) {
      this.death = { cause };
      await within(GOODBYE_TIME, this.driverConnection.close());
    }
    this.driverConnection.destroy();
    if (this.#partingCancel) await within(GOODBYE_TIME, this.#partingCancel);
  }
}
