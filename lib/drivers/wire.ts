import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { ignore } from "../errors";
import type { ConnectRequest, DriverConnection, Traffic } from "./driver";
import { giveRealTicks } from "./real-ticks";

/** How long a logout, or the cancel of a destroyed session's statement, may take. */
export const GOODBYE_TIME = 500;

/** Call it before destroying a busy session's socket: the server would go on with the statement. Never rejects. */
export function cancelOnParting(driverConnection: Pick<DriverConnection, "cancel">): Promise<void> {
  return driverConnection.cancel(AbortSignal.timeout(GOODBYE_TIME)).catch(ignore);
}

/** The socket of a logged-in connection: notices its death once, and ends it. */
export class Wire {
  readonly socket: Socket;
  /** Why the connection is unusable, once it is. */
  end: { error: unknown } | undefined;
  /** For calls that the driver would leave unsettled when the connection dies. */
  readonly onEnd = new Set<() => void>();
  readonly #request: ConnectRequest;
  readonly #closed: Promise<void>;
  #pending = 0;
  /** How many of the bytes written the server has answered. */
  #bytesAnswered = 0;

  constructor(socket: Socket, request: ConnectRequest, cancel: DriverConnection["cancel"]) {
    this.socket = socket;
    this.#request = request;
    giveRealTicks(socket, "emit");
    this.#closed = new Promise((resolve) => socket.once("close", () => resolve()));
    const onHangUp = (): void => this.lose(new Error("the server closed the connection"));
    // "close" comes a turn of the event loop after "end", which is long enough to lend the connection.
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
   * Makes a call that waits for the server, in the manner of `new Promise`. The call counts as pending until it
   * settles, which `socketTimeout`, the silence check and cancels go by.
   */
  call<T>(
    send: (resolve: (value: T | PromiseLike<T>) => void, reject: (error: unknown) => void) => void,
  ): Promise<T> {
    return new Promise((resolve, reject) => {
      let isPending = true;
      const settle = <V>(how: (value: V) => void, value: V): void => {
        if (isPending) this.pending--;
        isPending = false;
        how(value);
      };
      this.pending++;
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

  /** Calls that wait for the server. */
  get pending(): number {
    return this.#pending;
  }

  set pending(count: number) {
    this.#pending = count;
    if (count === 0) this.markAnswered();
  }

  /** The server has answered all that was written. */
  markAnswered(): void {
    this.#bytesAnswered = this.socket.bytesWritten;
  }

  traffic(): Traffic {
    const { socket } = this;
    const { bytesWritten } = socket;
    // TLS counts whole records only. The socket beneath it sees each byte.
    const { bytesRead } = (socket as { _parent?: Socket | null })._parent ?? socket;
    const isWaiting = this.#pending > 0 && !socket.isPaused();
    const bytesUnanswered = isWaiting ? bytesWritten - this.#bytesAnswered : 0;
    return { address: socket.remoteAddress, bytesRead, bytesWritten, bytesUnanswered };
  }

  get tlsProtocol(): string | undefined {
    return (this.socket as Partial<TLSSocket>).getProtocol?.() ?? undefined;
  }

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

  #finish(error: unknown): boolean {
    if (this.end) return false;
    this.end = { error };
    for (const callback of this.onEnd) callback();
    return true;
  }
}
