import type { Target, TlsSettings, UrlContext } from "../../driver";
import { checkedTls, isAtLeast, withSslObject } from "../../url/tls-settings";
import type { TlsMode } from "../../url/tls-settings";
import { compact } from "../../url/url-parameters";
import { completeHosts } from "../../url/url-parts";
import { MYSQL_PARAMETERS } from "./parameters";
import type { MysqlValues } from "./parameters";

export const MYSQL_URL = /^\s*(?:jdbc:(?:mysql|mariadb):|(?:mysql|mariadb):(?=\/\/))/i;

const SUB_SCHEMES = ["loadbalance", "replication", "sequential", "failover", "aurora"];

/** The URL syntax to follow: "mysql" for Connector/J, "mariadb" for MariaDB's JDBC driver, and "node" for mysql2. */
type Dialect = "mysql" | "mariadb" | "node";

/** The TLS mode that older parameters, such as `useSSL` and `requireSSL`, ask for. */
function legacyMode(values: MysqlValues, dialect: Dialect): TlsMode | undefined {
  const { useSSL = values.ssl } = values;
  if (useSSL === false) return "disable";
  if (values.ssl === true || (useSSL === true && dialect === "mariadb")) {
    if (values.trustServerCertificate ?? values.verifyServerCertificate === false) return "require";
    return values.disableSslHostnameVerification ? "verify-ca" : "verify-full";
  }
  if (values.verifyServerCertificate) return "verify-ca";
  return values.requireSSL ? "require" : undefined;
}

function modeOf(values: MysqlValues, dialect: Dialect): TlsMode {
  const { ssl } = values;
  const named = values.sslMode ?? values.sslaccept ?? legacyMode(values, dialect);
  if (typeof ssl === "string") return withSslObject(named, {}, "verify-ca");
  if (typeof ssl === "object") {
    return withSslObject(
      ssl.verifyIdentity && named === "verify-ca" ? undefined : named,
      ssl,
      ssl.verifyIdentity ? "verify-full" : "verify-ca",
    );
  }
  if (named) return named;
  if (dialect === "node" && values.sslrootcert !== undefined) return "verify-ca";
  return dialect === "mariadb" ? "disable" : "prefer";
}

function tlsOf(values: MysqlValues, dialect: Dialect, context: UrlContext): TlsSettings {
  const { sslrootcert: caFile, sslcert: certFile, sslkey: keyFile, sslpassword: passphrase } = values;
  const mode = modeOf(values, dialect);
  if (values.trustStore !== undefined && caFile === undefined) {
    const problem =
      "trustCertificateKeyStoreUrl (trustStore) is a Java key store, which Node.js cannot read: " +
      "export the CA with keytool -exportcert -rfc, and name that file in sslrootcert";
    if (isAtLeast(mode, "verify-ca")) throw new Error(problem);
    context.warn(problem);
  }
  if (mode !== "disable" && /\.jks$/i.test(keyFile ?? "")) {
    throw new Error(
      "clientCertificateKeyStoreUrl (keyStore) is a JKS store, which Node.js cannot read: " +
        "convert it with keytool -importkeystore -deststoretype PKCS12",
    );
  }
  return checkedTls({ mode, caFile, certFile, keyFile, passphrase }, context);
}

/** Translates the URL parameters that mysql2 knows under another name, or in another form. */
function derivedOptions(values: MysqlValues): Record<string, unknown> {
  const { ssl, tlsVersions, connectionTimeZone: zone } = values;
  const charset = values.connectionCollation ?? values.characterEncoding;
  const flags = [...(values.flags ?? []), ...(values.useAffectedRows ? ["-FOUND_ROWS"] : [])];
  const variables = [...(values.sessionVariables ?? [])];
  if (values.forceConnectionTimeZoneToSession) {
    const local = `'${new Intl.DateTimeFormat().resolvedOptions().timeZone}'`;
    variables.unshift(`time_zone=${zone?.sql ?? local}`);
  }
  return compact({
    // Do not pass "utf8mb4" to mysql2. It is already the default charset, and passing it explicitly makes mysql2 choose
    // a different collation.
    charset: charset === "utf8mb4" ? undefined : charset,
    timezone: zone?.driver,
    flags: flags.length > 0 ? flags : undefined,
    ssl: typeof ssl === "boolean" ? undefined : ssl,
    tlsVersions,
    serverPublicKeyFile: values.serverRSAPublicKeyFile,
    strictMode: values.jdbcCompliantTruncation || undefined,
    rewritesBatches: values.rewriteBatchedStatements || undefined,
    sessionSql: variables.length > 0 ? `SET ${variables.join(", ")}` : undefined,
  });
}

/** Reads a `jdbc:mysql:`, `jdbc:mariadb:` or `mysql:` URL, with the pool's `prop.X` keys. */
export function parseMysqlUrl(
  url: string,
  properties: Readonly<Record<string, unknown>>,
  context: UrlContext,
): Target {
  const [, jdbc, vendor = "", sub, text] =
    /^(jdbc:)?(mysql|mariadb):(?:([\w-]+):)?\/\/(.*)$/is.exec(url.trim()) ?? [];
  if (text === undefined)
    throw new Error("the URL must start with jdbc:mysql://, jdbc:mariadb:// or mysql://");
  const subScheme = sub?.toLowerCase().replace("-", "");
  if (subScheme !== undefined && !SUB_SCHEMES.includes(subScheme)) {
    throw new Error(`the URL's sub-scheme must be one of ${SUB_SCHEMES.join(", ")}`);
  }
  const dialect = (jdbc ? vendor.toLowerCase() : "node") as Dialect;
  const { values, options } = MYSQL_PARAMETERS.read(
    { text, plusIsSpace: dialect === "mysql" },
    properties,
    context,
  );

  const { socketPath, prepStmtCacheSize: cacheSize } = values;
  const hosts = completeHosts(
    socketPath === undefined ? values.host : [{ host: socketPath }],
    values.port,
    3306,
  );
  const wantsPrimary = subScheme === undefined ? hosts.length > 1 : subScheme !== "loadbalance";
  return compact({
    hosts,
    database: values.database,
    user: values.user,
    password: values.password,
    role: values.targetServerType ?? (wantsPrimary ? "primary" : undefined),
    loadBalance: values.loadBalanceHosts ?? (subScheme === "loadbalance" || undefined),
    tls: tlsOf(values, dialect, context),
    settings: compact({
      connectTimeout: values.connectTimeout,
      cache: cacheSize === 0 ? false : undefined,
      cacheSize,
      maxSize: values.connection_limit === 0 ? undefined : values.connection_limit,
      connectionTimeout: values.pool_timeout,
    }),
    socketTimeout: values.socketTimeout === 0 ? undefined : values.socketTimeout,
    sessionParameters: (["sessionVariables", "forceConnectionTimeZoneToSession"] as const).filter(
      (name) => values[name],
    ),
    options: { ...options, ...derivedOptions(values) },
  });
}
