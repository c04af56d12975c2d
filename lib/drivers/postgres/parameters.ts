import { PG_POOL_OPTIONS } from "../../settings/driver-pool-options";
import { sslOption, tlsMode } from "../url/tls-settings";
import { ParameterTable } from "../url/url-parameters";
import type { Values } from "../url/url-parameters";
import {
  choice,
  count,
  dropped,
  file,
  flag,
  fromCode,
  milliseconds,
  orIgnored,
  poolOptions,
  refused,
  role,
  seconds,
  secret,
  text,
} from "../url/url-values";
import type { Reader } from "../url/url-values";
import { allowedMethods } from "./authentication";

const javaClass = refused("it names a Java class");

/** The parameters that dbpool reads itself, each with the function that parses its value. */
const translated = {
  targetServerType: role,
  loadBalanceHosts: flag,
  load_balance_hosts: choice({ disable: false, random: true }),
  socketFactory: (value: unknown) => {
    if (text(value)?.startsWith("org.newsclub.") === false)
      throw new Error("is not supported: it names a Java class");
  },
  socketFactoryArg: text,

  ssl: sslOption,
  sslmode: tlsMode,
  sslfactory: choice({
    "org.postgresql.ssl.LibPQFactory": "by mode",
    "org.postgresql.ssl.jdbc4.LibPQFactory": "by mode",
    "org.postgresql.ssl.DefaultJavaSSLFactory": "verifying",
    "org.postgresql.ssl.NonValidatingFactory": "trusting",
    NonValidatingFactory: "trusting",
  }),
  sslrootcert: ((value, context) => (value === "system" ? value : file(value, context))) as typeof file,
  sslcert: file,
  sslkey: file,
  sslpassword: secret,
  channelBinding: choice({ disable: "disable", prefer: "prefer", require: "require" }),
  requireAuth: (value: unknown) => {
    const list = text(value);
    return list === undefined ? undefined : allowedMethods(list);
  },

  connectTimeout: seconds,
  loginTimeout: seconds,
  connectionTimeoutMillis: milliseconds,
  socketTimeout: seconds,
  keepalives_idle: seconds,
  prepareThreshold: (value: unknown) => (String(value).trim() === "-1" ? 1 : count(value)),
  preparedStatementCacheQueries: count,
  preferQueryMode: choice({
    simple: false,
    extended: true,
    extendedForPrepared: true,
    extendedCacheEverything: true,
  }),
  readOnly: flag,
  readOnlyMode: orIgnored(choice({ ignore: "ignore", transaction: "transaction", always: "always" })),
  currentSchema: text,

  // The parameters of Prisma's URLs.
  schema: text,
  pgbouncer: orIgnored(flag),
  connection_limit: orIgnored(count),
  pool_timeout: orIgnored(seconds),

  pipeline: refused("set the pool's own pipeline key"),
  query_timeout: refused("it leaves the statement running; set the pool's queryTimeout"),
  connectionString: refused("give it as the pool's url"),
  connection: refused("the pool opens its own sockets"),
  replication: refused("a replication session cannot be pooled"),
  service: refused("service files are not read"),
  hostaddr: refused("give the address as the host"),
  sslcrl: refused("give the list as ssl.crl in code"),
  sslhostnameverifier: javaClass,
  sslpasswordcallback: javaClass,
  authenticationPluginClassName: refused("give the pool a password function or a decoder"),
  gssEncMode: (value: unknown) => {
    if (/require/i.test(String(value))) throw new Error("is not supported: pg has no GSSAPI encryption");
  },
  passfile: dropped("set the pool's passwordFile"),
  autosave: (value: unknown, context: Parameters<typeof file>[1]) =>
    dropped("a failed statement fails its transaction")(
      /^never$/i.test(String(value)) ? false : value,
      context,
    ),
  binary: dropped("pg's binary mode corrupts values"),
  Promise: dropped("the pool uses native promises"),
  ...poolOptions({ ...PG_POOL_OPTIONS, poolSize: "maxSize", log: "logfile" }),
  allowExitOnIdle: ((_value, context) =>
    dropped("an idle connection never keeps the process alive")(true, context)) as Reader<undefined>,
};

export type PostgresValues = Values<typeof translated>;

/** Every known parameter of a PostgreSQL URL. The parameters under `passed` are forwarded to pg as client options. */
export const POSTGRES_PARAMETERS = new ParameterTable({
  translated,
  passed: {
    application_name: text,
    fallback_application_name: text,
    options: text,
    statement_timeout: milliseconds,
    lock_timeout: milliseconds,
    idle_in_transaction_session_timeout: milliseconds,
    keepAlive: flag,
    keepAliveInitialDelayMillis: milliseconds,
    sslnegotiation: choice({ postgres: "postgres", direct: "direct" }),
    enableChannelBinding: flag,
    scramMaxIterations: count,
    types: fromCode("object"),
    stream: fromCode("function"),
  },
  aliases: {
    PGHOST: "host",
    PGPORT: "port",
    PGDBNAME: "database",
    ApplicationName: "application_name",
    tcpKeepAlive: "keepAlive",
    keepalives: "keepAlive",
    connect_timeout: "connectTimeout",
    target_session_attrs: "targetServerType",
    channel_binding: "channelBinding",
    require_auth: "requireAuth",
    search_path: "currentSchema",
    searchpath: "currentSchema",
  },
  ignored: `
    adaptiveFetch adaptiveFetchMaximum adaptiveFetchMinimum allowEncodingChanges assumeMinServerVersion
    binaryTransfer binaryTransferDisable binaryTransferEnable cachePrepStmts cancelSignalTimeout
    characterEncoding charSet cleanupSavepoints client_encoding compatible databaseMetadataCacheFields
    databaseMetadataCacheFieldsMiB defaultRowFetchSize disableColumnSanitiser escapeSyntaxCallMode
    groupStartupParameters gsslib gssResponseTimeout hideUnprivilegedObjects hostRecheckSeconds
    jaasApplicationName jaasLogin keepalives_count keepalives_interval kerberosServerName loggerFile
    loggerLevel logLevel logServerErrorDetail logUnclosedConnections maxResultBuffer maxSendBufferSize
    preparedStatementCacheSizeMiB prepStmtCacheSize prepStmtCacheSqlLimit protocolVersion
    quoteReturningIdentifiers receiveBufferSize reWriteBatchedInserts sendBufferSize
    sslcompression sslfactoryarg sslResponseTimeout sslsni sspiServiceClass stringtype tcpNoDelay
    unknownLength uselibpqcompat useServerPrepStmts useSpnego useUnicode xmlFactoryFactory`,
});
