import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../errors";
import type { UrlContext } from "../driver";
import { warnOfConflict } from "../url/url-parameters";
import {
  choice,
  count,
  file,
  flag,
  fromCode,
  milliseconds,
  orIgnored,
  seconds,
  text,
} from "../url/url-values";
import type { Reader } from "../url/url-values";
import { valueIn } from "./address";

const PRIVILEGES: Record<string, number | undefined> = { sysdba: 2, sysoper: 4, normal: undefined };
const asGiven: Reader = (value) => value;

/** Parses a duration in Oracle Net's format, where a bare number means seconds. Returns milliseconds. */
function netTime(value: unknown, context: UrlContext): number {
  const [, amount, unit = ""] = /^(.*?)\s*(ms|sec|s|min)?$/is.exec(text(value) ?? "") ?? [];
  if (unit.toLowerCase() === "ms") return milliseconds(amount, context);
  return seconds(amount, context) * (unit.toLowerCase() === "min" ? 60 : 1);
}

/** Parses a duration in JDBC's format, where a bare number means milliseconds. Returns milliseconds. */
function jdbcTime(value: unknown, context: UrlContext): number {
  return /(s|sec|min)\s*$/i.test(text(value) ?? "") ? netTime(value, context) : milliseconds(value, context);
}

/**
 * Parses OUTBOUND_CONNECT_TIMEOUT, and returns milliseconds. Some configuration files give this value in seconds, and
 * others in milliseconds. A number under 1000 without a unit is read as seconds: "30" must mean 30 seconds, because no
 * login could finish in 30 ms.
 */
function outboundTime(value: unknown, context: UrlContext): number {
  if (!/^\s*[1-9]\d{0,2}\s*$/.test(text(value) ?? "")) return jdbcTime(value, context);
  context.warn("is under 1000 and has no unit, so it is read as seconds; add ms or sec");
  return seconds(value, context);
}

/** Reads a wallet's location: a folder, JDBC's `(SOURCE=...(DIRECTORY=folder))`, or SYSTEM for the trusted roots. */
function wallet(value: unknown, context: UrlContext): string | undefined {
  const given = text(value) ?? "";
  return given.toUpperCase() === "SYSTEM" ? "SYSTEM" : file(valueIn(given, "DIRECTORY") ?? given, context);
}

/** Reads a name for V$SESSION. Characters that `oracledb` would refuse, such as a space, become underscores. */
function label(value: unknown): string | undefined {
  return text(value)?.replace(/[^\w<>/\\,.:;$+*#&!%?@-]|\\$/g, "_");
}

/** Validates `retry_delay` and then discards it, because the pool schedules retries with its own backoff. */
function checkedAndUnused(value: unknown, context: UrlContext): undefined {
  netTime(value, context);
}

function nativeEncryption(value: unknown): undefined {
  if (/required/i.test(text(value) ?? ""))
    throw new Error("cannot be REQUIRED: use tcps, or Thick mode with sqlnet.ora");
}

function noStream(): never {
  throw new Error("cannot be used on Oracle: oracledb opens its own sockets. Forward a local port instead");
}

/**
 * The supported Oracle URL parameters. Each row lists an `oracledb` option, the parser for its value, and its aliases
 * in Easy Connect and JDBC. `connectTimeout` has several rows, because its aliases use different units. A user may also
 * write the option's own name, which is parsed by the first matching row.
 */
// prettier-ignore
const OPTIONS: [option: string, read: Reader, ...aliases: string[]][] = [
  ["user", text],
  ["password", text],
  ["privilege", choice(PRIVILEGES), "internal_logon"],
  ["externalAuth", flag],
  ["configDir", file, "TNS_ADMIN", "oracle.net.tns_admin"],
  ["connectTimeout", netTime, "connect_timeout", "oracle.jdbc.loginTimeout"],
  ["connectTimeout", jdbcTime, "oracle.net.CONNECT_TIMEOUT"],
  ["connectTimeout", outboundTime, "oracle.net.OUTBOUND_CONNECT_TIMEOUT"],
  ["transportConnectTimeout", netTime, "transport_connect_timeout"],
  ["retryCount", count, "retry_count"],
  ["retryDelay", checkedAndUnused, "retry_delay"],
  ["socketTimeout", milliseconds, "oracle.jdbc.ReadTimeout", "oracle.net.READ_TIMEOUT"],
  ["expireTime", count, "expire_time"],
  ["stmtCacheSize", count, "oracle.jdbc.implicitStatementCacheSize"],
  ["fetchArraySize", count, "defaultRowPrefetch", "oracle.jdbc.defaultRowPrefetch"],
  ["walletLocation", wallet, "wallet_location", "my_wallet_directory", "oracle.net.wallet_location"],
  ["walletPassword", text, "wallet_password", "oracle.net.wallet_password"],
  ["walletContent", text],
  ["sslServerDNMatch", flag, "ssl_server_dn_match", "oracle.net.ssl_server_dn_match"],
  ["sslServerCertDN", text, "ssl_server_cert_dn", "oracle.net.ssl_server_cert_dn"],
  ["sslAllowWeakDNMatch", flag, "ssl_allow_weak_dn_match"],
  ["useSNI", flag, "use_sni"],
  ["httpsProxy", text, "https_proxy", "oracle.net.httpsProxyHost"],
  ["httpsProxyPort", count, "https_proxy_port", "oracle.net.httpsProxyPort"],
  ["sdu", count],
  ["networkCompression", flag, "compression", "oracle.net.networkCompression"],
  ["connectionIdPrefix", text, "connection_id_prefix", "oracle.net.connectionIdPrefix"],
  ["edition", text, "oracle.jdbc.editionName"],
  ["program", label, "v$session.program"],
  ["machine", label, "v$session.machine"],
  ["osUser", label, "v$session.osuser"],
  ["terminal", text, "v$session.terminal"],
  ["driverName", text],
  ["accessToken", asGiven],
  ["accessTokenConfig", asGiven],
  ["tokenAuthConfigOci", orIgnored(fromCode("object"))],
  ["tokenAuthConfigAzure", orIgnored(fromCode("object"))],
  ["connectionClass", text, "oracle.jdbc.DRCPConnectionClass"],
  ["events", orIgnored(flag)],
  ["appContext", asGiven],
  ["stream", noStream],
  ["oracle.net.encryption_client", nativeEncryption, "oracle.net.crypto_checksum_client"],
];

/**
 * @internal
 * Converts URL parameters and `prop` keys into options, with durations in milliseconds. If an option is given twice,
 * the last value wins.
 */
export function readProperties(entries: [string, unknown][], context: UrlContext): Record<string, unknown> {
  const options: Record<string, unknown> = {};
  let afterPassword = false;
  for (const [name, given] of entries) {
    const [option, read] =
      OPTIONS.find(([own, , ...aliases]) =>
        [own, ...aliases].some((known) => known.toLowerCase() === name.toLowerCase()),
      ) ?? [];
    if (!option || !read) {
      // If the unknown parameter follows a password, leave the parameter's name out of the warning. The name may really
      // be the rest of a password that contains an unquoted "&".
      context.warn(
        `unknown parameter ${afterPassword ? "after a password" : JSON.stringify(name)} is ignored`,
      );
      continue;
    }
    afterPassword = /password/i.test(option);
    let value: unknown;
    try {
      const named = { ...context, warn: (message: string) => context.warn(`${name} ${message}`) };
      value = given === undefined || given === null ? undefined : read(given, named);
    } catch (error) {
      throw new Error(`${name} ${messageOf(error)}`, { cause: error });
    }
    if (value === undefined) continue;
    if (option in options && !isDeepStrictEqual(options[option], value)) warnOfConflict(name, context);
    options[option] = value;
  }
  return options;
}

/** @internal Splits a user name in JDBC's form `sys as sysdba` into the user and the privilege. */
export function splitPrivilege(user: string | undefined): { user?: string; privilege?: number } {
  const [, name, role] = /^(\S+)\s+as\s+(sysdba|sysoper)$/i.exec(user ?? "") ?? [];
  return role ? { user: name, privilege: PRIVILEGES[role.toLowerCase()] } : { user };
}
