import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { ignore } from "../errors";
import type { ConnectRequest, DriverConnection, Traffic } from "./driver";
import { giveRealTicks } from "./real-ticks";

/** The milliseconds allowed for a logout, or for cancelling the statement of a connection that is being destroyed. */
export const GOODBYE_TIME = 500;

/**
 * Cancels the running statement of a connection that is about to be destroyed. The cancel is needed because the server
 * keeps running a statement after the client's socket closes. Never rejects.
 */
export function cancelOnParting(driverConnection: Pick<DriverConnection, "cancel">): Promise<void> {
  return driverConnection.cancel(AbortSignal.timeout(GOODBYE_TIME)).catch(ignore);
}

/**
 * Owns the socket of a logged-in PostgreSQL or MySQL connection. This class counts the pending requests, enforces
 * `socketTimeout` and closes the socket. If the connection dies, this class notifies the pool exactly once.
 */
export class Wire {
  readonly socket: Socket;
  /** Set when the connection ends, to the error that says why. */
  end: { error: unknown } | undefined;
  /** Callbacks that run when the connection ends. They settle the calls that pg or mysql2 would leave hanging. */
  readonly onEnd = new Set<() => void>();
  readonly #request: ConnectRequest;
  readonly #closed: Promise<void>;
  #pending = 0;
  /** The value of `socket.bytesWritten` at the last moment when the server had answered every request. */
  #bytesAnswered = 0;

  constructor(socket: Socket, request: ConnectRequest, cancel: DriverConnection["cancel"]) {
    this.socket = socket;
    this.#request = request;
    giveRealTicks(socket, "emit");
    this.#closed = new Promise((resolve) => socket.once("close", () => resolve()));
    const onHangUp = (): void => this.lose(new Error("the server closed the connection"));
    // React to "end" as well as "close". "close" comes a turn of the event loop later, and by then the pool
    // could have lent the dead connection.
    socket.once("end", onHangUp);
    void this.#closed.then(onHangUp);
    const { socketTimeout } = request.target;
    if (!socketTimeout) return;
    socket.setTimeout(socketTimeout).on("timeout", () => {
      if (this.pending === 0 || socket.isPaused()) return;
      const message = `the server sent nothing for ${socketTimeout} ms (socketTimeout)`;
      void cancelOnParting({ cancel });
      socket.destroy(Object.assign(new Error(message), { code: "ETIMEDOUT" }));
    });
  }

  /**
   * Works like `new Promise(send)`, but also counts the request as pending until the promise settles. The count shows
   * whether the connection is waiting for the server. `socketTimeout`, `silenceCheck` and cancel requests apply only
   * during such a wait.
   */
  call<T>(
    send: (resolve: (value: T | PromiseLike<T>) => void, reject: (error: unknown) => void) => void,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      let isPending = true;
      const settle = <V>(how: (value: V) => void, value: V): void => {
        if (isPending && --this.#pending === 0) this.markAnswered();
        isPending = false;
        how(value);
      };
      this.#pending++;
      try {
        send(
          (value) => settle(resolve, value),
          (error) => settle(reject, error),
        );
      } catch (error) {
        settle(reject, error);
      }
    });
  }

  /** The number of calls that wait for the server. */
  get pending(): number {
    return this.#pending;
  }

  /** Records that the server has answered everything written so far. */
  markAnswered(): void {
    this.#bytesAnswered = this.socket.bytesWritten;
  }

  traffic(): Traffic {
    const { socket } = this;
    const { bytesWritten } = socket;
    // With TLS, read `bytesRead` from the underlying TCP socket. A TLS socket updates its own counter only after each
    // complete TLS record, so a slow download could look as if the server had stopped sending.
    const { bytesRead } = (socket as { _parent?: Socket | null })._parent ?? socket;
    const isWaiting = this.#pending > 0 && !socket.isPaused();
    const bytesUnanswered = isWaiting ? bytesWritten - this.#bytesAnswered : 0;
    return { address: socket.remoteAddress, bytesRead, bytesWritten, bytesUnanswered };
  }

  get tlsProtocol(): string | undefined {
    return (this.socket as Partial<TLSSocket>).getProtocol?.() ?? undefined;
  }

  /** Destroys the socket of a failed connection and notifies the pool. Does nothing if the connection already ended. */
  lose(error: unknown): void {
    if (this.#finish(error)) {
      this.socket.destroy();
      this.#request.onLost(error);
    }
  }

  async close(logOut: () => void): Promise<void> {
    if (this.#finish(new Error("the connection was closed"))) logOut();
    await this.#closed;
  }

  destroy(reason?: Error): void {
    this.#finish(reason ?? new Error("the connection was destroyed"));
    this.socket.destroy(reason);
  }

  /** Marks the connection as ended. Returns false if it had ended before. */
  #finish(error: unknown): boolean {
    if (this.end) return false;
    this.end = { error };
    for (const callback of this.onEnd) callback();
    return true;
  }
}
