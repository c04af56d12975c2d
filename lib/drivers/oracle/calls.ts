import { once } from "node:events";
import type { Socket } from "node:net";
import { raceDeadline } from "../../deadline";
import { hasCode, ignore } from "../../errors";
import type { ConnectRequest, Traffic } from "../driver";
import { classify } from "./classify";
import type { RawConnection } from "./oracledb";

const CANCELLED = "ORA-01013";
const OUT_OF_CURSORS = "ORA-01000";

interface RunningCall {
  reject(error: unknown): void;
  /** How many bytes the socket had written before this call. */
  bytesBefore: number;
  /**
   * Callbacks to run when this call ends. Each callback resolves the promise of one `cancel()`. The array is undefined
   * until a cancel request has been sent.
   */
  cancels?: (() => void)[];
}

/**
 * Creates an error with the code NJS-500, which `oracledb` uses for a dead connection. dbpool throws this error when
 * dbpool itself closes the connection or finds it dead.
 */
function closedError(reason = "was closed by the server or the network"): Error {
  const error = new Error(`NJS-500: the connection to Oracle Database ${reason}`);
  return Object.assign(error, { code: "NJS-500" });
}

/** @internal The socket of a Thin connection. A Thick connection has none, since the Oracle Client owns its socket. */
export function socketOf(raw: RawConnection): Socket | undefined {
  return raw._impl?.nscon?.ntAdapter?.stream ?? undefined;
}

/**
 * @internal
 * Runs the calls on one `oracledb` connection, one at a time, and manages that connection's lifecycle. It cancels the
 * running call, tells the pool when the session has died or must not be lent again, and closes the connection.
 */
export class Calls {
  readonly socket: Socket | undefined;
  readonly #raw: RawConnection;
  readonly #request: ConnectRequest;
  readonly #usesDrcp: boolean;
  #running: RunningCall | undefined;
  /** Why the connection is unusable, once it is. */
  #end: { error: unknown } | undefined;

  constructor(raw: RawConnection, request: ConnectRequest, usesDrcp: boolean) {
    this.#raw = raw;
    this.#request = request;
    this.#usesDrcp = usesDrcp;
    this.socket = socketOf(raw);
    if (this.socket) this.#watch(this.socket);
    else if (request.target.socketTimeout) raw.callTimeout = request.target.socketTimeout;
  }

  #watch(socket: Socket): void {
    this.#request.onSocket?.(socket.unref());
    socket.once("close", () => {
      // If a call is running, `oracledb` rejects that call with a more specific error, so report nothing here.
      if (!this.#running) this.#lose(closedError());
    });
    socket.on("data", () => {
      // Data that arrives while no call is running may be a notice of planned maintenance, so check the connection's
      // health. The data may also be the answer to a call that the user made on the raw connection. `isHealthy()` would
      // consume that answer, so wait one microtask to let the user's call read it first.
      if (!this.#running) void Promise.resolve().then(() => this.#retireIfUnhealthy());
    });
    const { socketTimeout } = this.#request.target;
    if (!socketTimeout) return;
    socket.setTimeout(socketTimeout).on("timeout", () => {
      if (this.#running) this.#lose(closedError(`was silent for ${socketTimeout} ms (ReadTimeout)`));
    });
  }

  get isOpen(): boolean {
    return !this.#end;
  }

  /** Runs `work`, which uses the connection. All use goes through here, so that `cancel` and `destroy` can stop it. */
  run<R>(work: () => Promise<R>): Promise<R> {
    if (this.#end) return Promise.reject(this.#end.error);
    return new Promise((resolve, reject) => {
      this.#running = { reject, bytesBefore: this.socket?.bytesWritten ?? 0 };
      this.#runUntilQuiet(work).then(resolve, reject);
    });
  }

  /**
   * Like `run`, but for clean-up after a statement, such as closing a cursor. It never rejects, so that the caller
   * gets the statement's own outcome. If the clean-up fails, the connection is destroyed, because the session's state
   * is then unknown.
   */
  tidyUp(work: () => Promise<void>): Promise<void> {
    return this.run(work).catch((error: unknown) => this.#lose(error));
  }

  async #runUntilQuiet<R>(work: () => Promise<R>): Promise<R> {
    let failure: unknown;
    try {
      return await work();
    } catch (error) {
      failure = error;
      // The session has run out of cursors. Have the pool replace it, because only ending the session frees leaked
      // cursors.
      if (hasCode(error, OUT_OF_CURSORS)) this.#request.onRetire?.();
      throw error;
    } finally {
      // A cancel request was sent, but the call finished before the request took effect. The request would now cancel
      // the next call by mistake. Send a ping, so that the ping is the call that gets cancelled.
      if (this.#running?.cancels && !hasCode(failure, CANCELLED)) await this.#raw.ping().catch(ignore);
      this.#stopRunning();
      if (classify(failure) === "lost" || this.socket?.writable === false)
        this.#lose(failure ?? closedError());
      else this.#retireIfUnhealthy();
    }
  }

  /**
   * Tells the pool not to lend this connection again if the server has announced maintenance, which makes
   * `isHealthy()` return false. The session still works, so the current borrower may keep using it.
   */
  #retireIfUnhealthy(): void {
    if (!this.#end && !this.#raw.isHealthy()) this.#request.onRetire?.();
  }

  /**
   * Cancels the running call by sending a break, Oracle's cancel request. The server does not acknowledge a break, so
   * the promise resolves when the running call has ended.
   */
  async cancel(signal: AbortSignal): Promise<void> {
    const running = this.#running;
    if (!running) return;
    signal.throwIfAborted();
    // This connection comes from Oracle's server-side pool (DRCP). The `oracledb` documentation advises against reusing
    // a DRCP connection after a cancel, so tell dbpool to replace the connection.
    if (this.#usesDrcp) this.#request.onRetire?.();
    const callEnded = new Promise<void>((resolve, reject) => {
      if (!running.cancels) this.#raw.breakExecution().catch(reject);
      (running.cancels ??= []).push(resolve);
    });
    await raceDeadline({ signal }, callEnded);
  }

  traffic(): Traffic {
    const { remoteAddress: address, bytesRead = 0, bytesWritten = 0 } = this.socket ?? {};
    const bytesUnanswered = this.#running ? bytesWritten - this.#running.bytesBefore : 0;
    return { address, bytesRead, bytesWritten, bytesUnanswered };
  }

  /** Logs off, and resolves when the socket has closed. */
  async close(): Promise<void> {
    if (this.#end) return;
    const { socket } = this;
    const closed = socket && !socket.closed && once(socket, "close").catch(ignore);
    const loggedOff = this.run(() => this.#raw.close());
    this.#end = { error: closedError("was closed") };
    await loggedOff.catch(() => this.destroy());
    await closed;
  }

  /** Drops the connection now. The running call and all later ones reject with `reason`. */
  destroy(reason: unknown = closedError("was destroyed")): void {
    const wasOpen = !this.#end;
    this.#end ??= { error: reason };
    this.#running?.reject(reason);
    // Cancel the running call. Otherwise the server would continue with the statement, and might commit it.
    if (this.#running && !this.#running.cancels) this.#raw.breakExecution().catch(ignore);
    this.socket?.destroy();
    this.#stopRunning();
    // `close()` frees the resources that `oracledb` holds. In Thick mode there is no socket to destroy, so `close()` is
    // also what ends the session, after the running call finishes.
    if (wasOpen) this.#raw.close().catch(ignore);
  }

  #stopRunning(): void {
    for (const resolve of this.#running?.cancels ?? []) resolve();
    this.#running = undefined;
  }

  #lose(error: unknown): void {
    if (this.#end) return;
    this.destroy(error);
    this.#request.onLost(error);
  }
}
