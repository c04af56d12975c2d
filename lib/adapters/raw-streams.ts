import { systemClock } from "../clock";
import type { Session } from "../session/session";
import { Statement } from "../session/statements/statement";

/** A statement that passes its rows to a reader as they arrive: a cursor, a stream or an emitter. */
export interface RawStream<Raw> {
  readonly sql: string;
  /** Milliseconds to wait for the first row. Default: `queryTimeout`. */
  readonly timeout?: number | undefined;
  /** Whether anything is consuming the rows, such as a pipe, a `for await` loop or a pending read. */
  readonly hasReader: boolean;
  /** Milliseconds since the reader stopped asking for rows. It is 0 while the reader is waiting for the server. */
  readonly readerIdleTime: number;
  /** Sends the statement, and settles when the driver is done with it. */
  send(raw: Raw, onFirstRow: () => void): Promise<unknown>;
  /**
   * Ends the stream early, and reports `reason` to its reader. Returns true if the server is now expected to end the
   * statement promptly.
   */
  cutShort(reason: Error): boolean;
}

/**
 * Tracks the open cursors and streams of one borrower. It enforces the timeout for each stream's first row, and closes
 * streams that would block a COMMIT, a ROLLBACK or the release of the connection.
 */
export class RawStreams {
  /** Maps each open stream to the function that stops the stream's timer, or to undefined if it has no timer. */
  readonly #open = new Map<RawStream<unknown>, (() => void) | undefined>();
  readonly #closing = new WeakSet<RawStream<unknown>>();
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /**
   * Starts a streaming statement, by passing it to the `run` callback. The statement's timeout applies only until the
   * first row arrives, so that a slow reader does not get the statement cancelled.
   */
  start<Raw>(
    stream: RawStream<Raw>,
    run: (statement: Statement, work: (raw: Raw) => Promise<unknown>) => Promise<unknown>,
  ): Promise<unknown> {
    const controller = new AbortController();
    let isSent = false;
    const forget = (): void => {
      this.#open.get(stream)?.();
      this.#open.delete(stream);
    };
    const send = async (raw: Raw): Promise<unknown> => {
      const limits = this.#session.statementLimits({ timeout: stream.timeout, signal: undefined });
      const stopTimer =
        limits && systemClock.setTimer(() => controller.abort(limits.timeoutError()), limits.timeout);
      isSent = true;
      try {
        return await stream.send(raw, () => stopTimer?.());
      } finally {
        stopTimer?.();
        forget();
      }
    };
    const statement = Object.assign(new Statement(stream.sql), { timeout: 0, signal: controller.signal });
    const done = run(statement, send);
    this.#open.set(stream, undefined);
    return done.finally(() => isSent || forget());
  }

  /** Closes all the streams now. `cause` completes the message "the stream was closed by ...". */
  cutShort(cause: string): void {
    for (const stream of this.#open.keys()) this.#close(stream, cause);
  }

  /**
   * Closes the streams that nobody is reading. A stream that is being read may finish, but is closed too if its reader
   * pauses for `validationTimeout`.
   */
  cutShortWhenUnread(cause: string): void {
    const limit = this.#session.pool.settings.validationTimeout;
    const check = (stream: RawStream<unknown>): void => {
      const timeLeft = limit - stream.readerIdleTime;
      if (timeLeft <= 0) this.#close(stream, cause);
      else this.#setTimer(stream, timeLeft, () => check(stream));
    };
    for (const stream of this.#open.keys()) {
      if (!stream.hasReader) this.#close(stream, cause);
      else if (!this.#closing.has(stream)) check(stream);
    }
  }

  /** Closes a stream. If the server does not end the statement in time, the connection is destroyed. */
  #close(stream: RawStream<unknown>, cause: string): void {
    const session = this.#session;
    if (this.#closing.has(stream)) return;
    if (!stream.cutShort(session.error("CONNECTION_CLOSED", `the stream was closed by ${cause}`))) return;
    this.#closing.add(stream);
    const limits = session.controlLimits("the closing of a stream");
    this.#setTimer(stream, limits.timeout, () => session.lose(limits.timeoutError()));
  }

  #setTimer(stream: RawStream<unknown>, time: number, onTime: () => void): void {
    this.#open.get(stream)?.();
    this.#open.set(stream, systemClock.setTimer(onTime, time));
  }
}
