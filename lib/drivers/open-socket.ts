import { Socket } from "node:net";
import { Duplex } from "node:stream";
import { clearTimeout, setTimeout } from "node:timers";
import { onNextTick, onNextTurn } from "../clock";
import { raceDeadline } from "../deadline";
import { ignore } from "../errors";
import type { ConnectRequest, Host } from "./driver";
import { refusal } from "./tls-options";

/** What the user's `stream` function returns: a duplex stream, which may also have some of a socket's methods. */
type UserStream = Duplex & Partial<Socket>;
type StreamFunction = (server: Host) => UserStream | PromiseLike<UserStream>;

/**
 * Every user-supplied stream that a connection has used. Reusing a stream is refused, because two connections on one
 * stream would read each other's answers.
 */
const takenStreams = new WeakSet<UserStream>();

/**
 * Returns the socket for one login or cancel request. That is normally a new TCP socket. If the user configured a
 * `stream` function, such as for an SSH tunnel, the socket wraps the stream from that function. Either way, the caller
 * attaches its listeners and then calls `connect`. The socket is unref'ed, and already has an error listener.
 */
export async function openSocket(
  request: Pick<ConnectRequest, "target" | "host" | "onSocket">,
  signal: AbortSignal,
): Promise<Socket> {
  signal.throwIfAborted();
  const openStream = request.target.options?.stream as StreamFunction | undefined;
  if (!openStream) {
    const socket = new Socket().on("error", ignore);
    request.onSocket?.(socket);
    // Unref again once connected, because Node.js gives the socket a new handle for each address that it tries.
    return socket.once("connect", () => socket.unref()).unref();
  }
  const opening = takeStream(openStream, request.host);
  const closeLateStream = (): void => void opening.then((late) => late.destroy(), ignore);
  const socket = await raceDeadline({ signal }, opening, closeLateStream);
  if (socket.stream instanceof Socket) request.onSocket?.(socket.stream);
  return socket.unref() as unknown as Socket;
}

async function takeStream(openStream: StreamFunction, { host, port }: Host): Promise<StreamSocket> {
  const stream = (await openStream({ host, port })) as UserStream | undefined;
  if (typeof stream?.write !== "function" || typeof stream.pause !== "function")
    throw refusal("the stream function must return a duplex stream, or a promise of one");
  if (takenStreams.has(stream))
    throw refusal("the stream function returned the same stream twice; it must open a new one at each call");
  takenStreams.add(stream);
  if (stream.destroyed) throw stream.errored ?? new Error("the stream function returned a closed stream");
  const socket = new StreamSocket(stream).on("error", ignore);
  // Accept both conventions: users of pg return a stream that the driver must still connect, and users of mysql2
  // return a stream that is already connected.
  const isConnected = stream instanceof Socket && (stream.connecting || !stream.pending);
  if (!isConnected) stream.connect?.(port, host);
  return socket;
}

/**
 * Wraps the user's duplex stream, such as an SSH channel, so that the drivers can use it as a `net.Socket`. The wrapper
 * adds byte counters, an idle timer and the other socket methods. Destroying the wrapper closes it immediately. An SSH
 * channel by itself would wait for its peer to confirm the close, possibly forever.
 */
class StreamSocket extends Duplex {
  readonly stream: UserStream;
  bytesRead = 0;
  #bytesFlushed = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(stream: UserStream) {
    super({ allowHalfOpen: false });
    this.stream = stream;
    stream.on("data", (chunk: Buffer) => {
      if (this.destroyed) return;
      this.bytesRead += chunk.length;
      this.#idleTimer?.refresh();
      if (!this.push(chunk)) stream.pause();
    });
    stream.on("error", (error) => this.destroy(error));
    stream.on("end", () => this.push(null));
    stream.on("close", () => stream.readableEnded || this.destroy());
  }

  /** Includes the bytes that are still buffered, as the counter of a `net.Socket` does. */
  get bytesWritten(): number {
    return this.#bytesFlushed + this.writableLength;
  }

  /**
   * Emits the "connect" event that the drivers wait for, without connecting anything. Emitting it early is safe,
   * because the user's stream buffers writes until it has connected.
   */
  connect(): this {
    onNextTick(() => this.emit("connect"));
    return this;
  }

  /** Emits "timeout" whenever no byte has passed in either direction for `time` milliseconds. */
  setTimeout(time: number): this {
    clearTimeout(this.#idleTimer);
    this.#idleTimer = time > 0 ? setTimeout(() => this.emit("timeout"), time).unref() : undefined;
    return this;
  }

  setNoDelay(noDelay?: boolean): this {
    this.stream.setNoDelay?.(noDelay);
    return this;
  }

  setKeepAlive(enable?: boolean, delay?: number): this {
    this.stream.setKeepAlive?.(enable, delay);
    return this;
  }

  ref(): this {
    this.stream.ref?.();
    return this;
  }

  unref(): this {
    this.stream.unref?.();
    return this;
  }

  override _read(): void {
    this.stream.resume();
  }

  override _writev(writes: { chunk: Buffer }[], done: (error?: Error | null) => void): void {
    const bytes = Buffer.concat(writes.map(({ chunk }) => chunk));
    this.#idleTimer?.refresh();
    this.stream.write(bytes, (error) => {
      this.#bytesFlushed += bytes.length;
      done(error);
    });
  }

  override _final(done: () => void): void {
    this.stream.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.setTimeout(0);
    // Discard unread data too, because an SSH channel does not close until all of its data has been read.
    this.stream.resume().destroy();
    // Delay "close" until the next turn of the event loop, as a `net.Socket` does. A TLS socket on top of this socket
    // needs that time to report its own error, such as a rejected certificate. An earlier "close" would hide that
    // error.
    onNextTurn(done, error);
  }
}
