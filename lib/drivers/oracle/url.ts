import type { Credentials, Target, UrlContext } from "../driver";
import { warnOfConflict } from "../url/url-parameters";
import { hostsIn, isAlias, toDescriptor, valueIn } from "./address";
import { readProperties } from "./properties";

/**
 * The default connect timeout per host, in milliseconds, when the URL lists several hosts. Without it, one
 * unresponsive host would use up the time allowed for the whole list.
 */
const TIMEOUT_FOR_EACH_HOST = 5000;
/**
 * The default `cacheSize` on Oracle, which matches the default of `oracledb`. Each cached statement keeps a cursor
 * open, so dbpool's usual default of 256 would use up most of a session's cursors.
 */
const STATEMENT_CACHE_SIZE = 30;

function splitCredentials(text: string): Credentials & { target: string } {
  const [, user, quoted, bare, target] = /^("[^"]*"|[^/@]*)(?:\/(?:"([^"]*)"|(.*)))?@(.*)$/s.exec(text) ?? [];
  if (target === undefined) throw new Error("the Oracle URL has no @ before the database");
  if (bare && /@.*=/s.test(bare)) {
    throw new Error("it is not clear where the Oracle URL's password ends: put it in double quotes");
  }
  return { user: user || undefined, password: quoted || bare || undefined, target };
}

/** Splits at the first `?` outside brackets. */
function splitQuery(target: string): [address: string, query: string] {
  let depth = 0;
  for (const { 0: token, index } of target.matchAll(/"[^"]*"|[()?]/g)) {
    if (token === "(") depth++;
    else if (token === ")" && --depth < 0) break;
    else if (token === "?" && depth === 0) return [target.slice(0, index).trim(), target.slice(index + 1)];
  }
  if (depth !== 0) throw new Error("the brackets in the Oracle URL do not match");
  return [target.trim(), ""];
}

/** Splits a URL's query into names and values. Oracle's values use double quotes, not percent-encoding. */
function readQuery(query: string): [string, string][] {
  const parameters = query.replaceAll("&amp;", "&").match(/(?:"[^"]*"|[^&])+/g) ?? [];
  return parameters.map((parameter) => {
    const [, name, value = ""] = /^\s*([\w.$]+)\s*=(.*)$/s.exec(parameter) ?? [];
    if (!name) throw new Error("the Oracle URL has a parameter that is not name=value");
    return [name, value.trim().replace(/^"(.*)"$/s, "$1")];
  });
}

/** @internal Reads an Oracle JDBC URL and the `prop` keys. No error quotes the URL, since it may hold a password. */
export function parseUrl(
  url: string,
  properties: Readonly<Record<string, unknown>>,
  context: UrlContext,
): Target {
  const rest = /^jdbc:oracle:(?:thin|oci8?):(.*)$/is.exec(url.trim())?.[1];
  if (rest === undefined) throw new Error("an Oracle URL starts with jdbc:oracle:thin: or jdbc:oracle:oci:");
  const { target, ...login } = splitCredentials(rest);
  const [address, query] = splitQuery(target);
  if (/^ldaps?:/i.test(address))
    throw new Error("Oracle URLs that look the database up in LDAP are not supported");

  const parameters = [...Object.entries(properties), ...readQuery(query)];
  const isReady = isAlias(address) || address.startsWith("(");
  const connectString = isReady ? address : toDescriptor(address, parameters, context);
  // A tnsnames.ora alias is resolved only when connecting, so the real hosts are unknown here. Use the alias as the
  // host name.
  const hosts = isAlias(address) ? [{ host: address, port: 0 }] : hostsIn(connectString);
  const { user, password, socketTimeout, stmtCacheSize, ...options } = readProperties(parameters, context);
  if (login.user && user && login.user !== user) warnOfConflict("user", context);
  if (login.password && password && login.password !== password) warnOfConflict("password", context);

  // For an address such as `tcps://host/service`, `oracledb` verifies the name in the server's certificate by default.
  // For a connect descriptor it does not. dbpool has converted the address to a descriptor, so enable the check here.
  if (/^tcps:\/\//i.test(address)) options.sslServerDNMatch ??= true;
  if (hosts.length > 1) options.connectTimeout ??= TIMEOUT_FOR_EACH_HOST;
  // A CONNECT_TIMEOUT in the descriptor wins over the option, as it does in `oracledb`.
  const inDescriptor = valueIn(connectString, "CONNECT_TIMEOUT");
  const eachHost = (inDescriptor ? readProperties([["CONNECT_TIMEOUT", inDescriptor]], context) : options)
    .connectTimeout as number | undefined;
  for (const key of ["connectTimeout", "transportConnectTimeout"]) {
    // `oracledb` expects both timeouts in whole seconds, so convert them from milliseconds.
    if (key in options) options[key] = Math.ceil((options[key] as number) / 1000);
  }

  const settings: Target["settings"] = {
    cacheSize: (stmtCacheSize as number | undefined) ?? STATEMENT_CACHE_SIZE,
  };
  if (eachHost !== undefined) {
    settings.connectTimeout = hosts.length > 1 ? Math.ceil(eachHost / 1000) * 1000 * hosts.length : eachHost;
  }

  return {
    hosts,
    ownFailover: true,
    database: valueIn(connectString, "SERVICE_NAME") ?? valueIn(connectString, "SID"),
    user: login.user ?? (user as string | undefined),
    password: login.password ?? (password as string | undefined),
    settings,
    socketTimeout: socketTimeout === 0 ? undefined : (socketTimeout as number | undefined),
    options: { ...options, connectString },
  };
}
