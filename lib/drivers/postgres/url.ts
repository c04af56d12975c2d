import type { Host, Target, TlsSettings, UrlContext } from "../driver";
import { checkedTls, isAtLeast, withSslObject } from "../url/tls-settings";
import type { TlsMode } from "../url/tls-settings";
import { compact } from "../url/url-parameters";
import { completeHosts } from "../url/url-parts";
import { POSTGRES_PARAMETERS } from "./parameters";
import type { PostgresValues } from "./parameters";

export const POSTGRES_URL = /^\s*(?:jdbc:postgresql:|postgres(?:ql)?:(?=\/\/))/i;

const SESSION_OPTIONS = [
  "options",
  "statement_timeout",
  "lock_timeout",
  "idle_in_transaction_session_timeout",
];

/**
 * Removes the leading "//" from `rest`, which is a URL without its scheme. The JDBC forms `jdbc:postgresql:database`
 * and `jdbc:postgresql:/` have no "//" and no host. For those two, the results are "/database" and "/".
 */
function afterSlashes(rest: string): string {
  if (rest.startsWith("//")) return rest.slice(2);
  if (/^[^?]*:/.test(rest)) throw new Error('the URL needs "//" before its host');
  return rest.startsWith("/") ? rest : `/${rest}`;
}

/**
 * Returns the URL's hosts. The path of a Unix socket, such as `/tmp/.s.PGSQL.5432`, is split into its folder and its
 * port, because pg expects them separately.
 */
function hostsOf(values: PostgresValues): Host[] {
  const socket = values.socketFactoryArg;
  return completeHosts(socket?.startsWith("/") ? [{ host: socket }] : values.host, values.port, 5432).map(
    (host) => {
      const [, folder, port] = /^(\/.*)\/\.s\.PGSQL\.(\d+)$/.exec(host.host) ?? [];
      return folder === undefined ? host : { host: folder, port: Number(port) };
    },
  );
}

/** Works out the TLS mode from the parameters of libpq, the JDBC driver and pg, which overlap. */
function modeOf({ ssl, sslmode, sslfactory, sslrootcert }: PostgresValues, jdbc: boolean): TlsMode {
  if (typeof ssl === "object") return withSslObject(sslmode, ssl, "verify-full");
  if (sslfactory === "trusting") {
    if (sslmode && isAtLeast(sslmode, "verify-ca")) {
      throw new Error(`sslfactory verifies nothing, but sslmode is ${sslmode}; keep one`);
    }
    return sslmode ?? (ssl ? "require" : "prefer");
  }
  if (sslmode === undefined && ssl) return "verify-full";
  // In a JDBC URL, `ssl=false` means the same as omitting `ssl`. In other URLs it disables TLS.
  const mode = sslmode ?? (ssl === false && !jdbc ? "disable" : undefined);
  // `sslrootcert=system` trusts the public CAs. Anyone can get a certificate from a public CA, so the host name must be
  // verified too.
  if (sslrootcert === "system" && (mode ?? "require") === "require") return "verify-full";
  // libpq verifies the certificate whenever a CA is given. The JDBC driver does so only if `sslmode` asks for it.
  if (!jdbc && sslrootcert !== undefined && (mode ?? "require") === "require") return "verify-ca";
  return mode === "require" && sslfactory === "verifying" ? "verify-ca" : (mode ?? "prefer");
}

/**
 * Reads the URL parameters `schema` and `currentSchema`. `schema` comes from Prisma, and is normally a single
 * case-sensitive name. `currentSchema` is a search path in SQL syntax, such as `app,public`. A `schema` value that
 * contains commas or quotes is also treated as a search path.
 */
function schemaOf(
  { schema, currentSchema }: PostgresValues,
  jdbc: boolean,
  context: UrlContext,
): { name?: string; searchPath?: string } {
  if (currentSchema !== undefined && schema !== undefined && schema !== currentSchema) {
    context.warn("schema and currentSchema differ; currentSchema counts");
  }
  if (currentSchema !== undefined || schema === undefined) return { searchPath: currentSchema };
  if (/[",]/.test(schema) || (jdbc && schema !== schema.toLowerCase())) return { searchPath: schema };
  return { name: schema, searchPath: `"${schema}"` };
}

/**
 * Collects the session state that the URL asks for, such as a schema or timeouts.
 *
 * The URL parameter `pgbouncer=true` normally turns on `pooler=transaction`. But a transaction pooler cannot keep
 * session settings such as `statement_timeout`. If the URL has such a setting, `pgbouncer=true` only turns off the
 * statement cache.
 */
function sessionOf(
  values: PostgresValues,
  options: Record<string, unknown>,
  jdbc: boolean,
  context: UrlContext,
): Pick<Target, "settings" | "sessionParameters"> & { searchPath?: string } {
  const readOnly = (values.readOnlyMode ?? "always") === "always" ? values.readOnly : undefined;
  const { name, searchPath } = schemaOf(values, jdbc, context);
  const sessionParameters = SESSION_OPTIONS.filter((option) => options[option]);
  const needingSession = readOnly ? [...sessionParameters, "readOnly"] : sessionParameters;

  // Do not return the pool's `schema` setting here, because `pooler=transaction` forbids that setting. Instead, the
  // login code checks that the session has the right search path.
  if (values.pgbouncer && needingSession.length === 0) {
    return { settings: { pooler: "transaction", readOnly }, sessionParameters, searchPath };
  }
  if (values.pgbouncer) {
    context.warn(
      `pgbouncer only turns the statement cache off, as pooler=transaction cannot keep ${needingSession.join(", ")}`,
    );
  }
  const settings = { readOnly, schema: name, ...(values.pgbouncer && { cache: false }) };
  if (name === undefined && searchPath !== undefined) sessionParameters.push("currentSchema");
  // Return `searchPath` too, so that the login sends it as a start-up parameter. This guards against a pooler that the
  // user has not declared. Such a pooler would silently lose a SET, but it rejects the start-up parameter with an
  // error.
  return { settings, sessionParameters, searchPath };
}

/** Translates URL parameters into the pool settings that they imply. */
function settingsOf(values: PostgresValues): Target["settings"] {
  const { prepareThreshold, preparedStatementCacheQueries: cacheSize, preferQueryMode } = values;
  const limits = [values.connectTimeout, values.loginTimeout, values.connectionTimeoutMillis];
  const positive = limits.filter((limit): limit is number => Boolean(limit));
  const isCacheOff = prepareThreshold === 0 || cacheSize === 0 || preferQueryMode === false;
  return {
    connectTimeout:
      positive.length > 0 ? Math.min(...positive) : (values.connectTimeout ?? values.connectionTimeoutMillis),
    cache: isCacheOff ? false : undefined,
    autoPrepare: prepareThreshold && !isCacheOff ? true : undefined,
    cacheSize,
    // Ignore `connection_limit=0`, because `maxSize=0` would mean an unlimited pool.
    maxSize: values.connection_limit === 0 ? undefined : values.connection_limit,
    connectionTimeout: values.pool_timeout,
  };
}

/** Parses a `jdbc:postgresql:` or `postgres://` URL, together with the pool's `prop.X` keys. */
export function parsePostgresUrl(
  url: string,
  properties: Readonly<Record<string, unknown>>,
  context: UrlContext,
): Target {
  if (!POSTGRES_URL.test(url)) throw new Error("the URL must start with jdbc:postgresql: or postgres://");
  const jdbc = /^\s*jdbc:/i.test(url);
  const text = afterSlashes(url.replace(POSTGRES_URL, "").trim());
  const { values, options } = POSTGRES_PARAMETERS.read({ text, plusIsSpace: jdbc }, properties, context);

  const { settings, sessionParameters, searchPath } = sessionOf(values, options, jdbc, context);
  if (searchPath !== undefined) options.searchPath = searchPath;
  if (values.readOnly && values.readOnlyMode === "transaction") options.readOnlyTransactions = true;
  if (values.requireAuth) options.requireAuth = values.requireAuth;
  if (typeof values.ssl === "object") options.ssl = values.ssl;
  if (values.keepalives_idle) options.keepAliveInitialDelayMillis ??= values.keepalives_idle;
  if (values.channelBinding) options.enableChannelBinding = values.channelBinding !== "disable";
  if (values.channelBinding === "require") options.requireChannelBinding = true;

  const tls: TlsSettings = {
    // `ssl: false` given in code turns TLS off, as it does in pg, even with a JDBC URL.
    mode: modeOf(values, jdbc && !(properties.ssl === false && values.ssl === false)),
    caFile: values.sslrootcert === "system" ? undefined : values.sslrootcert,
    certFile: values.sslcert,
    keyFile: values.sslkey,
    passphrase: values.sslpassword,
  };
  if (options.sslnegotiation === "direct" && !isAtLeast(tls.mode, "require")) {
    throw new Error("sslnegotiation=direct needs sslmode=require or stricter");
  }

  return compact({
    hosts: hostsOf(values),
    database: values.database ?? values.user,
    user: values.user,
    password: values.password,
    role: values.targetServerType,
    loadBalance: values.loadBalanceHosts ?? values.load_balance_hosts,
    tls: checkedTls(tls, context),
    settings: compact({ ...settingsOf(values), ...settings }),
    socketTimeout: values.socketTimeout === 0 ? undefined : values.socketTimeout,
    sessionParameters,
    options,
  });
}
