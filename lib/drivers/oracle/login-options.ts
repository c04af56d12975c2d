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

/**
 * Options that must be written into the connect descriptor, because `getConnection` ignores them in both Thin and
 * Thick mode.
 */
const ALWAYS_IN_DESCRIPTOR: Record<string, Place> = {
  connectionClass: ["CONNECT_DATA", "POOL_CONNECTION_CLASS"],
};

/**
 * Options that must be written into the connect descriptor in Thick mode. Thick mode uses the Oracle Client library,
 * which reads these options only from the descriptor.
 */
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

/**
 * Options that only label the client in V$SESSION. If such an option is unsupported, dbpool warns instead of failing.
 */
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

/** Returns the reason why `oracledb` would ignore this option, or `undefined` if the option works. */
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
    // Omit a value of 0, to match Thin mode, which treats 0 as not set.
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
  /** Whether the URL sets `expire_time`. If it does, `oracledb` configures TCP keepalive, and dbpool does not. */
  setsKeepAlive: boolean;
  /** Whether the URL asks for a server process from the database's own pool (DRCP). */
  usesDrcp: boolean;
}

/**
 * @internal
 * Builds the options for `oracledb.getConnection` from the URL's options. Some options do not work in the installed
 * version or mode (Thin or Thick) of `oracledb`. Each such option causes an error or a warning.
 *
 * Retry options are removed, and the pool retries the login itself. A retry inside `oracledb` cannot be aborted, and
 * hides the original error.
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
  // Thick mode needs the timeout inside the connect descriptor. If dbpool could not find the alias in tnsnames.ora,
  // there is no descriptor to edit, so drop the timeout. The Oracle Client then resolves the alias, and the pool's own
  // `connectTimeout` still limits the login.
  if (isThick && isAlias(descriptor)) delete options.connectTimeout;
  const once = withoutRetries(descriptor);
  const complete = withEntries(
    once,
    entriesOf(options, isThick ? THICK_IN_DESCRIPTOR : ALWAYS_IN_DESCRIPTOR),
  );
  if (complete !== descriptor) options.connectString = complete;
  // SYSTEM means the system's trusted root certificates, which are the default anyway. Remove the option, because
  // older versions of `oracledb` would look for a folder named SYSTEM.
  if (options.walletLocation === "SYSTEM") delete options.walletLocation;
  return {
    options,
    wantsRetries: Boolean(retryCount) || once !== descriptor,
    setsKeepAlive: options.expireTime !== undefined || /\bEXPIRE_TIME\s*=/i.test(descriptor),
    usesDrcp: /(?:\bSERVER\s*=\s*|:)POOLED\b/i.test(descriptor),
  };
}
