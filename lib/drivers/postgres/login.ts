import type { Socket } from "node:net";
import { userInfo } from "node:os";
import type { Client, ClientConfig } from "pg";
import { hasCode, ignore, messageOf } from "../../errors";
import type { ConnectRequest, Target } from "../driver";
import { KEEPALIVE_DELAY, logIn } from "../login";
import type { Attempt, Handshake } from "../login";
import { assertPrivateFields } from "../private-fields";
import { isTlsFailure, LOGIN_REFUSED, refusal } from "../tls-options";
import { uninstrumented } from "../uninstrumented";
import type { SslObject } from "../url/tls-settings";
import { AuthenticationGuard } from "./authentication";
import type { AuthenticationRules } from "./authentication";
import type { Client as Internals } from "./internals";

type Options = Omit<ClientConfig, "ssl"> & AuthenticationRules & { ssl?: SslObject; searchPath?: string };

/** Says whether a login sends the URL's search path to the server, and whether it checks the path afterwards. */
interface SearchPathPlan {
  /** The path to send as a start-up parameter. */
  send?: string;
  /** The path that the session must have after the login. */
  verify?: string;
}

/**
 * The SQLSTATEs of login errors that a retry cannot fix. The first four mean a wrong role, a wrong password, an
 * unknown database and a missing CONNECT privilege. The rest mean invalid start-up options.
 */
const REFUSED_STATES = ["28000", "28P01", "3D000", "42501", "42704", "42601", "22023", "55P02", "0A000"];
/** PgBouncer gives all its errors the SQLSTATE 08P01, so its refusals are recognized by their messages. */
const REFUSED_BY_POOLER =
  /authentication failed|no such (database|user)|unsupported startup parameter|SSL required/i;

function offersNoTls(error: unknown): boolean {
  return messageOf(error) === "The server does not support SSL connections";
}

/** Whether a login error is permanent, so that retrying cannot help. The result is meaningful only for login errors. */
export function isRefusedLogin(error: unknown): boolean {
  if ([LOGIN_REFUSED, ...REFUSED_STATES].some((code) => hasCode(error, code))) return true;
  if (hasCode(error, "08P01")) return REFUSED_BY_POOLER.test(messageOf(error));
  return isTlsFailure(error) || offersNoTls(error) || messageOf(error).startsWith("SASL: ");
}

/**
 * Makes the login continue unencrypted, on the same socket, if the server declines TLS. By default pg fails the login
 * in that case, and retrying on a new socket would take longer.
 */
function goOnWithoutTls(client: Internals, socket: Socket): void {
  const [negotiate] = socket.listeners("data") as ((answer: Buffer) => void)[];
  assertPrivateFields("pg", {
    "a listener for the answer to SSLRequest": negotiate !== undefined,
  });
  socket.removeAllListeners("data").once("data", (answer: Buffer) => {
    if (answer.toString() !== "N") return negotiate?.(answer);
    client.ssl = client.connection.ssl = false;
    client.connection.attachListeners(socket);
    client.connection.emit("sslconnect");
  });
}

/**
 * Sends the search path as a start-up parameter, because start-up parameters survive a session reset. pg has no option
 * for the search path, so this function wraps pg's `getStartupConf`. Passing `options=-c search_path=...` would be
 * simpler, but proxies reject the `options` parameter.
 */
function sendSearchPath(client: Internals, searchPath: string): void {
  const { getStartupConf } = client;
  client.getStartupConf = () => ({ ...getStartupConf.call(client), search_path: searchPath });
}

/**
 * Maps each pg client to the settings that its server has reported in ParameterStatus messages. The server sends those
 * messages at login, and whenever one of the settings changes.
 */
export const reportedSettings = new WeakMap<object, Map<string, string>>();

function recordSettings(client: Internals): void {
  const settings = new Map<string, string>();
  reportedSettings.set(client, settings);
  client.connection.on("parameterStatus", (status: { parameterName: string; parameterValue: string }) =>
    settings.set(status.parameterName, status.parameterValue),
  );
}

class WrongSearchPathError extends Error {}

/**
 * Throws unless the session's `search_path` equals `wanted`. If `wanted` is a single schema name, it is also enough
 * that `current_schema()` returns that name.
 */
async function verifySearchPath(client: Client, wanted: string): Promise<void> {
  const { evenOnStandby } = require("./own-statements") as typeof import("./own-statements");
  const query = uninstrumented(Reflect.get(client, "query")).bind(client);
  const results = await evenOnStandby(
    (text) =>
      query<{ path: string; schema: string | null }>({ text, types: { getTypeParser: () => String } }),
    "SELECT current_setting('search_path') AS path, current_schema() AS schema",
  );
  const { path, schema } = [results].flat().at(-1)?.rows[0] ?? {};
  const isOnlyName = wanted === `"${schema}"` || wanted.toLowerCase() === schema;
  if (path !== wanted && !isOnlyName) throw new WrongSearchPathError(`the search_path is ${path}`);
}

/** Starts one attempt to log in, with a new pg client. */
function start(
  request: ConnectRequest,
  { credentials, socket, tls, tlsIsOptional }: Attempt,
  searchPath: SearchPathPlan,
): Handshake<Client> {
  const pg = require("pg") as typeof import("pg");
  const { target, host } = request;
  const options = (target.options ?? {}) as Options;
  const user =
    credentials.user === undefined || credentials.user === "" ? userInfo().username : credentials.user;

  // Give every option a value, because pg would otherwise fill a missing or empty option from the PG* environment
  // variables or ~/.pgpass.
  const client = new pg.Client({
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEPALIVE_DELAY,
    sslnegotiation: "postgres",
    ...options,
    host: request.address ?? host.host,
    port: host.port,
    user,
    database: target.database ?? user,
    password: () => {
      guard.assertMethodAllowed();
      if (!credentials.password) throw refusal("the server asks for a password, and the pool has none");
      return credentials.password;
    },
    types: (request.types as Options["types"]) ?? options.types,
    ssl: tls ?? false,
    stream: () => socket,
    connectionTimeoutMillis: 0,
  });
  const internals = client as unknown as Internals;
  const guard = new AuthenticationGuard(internals.connection, options);
  // Undo what pg may have read from PGOPTIONS, PGAPPNAME and PGREPLICATION.
  Object.assign(internals.connectionParameters, {
    options: options.options,
    application_name: options.application_name,
    replication: undefined,
  });
  if (searchPath.send !== undefined) sendSearchPath(internals, searchPath.send);
  recordSettings(internals);
  client.on("error", ignore);

  const done = client.connect().then(async () => {
    guard.assertSatisfied();
    if (searchPath.verify !== undefined) await verifySearchPath(client, searchPath.verify);
    return client;
  });
  // Prevent an unhandled rejection: if `goOnWithoutTls` below throws, nobody will await `done`.
  done.catch(ignore);
  if (tls && tlsIsOptional) goOnWithoutTls(internals, socket);
  return { done, stream: () => internals.connection.stream };
}

function logInWith(request: ConnectRequest, searchPath: SearchPathPlan): Promise<Client> {
  return logIn(request, {
    start: (attempt) => start(request, attempt, searchPath),
    // Error 28000 covers "no pg_hba.conf entry". The server returns that error if pg_hba.conf requires TLS (`hostssl`)
    // or forbids TLS (`hostnossl`), and this attempt did the opposite.
    mayWantOtherTransport: (error) => hasCode(error, "28000") || messageOf(error) === "SSL required",
    offersNoTls,
    ssl: (request.target.options as Options | undefined)?.ssl,
  });
}

/**
 * Logs in through a pooler, and makes sure that the session has `searchPath`. There are up to two attempts:
 * 1. Log in without sending the path. The role's default path often matches already, as with `schema=public`.
 * 2. If the default does not match, log in again and send the path as a start-up parameter.
 *
 * Both attempts query the actual path afterwards, because a pooler may reject, apply or silently ignore the parameter.
 */
async function logInThroughPooler(request: ConnectRequest, searchPath: string): Promise<Client> {
  try {
    return await logInWith(request, { verify: searchPath });
  } catch (error) {
    if (!(error instanceof WrongSearchPathError)) throw error;
  }
  try {
    return await logInWith(request, { send: searchPath, verify: searchPath });
  } catch (error) {
    if (!(error instanceof WrongSearchPathError) && !isRefusedLogin(error)) throw error;
    const advice = `run ALTER ROLE ... SET search_path = ${searchPath}`;
    throw refusal(`the pooler does not keep the URL's schema (${advice})`, error);
  }
}

/**
 * The pools that have already checked the installed pg with `checkInternals`. Each pool is represented by its parsed
 * URL, and runs the check once, before its first login.
 */
const checkedTargets = new WeakSet<Target>();

function checkPg(target: Target): void {
  if (checkedTargets.has(target)) return;
  try {
    (require("./check-internals") as typeof import("./check-internals")).checkInternals();
  } catch (error) {
    if (!process.env.NODE_PG_FORCE_NATIVE) throw error;
    throw refusal("dbpool needs pg's JavaScript client, not pg-native: unset NODE_PG_FORCE_NATIVE");
  }
  checkedTargets.add(target);
}

/** Resolves with a pg client that is logged in to the request's host. */
export async function loginPostgres(request: ConnectRequest): Promise<Client> {
  checkPg(request.target);
  const { searchPath } = (request.target.options ?? {}) as Options;
  if (searchPath !== undefined && request.pooler === "transaction")
    return logInThroughPooler(request, searchPath);
  return logInWith(request, { send: searchPath });
}
