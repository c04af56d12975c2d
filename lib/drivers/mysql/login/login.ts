import type { Socket } from "node:net";
import type { ConnectionOptions as TlsOptions } from "node:tls";
import type { Connection, ConnectionOptions } from "mysql2";
import { hasCode, ignore } from "../../../errors";
import type { ConnectRequest } from "../../driver";
import { KEEPALIVE_DELAY, logIn } from "../../login";
import type { Attempt, Handshake } from "../../login";
import { isTlsFailure, loadFile, LOGIN_REFUSED, refusal } from "../../tls-options";
import type { SslObject } from "../../url/tls-settings";
import { isSocketPath } from "../../url/url-parts";
import type { Client, TypeCast } from "../internals";
import { nearestDriverZone } from "../values/time-zone";
import { checkFields } from "./check-mysql2";

type Mysql2 = typeof import("mysql2") & { ConnectionConfig: { getSSLProfile(name: string): SslObject } };

/**
 * The type of `Target.options`: mysql2's own options, plus a few of dbpool's that are removed before mysql2 sees them.
 */
type Options = Omit<ConnectionOptions, "ssl"> & {
  ssl?: SslObject | string;
  tlsVersions?: SslObject;
  serverPublicKeyFile?: string;
  sessionSql?: string;
  strictMode?: boolean;
  rewritesBatches?: boolean;
};

/** The most statements that mysql2 sends ahead of their answers, with `pipeline=true`. */
const PIPELINE_DEPTH = 64;
/**
 * The number of extra entries in mysql2's prepared statement cache, beyond the pool's `cacheSize`. Single-use
 * statements also pass through mysql2's cache. Without spare room, they would evict statements that the pool still
 * considers prepared.
 */
const STATEMENT_MARGIN = 8;

const ACCESS_DENIED = 1045;
const SECURE_TRANSPORT_REQUIRED = 3159;
const REFUSED_ERRNOS = [
  ...[ACCESS_DENIED, 1698, 1044, 1130, SECURE_TRANSPORT_REQUIRED], // Password, privilege, client host, TLS.
  ...[1049, 1102, 1115, 1273], // Database, character set, collation.
  ...[1251, 1524], // Authentication plug-in.
  ...[1820, 1862, 3118, 3955, 4151], // Expired password, locked account.
];
const REFUSED_CODES = [
  LOGIN_REFUSED,
  "HANDSHAKE_NO_SSL_SUPPORT",
  "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED",
  "MYSQL_CLEAR_PASSWORD_NOT_ENABLED",
  "AUTH_SWITCH_PLUGIN_ERROR",
];

function hasErrno(error: unknown, errnos: number[]): boolean {
  return errnos.includes((error as { errno?: number } | null | undefined)?.errno ?? 0);
}

/**
 * Whether a login that failed with this error would fail again on a retry, as with a wrong password. Do not use it for
 * a statement's error.
 */
export function isRefusedLogin(error: unknown): boolean {
  return (
    hasErrno(error, REFUSED_ERRNOS) ||
    REFUSED_CODES.some((code) => hasCode(error, code)) ||
    isTlsFailure(error)
  );
}

/**
 * Replaces mysql2's `startTLS` method, because the original has three problems. It checks the certificate against
 * "localhost" when the host is an IP address. It keeps the private key in the connection's config. And it hides the
 * error code, so a rejected certificate looks like a broken socket.
 */
function upgradeWith(client: Client, options: TlsOptions): void {
  client.startTLS = (onSecure) => {
    const { connect } = require("node:tls") as typeof import("node:tls");
    const socket = client.stream;
    const readers = socket.listeners("data") as ((data: Buffer) => void)[];
    const errorHandlers = socket.listeners("error") as ((error: Error) => void)[];
    socket.removeAllListeners("data");
    const secure = connect({ ...options, socket }, onSecure);
    for (const reader of readers) secure.on("data", reader);
    for (const handler of errorHandlers) secure.on("error", handler);
    client.stream = secure;
  };
}

/**
 * Makes mysql2 continue without TLS if the server's greeting does not offer TLS. By default, mysql2 aborts the
 * handshake in that case. An abort would cost a second connection, and the server blocks a client host after too many
 * aborted handshakes.
 */
function goOnWithoutTls(client: Client, socket: Socket): void {
  let greeting = Buffer.alloc(0);
  socket.prependListener("data", function peek(data: Buffer) {
    greeting = Buffer.concat([greeting, data]);
    if (greeting.length < 4 || greeting.length < 4 + greeting.readUIntLE(0, 3)) return;
    socket.off("data", peek);
    // In the greeting, the NUL-terminated version is followed by 13 bytes (thread id, scramble and filler), and then by
    // the capability flags. Bit 0x08 of the flags' second byte means that the server supports TLS.
    const capabilitiesHigh = greeting[greeting.indexOf(0, 5) + 15] ?? 0;
    if ((capabilitiesHigh & 0x08) === 0) client.config.ssl = false;
  });
}

/** Starts one attempt at a login, on the attempt's socket. */
function start(request: ConnectRequest, options: ConnectionOptions, attempt: Attempt): Handshake<Connection> {
  const { credentials, socket, tls } = attempt;
  const { host, port } = request.host;
  const local = isSocketPath(host);
  const mysql2 = require("mysql2") as Mysql2;
  let connection: Connection;
  try {
    connection = mysql2.createConnection({
      ...options,
      ...credentials,
      ...(local ? { socketPath: host } : { host, port }),
      database: request.target.database,
      ssl: tls && { verifyIdentity: true },
      stream: socket,
      connectTimeout: 0,
      maxPreparedStatements: Math.min(request.cacheSize + STATEMENT_MARGIN, Number.MAX_SAFE_INTEGER),
      ...(request.pipeline && { pipelining: PIPELINE_DEPTH }),
    });
  } catch (error) {
    throw refusal("mysql2 does not accept the options", error);
  }
  connection.on("error", ignore);
  const client = connection as unknown as Client;
  checkFields(client, socket);
  // Hide the passwords from `util.inspect` and JSON.
  for (const key of ["password", "password2", "password3"]) {
    Object.defineProperty(client.config, key, { enumerable: false });
  }
  if (tls) upgradeWith(client, tls);
  if (tls && attempt.tlsIsOptional) goOnWithoutTls(client, socket);

  if (local) socket.connect(host);
  else {
    socket.connect({ host: request.address ?? host, port, localAddress: options.localAddress });
    socket.setNoDelay(true);
    const { enableKeepAlive = true, keepAliveInitialDelay = KEEPALIVE_DELAY } = options;
    socket.once("connect", () => socket.setKeepAlive(enableKeepAlive, keepAliveInitialDelay));
  }
  const done = new Promise<Connection>((resolve, reject) => {
    connection.connect((error) => (error ? reject(error) : resolve(connection)));
  });
  return { done, stream: () => client.stream };
}

/** Opens a mysql2 connection to `request.host` and logs in, using the TLS mode in `request.target`. */
export async function loginMysql(request: ConnectRequest): Promise<Connection> {
  const { ssl, tlsVersions, serverPublicKeyFile, ...options } = (request.target.options ?? {}) as Options;
  delete options.sessionSql;
  delete options.strictMode;
  delete options.rewritesBatches;
  if (options.timezone) options.timezone = nearestDriverZone(options.timezone);
  const types = request.types as { typeCast: TypeCast } | undefined;
  if (types) options.typeCast = types.typeCast.bind(types);
  if (serverPublicKeyFile !== undefined) {
    options.serverPublicKey = await loadFile("server public key", serverPublicKeyFile, String);
  }
  const given =
    typeof ssl === "string" ? (require("mysql2") as Mysql2).ConnectionConfig.getSSLProfile(ssl) : ssl;
  return logIn(request, {
    start: (attempt) => start(request, options, attempt),
    // TLS mode "allow" first tries without TLS. An account with REQUIRE SSL then gets "access denied", just like a
    // wrong password, so retry with TLS. Modes that start with TLS need no such retry, because no account forbids TLS.
    mayWantOtherTransport: (error) =>
      request.target.tls?.mode === "allow" && hasErrno(error, [ACCESS_DENIED, SECURE_TRANSPORT_REQUIRED]),
    offersNoTls: (error) => hasCode(error, "HANDSHAKE_NO_SSL_SUPPORT"),
    ssl: { ...tlsVersions, ...given, key: given?.key },
  });
}
