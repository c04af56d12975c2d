import { systemClock } from "../../clock";
import type { Session } from "../session";
import { Statement } from "../statements/statement";

/** A statement whose rows go out on the driver's own object as they come: a cursor, a stream or an emitter. */
export interface RawStream<Raw> {
  readonly sql: string;
  /** For the wait for the first row. Default: `queryTimeout`. */
  readonly timeout?: number | undefined;
  /** Sends it, and settles when the driver is done with it. `cancel` stops it on the server. */
  send(raw: Raw, onFirstRow: () => void, cancel: () => void): Promise<unknown>;
  /** Its reader has no more time. True if the server is then expected to end it promptly. */
  cutShort(reason: Error): boolean;
}

/** The streams of one borrow. */
export class RawStreams<Raw> {
  /** With the function that stops the deadline of each one that was cut short. */
  readonly #open = new Map<RawStream<Raw>, (() => void) | undefined>();
  readonly #session: Session;

  constructor(session: Session) {
    this.#session = session;
  }

  /** A slow reader is not a slow statement, so only the start is timed. `run` takes the place of `Session.runRaw`. */
  start(
    stream: RawStream<Raw>,
    run: (statement: Statement, work: (raw: Raw) => Promise<unknown>) => Promise<unknown>,
  ): Promise<unknown> {
    const controller = new AbortController();
    const cancel = (): void => controller.abort();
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
        return await stream.send(raw, () => stopTimer?.(), cancel);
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

  /** Ends those that wait for a reader. One that the server does not end in time costs the connection. */
  cutShort(cause: string): void {
    const session = this.#session;
    for (const [stream, stopTimer] of this.#open) {
      if (stopTimer) continue;
      if (!stream.cutShort(session.error("CONNECTION_CLOSED", `the stream was closed by ${cause}`))) continue;
      const limits = session.controlLimits("the closing of a stream");
      const giveUp = (): void => session.lose(limits.timeoutError());
      this.#open.set(stream, systemClock.setTimer(giveUp, limits.timeout));
    }
  }
}
