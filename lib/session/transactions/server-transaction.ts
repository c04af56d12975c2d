import type { TransactionMode, TransactionState } from "../../drivers/driver";
import { hasCode, messageOf } from "../../errors";
import type { SessionCore } from "../session-core";
import type { Limits } from "../statements/call";

/**
 * Tracks the real transaction on the server for one session, and sends BEGIN, COMMIT and ROLLBACK. A commit rejects
 * if the server rolled back instead, or if the outcome is unknown. Call the async methods only from work that the
 * session's queue is running.
 */
export class ServerTransaction {
  /** The error that made the transaction fail. */
  #failure: unknown = undefined;
  /**
   * The state of a deferred BEGIN. With `pipeline=true`, BEGIN is sent together with the first statement, so it can
   * fail after the transaction's callback has started.
   */
  #lateBegin: "unsent" | "sent" | "failed" | undefined = undefined;
  readonly #session: SessionCore;

  constructor(session: SessionCore) {
    this.#session = session;
  }

  get state(): TransactionState {
    return this.#lateBegin === "failed" ? "aborted" : this.#session.driverConnection.transactionState;
  }

  get hasFailed(): boolean {
    return this.state === "failed" || this.state === "aborted";
  }

  get failure(): unknown {
    return this.#failure;
  }

  /** Remembers a statement's error if that error has failed the transaction. */
  onError(error: unknown): void {
    if (this.hasFailed) this.#failure ??= error;
  }

  forgetFailure(): void {
    this.#failure = undefined;
  }

  rolledBackError({ cause }: { cause: unknown } = { cause: this.#failure }): Error {
    const reason = cause === undefined ? "" : `: ${messageOf(cause)}`;
    return this.#session.error("TRANSACTION_ROLLED_BACK", `the transaction was rolled back${reason}`, cause);
  }

  #commitUnknownError(cause: unknown): Error {
    const message = `the commit may or may not have happened: ${messageOf(cause)}`;
    return this.#session.error("COMMIT_UNKNOWN", message, cause);
  }

  /**
   * Returns the time limit for a borrower's BEGIN, SAVEPOINT or ROLLBACK command. The limit is `timeout`, which
   * defaults to `queryTimeout`. Returns undefined, meaning no limit, if `timeout` is 0.
   */
  stepLimits(what: string, timeout: number = this.#session.pool.settings.queryTimeout): Limits | undefined {
    return timeout > 0 ? this.#session.controlLimits(what, timeout) : undefined;
  }

  /**
   * Returns the time limit for a COMMIT, which is the statement timeout. A timeout is reported as `COMMIT_UNKNOWN`,
   * because the server may or may not have committed.
   */
  commitLimits(timeout?: number): Limits | undefined {
    const limits = this.stepLimits("COMMIT", timeout);
    return limits && { ...limits, timeoutError: () => this.#commitUnknownError(limits.timeoutError()) };
  }

  get isBeginUnsent(): boolean {
    return this.#lateBegin === "unsent";
  }

  /**
   * Records that the transaction has started for its caller, but that BEGIN has not been sent yet. `begin` sends it
   * later, together with the first statement.
   */
  deferBegin(): void {
    this.#failure = undefined;
    this.#lateBegin = "unsent";
  }

  dropDeferredBegin(): void {
    this.#lateBegin = undefined;
  }

  async begin(mode: TransactionMode): Promise<void> {
    const isLate = this.isBeginUnsent;
    this.#failure = undefined;
    if (isLate) this.#lateBegin = "sent";
    try {
      await this.#session.driverConnection.begin(mode);
    } catch (error) {
      // A deferred BEGIN has failed while the transaction's callback is already running. Remember that, so that
      // later statements fail too even if the callback catches this error.
      if (this.#lateBegin === "sent") this.#lateBegin = "failed";
      this.#failure = error;
      throw error;
    }
    this.#lateBegin = undefined;
  }

  /** Commits by calling `send`. A transaction that has failed is rolled back instead, and the call rejects. */
  async commit<R>(send: () => Promise<R>): Promise<R> {
    const session = this.#session;
    session.assertAlive();
    if (this.hasFailed) {
      const error = this.rolledBackError();
      await this.rollback().catch((failure: unknown) => session.lose(failure));
      throw error;
    }
    const wasOpen = this.state === "open";
    try {
      return await send();
    } catch (error) {
      // The server answered the COMMIT with ROLLBACK. The driver's error for that does not name the pool.
      if (hasCode(error, "TRANSACTION_ROLLED_BACK")) throw this.rolledBackError();
      throw session.death && wasOpen ? this.#commitUnknownError(error) : error;
    }
  }

  async rollback(): Promise<void> {
    const { driverConnection } = this.#session;
    if (driverConnection.transactionState !== "idle") await driverConnection.rollback();
    if (this.#lateBegin === "failed") this.#lateBegin = "unsent";
    this.#failure = undefined;
  }
}
