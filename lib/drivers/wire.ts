import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { ignore } from "../errors";
import type { ConnectRequest, DriverConnection } from "./driver";

/** How long a logout, or the cancel of a destroyed session's statement, may take. */
export const GOODBYE_TIME = 500;

/** Call it before destroying a busy session's socket: the server would go on with the statement. Never rejects. */
export function cancelOnParting(link: Pick<DriverConnection, "cancel">): Promise<void> {
  return link.cancel(AbortSignal.timeout(GOODBYE_TIME)).catch(ignore);
}

/** The socket of a logged-in connection: notices its death once, and ends it. */
export class Wire {
  readonly socket: Socket;
  /** Calls that wait for the server. */
  pending = 0;
  /** Why the connection is unusable, once it is. */
  end: { error: unknown } | undefined;
  /** For calls that the driver would leave unsettled when the connection dies. */
  readonly onEnd = new Set<() => void>();
  readonly #request: ConnectRequest;
  readonly #closed: Promise<void>;

  constructor(socket: Socket, request: ConnectRequest, cancel: DriverConnection["cancel"]) {
    this.socket = socket;
    this.#request = request;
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

  destroy(): void {
    this.#finish(new Error("the connection was destroyed"));
    this.socket.destroy();
  }

  #finish(error: unknown): boolean {
    if (this.end) return false;
    this.end = { error };
    for (const callback of this.onEnd) callback();
    return true;
  }
}
