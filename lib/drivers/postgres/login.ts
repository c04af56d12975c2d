import type { Socket } from "node:net";
import { userInfo } from "node:os";
import type { Client, ClientConfig } from "pg";
import { hasCode, ignore, messageOf } from "../../errors";
import type { ConnectRequest } from "../driver";
import { KEEPALIVE_DELAY, logIn } from "../login";
import type { Attempt, Handshake } from "../login";
import { isTlsFailure, LOGIN_REFUSED, refusal } from "../tls-options";
import type { SslObject } from "../tls-settings";

type Options = Omit<ClientConfig, "ssl"> & { ssl?: SslObject; requireChannelBinding?: boolean };

/** The private parts of pg that a login touches. */
interface Internals {
  ssl: unknown;
  saslSession?: { mechanism: string } | null;
  connectionParameters: object;
  connection: NodeJS.EventEmitter & { stream: Socket; ssl: unknown; attachListeners(stream: Socket): void };
}

// Authorization, password, database, CONNECT privilege; then start-up options that the server rejects.
const REFUSED_STATES = ["28000", "28P01", "3D000", "42501", "42704", "42601", "22023", "55P02", "0A000"];
// PgBouncer gives all its errors the state 08P01.
const REFUSED_BY_POOLER =
  /authentication failed|no such (database|user)|unsupported startup parameter|SSL required/i;
const UNBOUND = "channelBinding=require, but the server did not offer SCRAM with channel binding";

function offersNoTls(error: unknown): boolean {
  return messageOf(error) === "The server does not support SSL connections";
}

/** Whether a failed login will fail again as it is. Not for the errors of statements. */
export function isRefusedLogin(error: unknown): boolean {
  if ([LOGIN_REFUSED, ...REFUSED_STATES].some((code) => hasCode(error, code))) return true;
  if (hasCode(error, "08P01")) return REFUSED_BY_POOLER.test(messageOf(error));
  return isTlsFailure(error) || offersNoTls(error) || messageOf(error).startsWith("SASL: ");
}

/** pg gives up when the server declines TLS. The protocol lets the same socket go on, which saves a connect. */
function goOnWithoutTls(client: Internals, socket: Socket): void {
  const [negotiate] = socket.listeners("data") as ((answer: Buffer) => void)[];
  socket.removeAllListeners("data").once("data", (answer: Buffer) => {
    if (answer.toString() !== "N") return negotiate?.(answer);
    client.ssl = client.connection.ssl = false;
    client.connection.attachListeners(socket);
    client.connection.emit("sslconnect");
  });
}

function start(
  { target, host }: ConnectRequest,
  { credentials, socket, tls, tlsIsOptional }: Attempt,
): Handshake<Client> {
  const pg = require("pg") as typeof import("pg");
  const { requireChannelBinding, ...options } = (target.options ?? {}) as Options;
  const user =
    credentials.user === undefined || credentials.user === "" ? userInfo().username : credentials.user;
  let bound = false;

  // pg fills each field that is missing or empty from PG* variables, and a missing password from ~/.pgpass.
  const client = new pg.Client({
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEPALIVE_DELAY,
    sslnegotiation: "postgres",
    ...options,
    ...host,
    user,
    database: target.database ?? user,
    password: () => {
      if (requireChannelBinding && !bound) throw refusal(UNBOUND);
      if (!credentials.password) throw refusal("the server asks for a password, and the pool has none");
      return credentials.password;
    },
    ssl: tls ?? false,
    stream: () => socket,
    connectionTimeoutMillis: 0,
  });
  const internals = client as unknown as Internals;
  Object.assign(internals.connectionParameters, {
    options: options.options,
    application_name: options.application_name,
    replication: undefined,
  });
  client.on("error", ignore);
  internals.connection.once("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    bound = "encrypted" in internals.connection.stream && mechanisms.includes("SCRAM-SHA-256-PLUS");
  });

  const done = client.connect().then(() => {
    // A server that skips the last step has not proved that it knows the password.
    if (requireChannelBinding && (!bound || internals.saslSession !== null)) throw refusal(UNBOUND);
    return client;
  });
  if (tls && tlsIsOptional) goOnWithoutTls(internals, socket);
  return { done, stream: () => internals.connection.stream };
}

export function loginPostgres(request: ConnectRequest): Promise<Client> {
  return logIn(request, {
    start: (attempt) => start(request, attempt),
    // The state of "no pg_hba.conf entry", which `hostssl` and `hostnossl` lines lead to.
    mayWantOtherTransport: (error) => hasCode(error, "28000") || messageOf(error) === "SSL required",
    offersNoTls,
    ssl: (request.target.options as Options | undefined)?.ssl,
  });
}
