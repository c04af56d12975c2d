import { MYSQL2_POOL_OPTIONS } from "../../../settings/driver-pool-options";
import { sslOption, tlsMode } from "../../url/tls-settings";
import { ParameterTable } from "../../url/url-parameters";
import type { Values } from "../../url/url-parameters";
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
  toFlag,
} from "../../url/url-values";
import type { Reader } from "../../url/url-values";
import { assignments, attributes, collation, encoding, timeZone, tlsVersions } from "../values/values";

const javaClass = dropped("it names a Java class");
const rowShape = refused("the pool returns rows as plain objects");

function list(value: unknown): string[] {
  const items = Array.isArray(value) ? value.map(String) : (text(value) ?? "").split(",");
  return items.map((item) => item.trim().toUpperCase()).filter((item) => item !== "");
}

/** The parameters that the driver reads itself. Those under `passed`, below, go to mysql2 unchanged. */
const translated = {
  targetServerType: role,
  loadBalanceHosts: flag,
  socketPath: file,
  socketFactory: (value: unknown) => {
    if (/^(?!org\.newsclub\.|.*\.StandardSocketFactory$)./.test(text(value) ?? "")) {
      throw new Error("is not supported: it names a Java class");
    }
  },

  ssl: (value: unknown) => (value === "Amazon RDS" ? value : sslOption(value)),
  sslMode: tlsMode,
  sslaccept: choice({ strict: "verify-full", accept_invalid_certs: "require" }),
  useSSL: flag,
  requireSSL: flag,
  verifyServerCertificate: flag,
  trustServerCertificate: flag,
  disableSslHostnameVerification: flag,
  sslrootcert: file,
  sslcert: file,
  sslkey: file,
  sslpassword: secret,
  trustStore: text,
  trustStorePassword: secret,
  tlsVersions,
  serverRSAPublicKeyFile: file,

  connectTimeout: milliseconds,
  socketTimeout: milliseconds,
  connection_limit: orIgnored(count),
  pool_timeout: orIgnored(seconds),
  prepStmtCacheSize: count,
  characterEncoding: encoding,
  connectionCollation: collation,
  connectionTimeZone: timeZone,
  forceConnectionTimeZoneToSession: flag,
  sessionVariables: assignments,
  jdbcCompliantTruncation: flag,
  rewriteBatchedStatements: flag,
  useAffectedRows: flag,
  flags: list,

  pipelining: refused("set the pool's own pipeline key"),
  rowsAsArray: rowShape,
  nestTables: rowShape,
  uri: refused("give it as the pool's url"),
  isServer: refused("the pool opens client connections"),
  pool: refused("the connection belongs to this pool"),
  debug: dropped("it prints logins and parameters; set the pool's own debug key"),
  createDatabaseIfNotExist: dropped("create the database beforehand"),
  initSql: dropped("set the pool's own initSql key"),
  transactionIsolation: dropped("set the pool's own isolation key"),
  autocommit: ((value, context) =>
    dropped("set the pool's own autoCommit key")(!flag(value), context)) as Reader<undefined>,
  credentialType: refused("give the pool a password function or a decoder"),
  queryInterceptors: javaClass,
  statementInterceptors: javaClass,
  connectionLifecycleInterceptors: javaClass,
  exceptionInterceptors: javaClass,
  Promise: dropped("the pool uses native promises"),
  ...poolOptions({ ...MYSQL2_POOL_OPTIONS, maxPoolSize: "maxSize", minPoolSize: "minPool" }),
  waitForConnections: ((value, context) =>
    dropped("callers wait; limit that with the pool's own maxWaiting and connectionTimeout keys")(
      !toFlag(value),
      context,
    )) as Reader<undefined>,
  gracefulEnd: dropped("the pool logs out of every connection that it closes"),
};

export type MysqlValues = Values<typeof translated>;

export const MYSQL_PARAMETERS = new ParameterTable({
  translated,
  passed: {
    allowPublicKeyRetrieval: flag,
    authPlugins: fromCode("object"),
    authSwitchHandler: fromCode("function"),
    bigNumberStrings: flag,
    charsetNumber: count,
    compress: flag,
    connectAttributes: attributes,
    dateStrings: (value) => {
      const types = toFlag(value) ?? list(value);
      if (typeof types === "boolean" || types.every((type) => /^(DATE|DATETIME|TIMESTAMP)$/.test(type)))
        return types;
      throw new Error("must be true, false or a list of DATE, DATETIME and TIMESTAMP");
    },
    decimalNumbers: flag,
    disableEval: flag,
    enableCleartextPlugin: flag,
    enableKeepAlive: flag,
    infileStreamFactory: fromCode("function"),
    insecureAuth: flag,
    jsonStrings: flag,
    keepAliveInitialDelay: milliseconds,
    localAddress: text,
    maxAllowedPacket: (value) => count(value) || undefined,
    multipleStatements: flag,
    namedPlaceholders: flag,
    noBackslashEscapes: flag,
    password2: secret,
    password3: secret,
    passwordSha1: fromCode("object"),
    queryFormat: fromCode("function"),
    serverPublicKey: (value) => (typeof value === "object" ? value : text(value)),
    stream: fromCode("function"),
    stringifyObjects: flag,
    supportBigNumbers: flag,
    trace: flag,
    typeCast: (value) => (typeof value === "function" ? value : flag(value)),
  },
  aliases: {
    password1: "password",
    socket: "socketPath",
    localSocket: "socketPath",
    unix_socket: "socketPath",
    "junixsocket.file": "socketPath",
    "ssl-mode": "sslMode",
    ssl_mode: "sslMode",
    serverSslCert: "sslrootcert",
    sslca: "sslrootcert",
    "ssl-ca": "sslrootcert",
    ssl_ca: "sslrootcert",
    "ssl-cert": "sslcert",
    ssl_cert: "sslcert",
    "ssl-key": "sslkey",
    ssl_key: "sslkey",
    keyStore: "sslkey",
    clientCertificateKeyStoreUrl: "sslkey",
    keyStorePassword: "sslpassword",
    keyPassword: "sslpassword",
    clientCertificateKeyStorePassword: "sslpassword",
    trustCertificateKeyStoreUrl: "trustStore",
    trustCertificateKeyStorePassword: "trustStorePassword",
    enabledTLSProtocols: "tlsVersions",
    enabledSslProtocolSuites: "tlsVersions",
    maxPreparedStatements: "prepStmtCacheSize",
    charset: "connectionCollation",
    serverTimezone: "connectionTimeZone",
    timezone: "connectionTimeZone",
    allowMultiQueries: "multipleStatements",
    useCompression: "compress",
    tcpKeepAlive: "enableKeepAlive",
    localSocketAddress: "localAddress",
    connectionAttributes: "connectAttributes",
  },
  ignored: `
    allowLoadLocalInfile allowLoadLocalInfileInPath allowLocalInfile allowMasterDownConnections
    allowNanAndInf allowReplicaDownConnections allowSlaveDownConnections allowSourceDownConnections
    allowUrlInLocalInfile alwaysSendSetIsolation autoClosePStmtStreams autoDeserialize autoReconnect
    autoReconnectForPools blobSendChunkSize cacheCallableStmts cacheDefaultTimeZone cachePrepStmts
    cacheResultSetMetadata cacheServerConfiguration callableStmtCacheSize characterSetResults
    clientCertificateKeyStoreType continueBatchOnError databaseTerm defaultFetchSize disableMariaDbDriver
    dontTrackOpenResources dumpQueriesOnException elideSetAutoCommits emptyStringsConvertToZero
    emulateLocators emulateUnsupportedPstmts enablePacketDebug enableQueryTimeouts explainSlowQueries
    failOverReadOnly fallbackToSystemKeyStore fallbackToSystemTrustStore gatherPerfMetrics
    generateSimpleParameterMetadata holdResultsOpenOverStatementClose includeInnodbStatusInDeadlockExceptions
    includeThreadDumpInDeadlockExceptions initialTimeout interactiveClient
    keyStoreType loadBalanceBlacklistTimeout loadBalanceBlocklistTimeout loadBalanceStrategy logger
    logSlowQueries maintainTimeStats maxQuerySizeToLog maxReconnects metadataCacheSize netTimeoutForStreamingResults
    noAccessToProcedureBodies noDatetimeStringSync nullCatalogMeansCurrent nullDatabaseMeansCurrent
    nullNamePatternMatchesAll pedantic permitMysqlScheme pinGlobalTxToPhysicalConnection preserveInstants
    prepStmtCacheSqlLimit profileSQL queriesBeforeRetryMaster queriesBeforeRetrySource readOnlyPropagatesToServer
    reconnectAtTxEnd relaxAutoCommit retriesAllDown roundRobinLoadBalance
    secondsBeforeRetryMaster secondsBeforeRetrySource sendFractionalSeconds slowQueryThresholdMillis
    strictUpdates tcpAbortiveClose tcpNoDelay tcpRcvBuf tcpSndBuf tcpTrafficClass tinyInt1isBit
    transformedBitIsBoolean treatUtilDateAsTimestamp trustCertificateKeyStoreType trustStoreType
    useBatchMultiSend useBulkStmts useColumnNamesInFindColumn useConfigs useCursorFetch useFastDateParsing
    useGmtMillisForDatetimes useInformationSchema useJDBCCompliantTimezoneShift useLegacyDatetimeCode
    useLocalSessionState useLocalTransactionState useMysqlMetadata useOldAliasMetadataBehavior
    usePipelineAuth useReadAheadInput useServerPrepStmts useSSPSCompatibleTimezoneShift useTimezone
    useUnbufferedInput useUnicode useUsageAdvisor yearIsDateType zeroDateTimeBehavior`,
});
