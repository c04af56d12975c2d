import { resolve } from "node:path";
import type { ConnectRequest } from "../driver";
import { refusal } from "../tls-options";
import { isAlias } from "./address";
import { withEntries, withoutRetries } from "./descriptor";
import type { Entry } from "./descriptor";
import type { OracleModule } from "./oracledb";
import { lookUpAlias } from "./tnsnames";

type Options = Record<string, unknown>;
/** Where an option goes in a descriptor: the section, and the names that the option has there. */
type Place = [section: Entry["section"], ...names: Entry["names"]];

/** Options that must be written into the descriptor, since `getConnection` ignores them in both modes. */
const ALWAYS_IN_DESCRIPTOR: Record<string, Place> = {
  connectionClass: ["CONNECT_DATA", "POOL_CONNECTION_CLASS"],
};

/** Options that Thick mode needs in the descriptor, since the Oracle Client reads them nowhere else. */
const THICK_IN_DESCRIPTOR: Record<string, Place> = {
  ...ALWAYS_IN_DESCRIPTOR,
  connectTimeout: ["DESCRIPTION", "CONNECT_TIMEOUT"],
  transportConnectTimeout: ["DESCRIPTION", "TRANSPORT_CONNECT_TIMEOUT"],
  expireTime: ["DESCRIPTION", "EXPIRE_TIME"],
  sdu: ["DESCRIPTION", "SDU"],
  useSNI: ["DESCRIPTION", "USE_SNI"],
  networkCompression: ["DESCRIPTION", "COMPRESSION"],
  httpsProxy: ["ADDRESS", "HTTPS_PROXY"],
  httpsProxyPort: ["ADDRESS", "HTTPS_PROXY_PORT"],
  connectionIdPrefix: ["CONNECT_DATA", "CONNECTION_ID_PREFIX"],
  walletLocation: ["SECURITY", "MY_WALLET_DIRECTORY", "WALLET_LOCATION"],
  sslServerDNMatch: ["SECURITY", "SSL_SERVER_DN_MATCH", "TLS_SERVER_DN_MATCH"],
  sslServerCertDN: ["SECURITY", "SSL_SERVER_CERT_DN", "TLS_SERVER_CERT_DN"],
  sslAllowWeakDNMatch: ["SECURITY", "SSL_ALLOW_WEAK_DN_MATCH", "TLS_ALLOW_WEAK_DN_MATCH"],
};

/** Options that only name the client in V$SESSION. If one cannot be applied, a warning is enough. */
const LABELS = ["program", "machine", "osUser", "terminal", "driverName"];

/** The first `oracledb.version` whose Thin mode knows each option. Earlier versions ignore the option in silence. */
const THIN_SINCE: Record<string, number> = {
  walletContent: 60600,
  ...Object.fromEntries(LABELS.map((label) => [label, 60700])),
  edition: 60800,
  networkCompression: 60800,
  useSNI: 60800,
};
const ANY_MODE_SINCE: Record<string, number> = {
  tokenAuthConfigOci: 60800,
  tokenAuthConfigAzure: 60800,
  appContext: 60900,
};

/** Says why `oracledb` would ignore this option, or gives nothing if the option works. */
function obstacle(name: string, value: unknown, { thin, version }: OracleModule): string | undefined {
  const isThick = thin === false;
  const since = ANY_MODE_SINCE[name] ?? (isThick ? undefined : THIN_SINCE[name]);
  if (since !== undefined && version < since) return `needs oracledb 6.${(since - 60000) / 100} or later`;
  if (!isThick) return undefined;
  if (LABELS.includes(name)) return "has no effect in Thick mode";
  if (name === "walletPassword" || name === "walletContent") {
    return "cannot be used in Thick mode: give walletLocation alone, a folder with cwallet.sso";
  }
  // `initOracleClient` stores its configDir in TNS_ADMIN, so a pool that names the same folder is fine.
  const { TNS_ADMIN } = process.env;
  if (name === "configDir" && (!TNS_ADMIN || resolve(TNS_ADMIN) !== value)) {
    return "(TNS_ADMIN) cannot be set for one pool in Thick mode: give it to oracledb.initOracleClient()";
  }
  return undefined;
}

function entriesOf(options: Options, places: Record<string, Place>): Entry[] {
  return Object.entries(places).flatMap(([option, [section, ...names]]) => {
    const value = options[option] as string | number | boolean | undefined;
    // Leave a 0 out, since Thin mode too treats it as not given.
    if (value === undefined || value === 0) return [];
    if (typeof value === "boolean") return { section, names, value: value ? "ON" : "OFF" };
    return { section, names, value: String(value) };
  });
}

/** @internal The options for `getConnection`, and what the URL says about the connection. */
export interface Login {
  options: Options;
  /** Whether the URL has a positive `retry_count`. */
  wantsRetries: boolean;
  /** Whether the URL has an `expire_time`, which then decides on TCP keepalive. */
  setsKeepAlive: boolean;
  /** Whether the URL asks for a server process from the database's own pool (DRCP). */
  usesDrcp: boolean;
}

/**
 * @internal
 * Fits the URL's options to the mode and version of `oracledb`, and reports each option that would be ignored.
 * Retries are taken out and left to the pool, because those of `oracledb` cannot be stopped and hide their cause.
 */
export async function loginOptions(oracledb: OracleModule, request: ConnectRequest): Promise<Login> {
  const { retryCount, ...options } = request.target.options ?? {};
  for (const [name, value] of Object.entries(options)) {
    const reason = value === false ? undefined : obstacle(name, value, oracledb);
    if (reason === undefined) continue;
    if (!LABELS.includes(name)) throw refusal(`${name} ${reason}`);
    request.warn?.(`${name} ${reason}`);
  }

  const given = options.connectString as string;
  const directory = (options.configDir as string | undefined) ?? process.env.TNS_ADMIN;
  const descriptor = (isAlias(given) && directory ? await lookUpAlias(given, directory) : undefined) ?? given;
  const isThick = oracledb.thin === false;
  // An alias that only the Oracle Client can find has no descriptor to add to. The pool's connectTimeout still applies.
  if (isThick && isAlias(descriptor)) delete options.connectTimeout;
  const once = withoutRetries(descriptor);
  const complete = withEntries(
    once,
    entriesOf(options, isThick ? THICK_IN_DESCRIPTOR : ALWAYS_IN_DESCRIPTOR),
  );
  if (complete !== descriptor) options.connectString = complete;
  // SYSTEM means the trusted roots, which are the default. Older versions of `oracledb` would look for such a folder.
  if (options.walletLocation === "SYSTEM") delete options.walletLocation;
  return {
    options,
    wantsRetries: Boolean(retryCount) || once !== descriptor,
    setsKeepAlive: options.expireTime !== undefined || /\bEXPIRE_TIME\s*=/i.test(descriptor),
    usesDrcp: /(?:\bSERVER\s*=\s*|:)POOLED\b/i.test(descriptor),
  };
}
