import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { raceDeadline } from "../deadline";
import type { ConnectRequest, Credentials } from "./driver";
import { openSocket } from "./open-socket";
import { isTlsFailure, refusal, tlsOptions } from "./tls-options";
import type { SslObject } from "./url/tls-settings";
import { isSocketPath } from "./url/url-parts";

/**
 * How many milliseconds a connection is idle before TCP keepalive probes start. A NAT router drops an idle connection
 * after a few minutes, so the operating system's default of two hours is too long.
 */
export const KEEPALIVE_DELAY = 30_000;

/** What a driver needs for one attempt to log in, on one socket. */
export interface Attempt {
  credentials: Credentials;
  /** A socket from `openSocket`. The driver calls its `connect`. */
  socket: Socket;
  /** The options for the TLS upgrade. They are missing for an unencrypted login. */
  tls?: ConnectionOptions;
  /** Whether to continue unencrypted, on the same socket, if the server offers no TLS. */
  tlsIsOptional: boolean;
}

/** A login that is under way. */
export interface Handshake<C> {
  /** Resolves with the logged-in connection. */
  done: Promise<C>;
  /** Returns the socket now in use. After a TLS upgrade, that is the TLS socket. */
  stream(): Socket;
}

/** The parts of a login that differ between PostgreSQL and MySQL. */
export interface LoginProtocol<C> {
  start(attempt: Attempt): Handshake<C>;
  /** Whether the server may have refused the login only because TLS was, or was not, in use. */
  mayWantOtherTransport(error: unknown): boolean;
  /** Whether the error says that the server does not support TLS. */
  offersNoTls(error: unknown): boolean;
  /** The user's own TLS options, given in code. */
  ssl?: SslObject;
}

/**
 * Logs in with or without TLS, according to the URL's TLS mode. Two modes can make a second attempt:
 * - `prefer` tries TLS first, and then an unencrypted login.
 * - `allow` tries an unencrypted login first, and then TLS.
 *
 * The second attempt is made only if the first error may have been caused by using, or not using, TLS.
 */
export async function logIn<C>(request: ConnectRequest, protocol: LoginProtocol<C>): Promise<C> {
  const { target, host, signal } = request;
  signal.throwIfAborted();
  const unlessAborted = <T>(work: Promise<T>): Promise<T> => raceDeadline({ signal }, work);
  const settings = target.tls ?? { mode: "disable" };
  const { mode } = settings;
  let handshake: Handshake<C> | undefined;

  async function attempt(credentials: Credentials, secure: boolean): Promise<C> {
    const tls = secure ? await unlessAborted(tlsOptions(settings, host.host, protocol.ssl)) : undefined;
    const socket = await openSocket(request, signal);
    try {
      signal.throwIfAborted();
      handshake = protocol.start({ credentials, socket, tls, tlsIsOptional: mode === "prefer" });
      socket.unref();
      return await unlessAborted(handshake.done);
    } catch (error) {
      handshake?.stream().destroy();
      socket.destroy();
      throw error;
    }
  }

  const { user = target.user, password = target.password } = await unlessAborted(request.credentials());
  if (user?.includes("\0")) throw refusal("the user name holds a NUL character");
  const credentials = { user, password };
  if (mode !== "prefer" && mode !== "allow") return attempt(credentials, mode !== "disable");
  if (isSocketPath(host.host)) return attempt(credentials, false);
  try {
    return await attempt(credentials, mode === "prefer");
  } catch (first) {
    const wasSecure = handshake !== undefined && "encrypted" in handshake.stream();
    const otherMayWork = protocol.mayWantOtherTransport(first) || isTlsFailure(first);
    if (!otherMayWork || wasSecure !== (mode === "prefer")) throw first;
    return attempt(credentials, !wasSecure).catch((second: unknown) => {
      // Both attempts failed. If the server supports TLS, the error of the TLS attempt is the more useful one.
      const firstTellsMore = wasSecure
        ? protocol.mayWantOtherTransport(second)
        : protocol.offersNoTls(second);
      throw firstTellsMore ? first : second;
    });
  }
}
