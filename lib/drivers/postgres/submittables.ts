import type { Wire } from "../wire";
import { isLost } from "./errors";
import type { Client } from "./internals";

/** The events after which the server may be waiting for the client. */
const ANSWERS = [
  "portalSuspended",
  "commandComplete",
  "emptyQuery",
  "errorMessage",
  "readyForQuery",
  "copyInResponse",
  "replicationStart",
];

/**
 * Monitors the custom query objects that users pass to pg, such as cursors, COPY streams and `pg.Query`. pg calls these
 * objects "submittables". They need separate monitoring because they bypass dbpool's statement code.
 */
export class Submittables {
  /**
   * Whether a user's custom query object, such as a cursor, has sent a request that the server has not answered yet.
   */
  awaitsAnswer = false;
  readonly #wire: Wire;
  /** Callbacks to run at the next ReadyForQuery message. The array exists only between an error and that message. */
  #afterReady: (() => void)[] | undefined = undefined;

  constructor({ connection }: Client, wire: Wire) {
    this.#wire = wire;
    for (const method of ["execute", "sync"] as const) {
      const send = connection[method].bind(connection);
      connection[method] = (message?: { rows: number }): void => {
        this.awaitsAnswer = true;
        send(message);
      };
    }
    // Use `prependListener` to clear the flag before pg handles the answer. pg's handler may send the next request,
    // which sets the flag again.
    for (const answer of ANSWERS) connection.prependListener(answer, () => (this.awaitsAnswer = false));
    connection.prependListener("portalSuspended", () => wire.markAnswered());

    connection.on("errorMessage", () => {
      if (!wire.end) this.#afterReady ??= [];
    });
    connection.on("readyForQuery", () => this.#onReady());
    wire.onEnd.add(() => this.#onReady());
  }

  /**
   * Runs `work`, which sends a query directly through pg. pg reports a server error immediately, but learns the
   * transaction's new status only from the ReadyForQuery message that follows. So after an error, this method waits for
   * that message before it settles.
   */
  track<R>(work: () => Promise<R>): Promise<R> {
    const run = async (): Promise<R> => {
      try {
        return await work();
      } catch (error) {
        if (isLost(error)) this.#wire.lose(error);
        throw error;
      } finally {
        if (this.#afterReady) await new Promise<void>((resolve) => this.#afterReady?.push(resolve));
      }
    };
    return this.#wire.call((resolve, reject) => void run().then(resolve, reject));
  }

  #onReady(): void {
    const waiting = this.#afterReady;
    this.#afterReady = undefined;
    if (waiting) for (const resume of waiting) resume();
  }
}
