import type { KeyDialect, IsOn, Rule } from "./dialect";

/**
 * dbpool's usual default for `validationInterval`, in milliseconds. That default normally drops to 0 when a test
 * query is configured, so the query runs at every borrow. The Java pool definitions below set this value explicitly
 * to prevent the drop.
 */
const USUAL_INTERVAL = 500;
const EACH_BORROW: Rule = { to: "validationInterval", flag: [0, USUAL_INTERVAL] };
const CATALOG: Rule = { to: "schema", term: "catalog", weak: true };
const SCHEMA: Rule = { to: "schema", term: "schema" };
const IDLE_TIME: Rule = { to: "idleTimeout", negative: 0 };
const QUERY_TEST_TIME: Rule = { to: "validationTimeout", seconds: true, negative: "default", zero: {} };
const NO_CACHE = { cache: false };
const ABANDONED: Rule = {
  to: "removeAbandonedTimeout",
  seconds: true,
  negative: 0,
  needs: ["removeAbandoned", "removeAbandonedOnBorrow", "removeAbandonedOnMaintenance"],
  implied: 300_000,
};

/** The keys of Apache Commons DBCP that Tomcat JDBC and Druid also use. */
const COMMONS: Record<string, Rule> = {
  initialSize: { to: "init" },
  minIdle: { to: "minPool" },
  maxWait: { to: "connectionTimeout", negative: 0 },
  minEvictableIdleTimeMillis: IDLE_TIME,
  validationQuery: { to: "validatorQuery" },
  validationQueryTimeout: QUERY_TEST_TIME,
  defaultAutoCommit: { to: "autoCommit" },
  defaultReadOnly: { to: "readOnly" },
  defaultTransactionIsolation: { to: "isolation" },
  defaultCatalog: CATALOG,
  removeAbandonedTimeout: ABANDONED,
};
const COMMONS_IGNORED =
  "testOnReturn numTestsPerEvictionRun logAbandoned accessToUnderlyingConnectionAllowed";
const MAX_ACTIVE: Record<string, Rule> = { maxActive: { to: "maxSize", negative: 0 } };
const MAX_IDLE: Rule = { to: "maxPool", negative: Infinity };
const EVICTOR: Record<string, Rule> = {
  maxIdle: MAX_IDLE,
  timeBetweenEvictionRunsMillis: { to: "keepaliveTime", negative: 0, needs: ["testWhileIdle"] },
};
const DBCP: Record<string, Rule> = {
  testOnBorrow: EACH_BORROW,
  connectionInitSqls: { to: "initSql", isList: true },
  poolPreparedStatements: { to: "cache" },
  maxOpenPreparedStatements: { to: "cacheSize", negative: "default", zero: {} },
};
const DBCP2_WAIT: Rule = { to: "connectionTimeout", negative: 0, zero: { maxWaiting: 0 } };

const NO_EVICTOR = "has no effect without a positive timeBetweenEvictionRunsMillis";

/**
 * DBCP closes idle connections only while its "evictor" thread runs, and that thread is off by default. Returns a
 * "has no effect" message if the evictor is off, or false if the evictor is on.
 */
function withoutEvictor(isOn: IsOn): string | false {
  return !isOn("timeBetweenEvictionRunsMillis") && NO_EVICTOR;
}

/**
 * Whether the file's settings enable Tomcat JDBC's background cleanup ("sweeper") thread. The thread runs if its
 * interval is positive and at least one cleanup feature is on. The interval and idle eviction are both on by
 * default.
 */
function hasSweeper(isOn: IsOn): boolean {
  const jobs = ["removeAbandoned", "suspectTimeout", "testWhileIdle", "maxAge"];
  const hasJob = isOn("minEvictableIdleTimeMillis") !== false || jobs.some(isOn);
  return hasJob && isOn("timeBetweenEvictionRunsMillis") !== false;
}

function allOptional(rules: Record<string, Rule>): Record<string, Rule> {
  return Object.fromEntries(Object.entries(rules).map(([key, rule]) => [key, { ...rule, optional: true }]));
}

const DBCP1: KeyDialect = {
  name: "DBCP 1",
  marker: /^dbcp$/,
  defaults: { maxSize: 8 },
  keys: { ...MAX_ACTIVE, ...COMMONS, ...EVICTOR, ...DBCP },
  ignored: COMMONS_IGNORED,
};
const DRUID_CACHE: Rule = { to: "cacheSize", negative: "zero", zero: NO_CACHE };

/**
 * Every Java pool whose keys dbpool reads. If a file's keys match several pools equally well, the earliest in
 * this list wins.
 */
export const DIALECTS: readonly KeyDialect[] = [
  {
    name: "HikariCP",
    marker: /^hikari(cp)?$/,
    defaults: { maxSize: 10, minPool: Infinity, validationInterval: USUAL_INTERVAL },
    keys: {
      jdbcUrl: { to: "url" },
      maximumPoolSize: { to: "maxSize" },
      minimumIdle: { to: "minPool", negative: "default" },
      connectionTimeout: { to: "connectionTimeout", least: 250 },
      idleTimeout: { to: "idleTimeout", least: 10_000 },
      maxLifetime: { to: "maxLifetime", least: 30_000 },
      keepaliveTime: { to: "keepaliveTime", least: 30_000 },
      validationTimeout: { to: "validationTimeout", least: 250 },
      leakDetectionThreshold: { to: "leakDetectionThreshold", least: 2000 },
      connectionTestQuery: { to: "validatorQuery" },
      connectionInitSql: { to: "initSql" },
      transactionIsolation: { to: "isolation" },
      catalog: CATALOG,
      schema: SCHEMA,
      registerMbeans: { to: "mbean" },
    },
    // Alternative key names, used by the dynamic-datasource library for Spring.
    renamed: new Map([
      ["isautocommit", "autoCommit"],
      ["isreadonly", "readOnly"],
      ["transactionisolationname", "transactionIsolation"],
    ]),
    ignored: `initializationFailTimeout initializationFailFast isolateInternalQueries allowPoolSuspension
      threadFactory scheduledExecutor metricRegistry healthCheckRegistry exceptionOverrideClassName`,
  },
  {
    ...DBCP1,
    onlyByName: true,
    defaults: { maxSize: 8, maxPool: 8 },
    keys: { ...DBCP1.keys, minEvictableIdleTimeMillis: { ...IDLE_TIME, whyUnused: withoutEvictor } },
  },
  // The entry above is for files that explicitly name DBCP 1. This second entry is for files that only have
  // DBCP-style keys, and so could also be for Tomcat JDBC or Druid. It omits two DBCP-only behaviours: `maxIdle`
  // does not default to 8, and the idle time applies even without DBCP's evictor thread.
  DBCP1,
  {
    name: "DBCP 2",
    marker: /^dbcp2?$/,
    defaults: { maxSize: 8, maxPool: 8 },
    keys: {
      maxTotal: { to: "maxSize", negative: 0 },
      ...COMMONS,
      ...EVICTOR,
      ...DBCP,
      maxWait: { ...DBCP2_WAIT, weak: true },
      maxWaitMillis: DBCP2_WAIT,
      // If both idle-time keys are set, the "soft" key wins. The soft key is the closer match for dbpool's
      // idleTimeout: both stop closing idle connections at the pool's minimum size.
      minEvictableIdleTimeMillis: { ...IDLE_TIME, weak: true, whyUnused: withoutEvictor },
      softMinEvictableIdleTimeMillis: {
        to: "idleTimeout",
        negative: "default",
        zero: {},
        whyUnused: withoutEvictor,
      },
      removeAbandonedTimeout: {
        ...ABANDONED,
        whyUnused: (isOn) =>
          !isOn("removeAbandoned") && !isOn("removeAbandonedOnBorrow") && withoutEvictor(isOn),
      },
      maxConnLifetimeMillis: { to: "maxLifetime", negative: 0 },
      defaultQueryTimeout: { to: "queryTimeout", seconds: true, negative: 0 },
      defaultSchema: SCHEMA,
      lifo: { to: "selection", flag: ["LIFO", "FIFO"] },
    },
    renamed: new Map([
      ["maxconn", "maxConnLifetimeMillis"],
      ["minevictableidle", "minEvictableIdleTimeMillis"],
      ["softminevictableidle", "softMinEvictableIdleTimeMillis"],
      ["durationbetweenevictionruns", "timeBetweenEvictionRunsMillis"],
    ]),
    ignored: `${COMMONS_IGNORED} testOnCreate cacheState enableAutoCommitOnReturn autoCommitOnReturn
      rollbackOnReturn fastFailValidation disconnectionSqlCodes logExpiredConnections abandonedUsageTracking
      evictionPolicyClassName jmxName`,
  },
  {
    name: "Tomcat JDBC",
    marker: /^tomcat$/,
    defaults: { maxSize: 100, minPool: 10, init: 10, validationInterval: USUAL_INTERVAL },
    keys: {
      maxActive: { to: "maxSize", negative: "zero", zero: { maxSize: 100 } },
      ...COMMONS,
      ...EVICTOR,
      maxIdle: {
        ...MAX_IDLE,
        whyUnused: (isOn) =>
          hasSweeper(isOn) && "has no effect while Tomcat's sweeper closes idle connections",
      },
      minEvictableIdleTimeMillis: {
        ...IDLE_TIME,
        whyUnused: (isOn) => isOn("timeBetweenEvictionRunsMillis") === false && NO_EVICTOR,
      },
      removeAbandonedTimeout: { ...ABANDONED, implied: 60_000 },
      validationInterval: { to: "validationInterval" },
      initSQL: { to: "initSql" },
      maxAge: { to: "maxLifetime", negative: 0 },
      suspectTimeout: { to: "leakDetectionThreshold", seconds: true, negative: 0 },
      jmxEnabled: { to: "mbean" },
    },
    ignored: `${COMMONS_IGNORED} testOnBorrow testOnConnect jdbcInterceptors fairQueue validatorClassName
      abandonWhenPercentageFull useEquals commitOnReturn rollbackOnReturn alternateUsernameAllowed
      logValidationErrors propagateInterruptState ignoreExceptionOnPreLoad useDisposableConnectionFacade`,
  },
  {
    name: "Druid",
    marker: /^druid$/,
    defaults: { maxSize: 8, validationInterval: USUAL_INTERVAL },
    keys: {
      ...MAX_ACTIVE,
      ...COMMONS,
      ...DBCP,
      removeAbandonedTimeoutMillis: { to: "removeAbandonedTimeout", needs: ["removeAbandoned"] },
      maxOpenPreparedStatements: DRUID_CACHE,
      maxPoolPreparedStatementPerConnectionSize: DRUID_CACHE,
      // Despite its name, Druid's testWhileIdle runs its check at borrow time. The check runs if the connection has
      // been idle for timeBetweenEvictionRunsMillis. So that time corresponds to dbpool's validationInterval.
      timeBetweenEvictionRunsMillis: {
        to: "validationInterval",
        negative: "default",
        zero: {},
        needs: ["testWhileIdle"],
        implied: 60_000,
        whyUnused: (isOn) => isOn("testOnBorrow") === true && "has no effect beside testOnBorrow=true",
        strong: true,
        optional: true,
      },
      initConnectionSqls: { to: "initSql", isList: true, optional: true },
      socketTimeout: { to: "socketTimeout", negative: "default", zero: {}, optional: true, commonWord: true },
      "filter.stat.slowSqlMillis": {
        to: "slowQueryThreshold",
        needs: ["filter.stat.logSlowSql"],
        implied: 3000,
        optional: true,
      },
      maxWaitThreadCount: { to: "maxWaiting", negative: "default", zero: {} },
      keepAliveBetweenTimeMillis: { to: "keepaliveTime", needs: ["keepAlive"] },
      phyTimeoutMillis: { to: "maxLifetime", negative: 0 },
      phyMaxUseCount: { to: "maxUses", negative: 0 },
      queryTimeout: { to: "queryTimeout", seconds: true, negative: 0 },
    },
    // Alternative key names, used by the dynamic-datasource library for Spring.
    renamed: new Map([
      ["stat.slowsqlmillis", "filter.stat.slowSqlMillis"],
      ["stat.logslowsql", "filter.stat.logSlowSql"],
    ]),
    hasInitFlag: true,
    ignored: `${COMMONS_IGNORED} maxIdle maxEvictableIdleTimeMillis
      filters useGlobalDataSourceStat asyncInit failFast useUnfairLock dbType timeBetweenLogStatsMillis
      connectionErrorRetryAttempts timeBetweenConnectErrorMillis breakAfterAcquireFailure`,
  },
  {
    name: "c3p0",
    marker: /^c3p0$/,
    defaults: { maxSize: 15, minPool: 3, init: 3, validationInterval: USUAL_INTERVAL },
    keys: {
      jdbcUrl: { to: "url" },
      driverClass: { to: "driver" },
      initialPoolSize: { to: "init" },
      minPoolSize: { to: "minPool" },
      maxPoolSize: { to: "maxSize" },
      checkoutTimeout: { to: "connectionTimeout" },
      maxIdleTime: { to: "idleTimeout", seconds: true, weak: true },
      maxIdleTimeExcessConnections: { to: "idleTimeout", seconds: true, zero: {} },
      maxConnectionAge: { to: "maxLifetime", seconds: true },
      idleConnectionTestPeriod: { to: "keepaliveTime", seconds: true },
      unreturnedConnectionTimeout: { to: "removeAbandonedTimeout", seconds: true },
      connectionIsValidTimeout: { to: "validationTimeout", seconds: true, zero: {} },
      preferredTestQuery: { to: "validatorQuery" },
      testConnectionOnCheckout: EACH_BORROW,
      // c3p0 caches statements if either maxStatementsPerConnection or maxStatements is positive.
      maxStatementsPerConnection: {
        to: "cacheSize",
        zero: NO_CACHE,
        whyUnused: (isOn) =>
          !isOn("maxStatementsPerConnection") && !!isOn("maxStatements") && "sets no limit",
      },
      maxStatements: {
        to: "cacheSize",
        zero: NO_CACHE,
        whyUnused: (isOn) =>
          ["maxStatements", "maxStatementsPerConnection"].some(isOn) &&
          "is a limit over all connections, which has no counterpart in dbpool",
        weak: true,
        optional: true,
      },
    },
    // The names that Hibernate uses for these keys, as in `hibernate.c3p0.min_size`.
    renamed: new Map([
      ["minsize", "minPoolSize"],
      ["maxsize", "maxPoolSize"],
      ["timeout", "maxIdleTime"],
      ["validate", "testConnectionOnCheckout"],
      ["idletestperiod", "idleConnectionTestPeriod"],
    ]),
    ignored: `acquireIncrement acquireRetryAttempts acquireRetryDelay breakAfterAcquireFailure
      testConnectionOnCheckin autoCommitOnClose automaticTestTable numHelperThreads propertyCycle dataSourceName
      debugUnreturnedConnectionStackTraces forceIgnoreUnresolvedTransactions connectionTesterClassName
      connectionCustomizerClassName maxAdministrativeTaskTime statementCacheNumDeferredCloseThreads`,
  },
  {
    name: "Quarkus",
    marker: /^agroal$/,
    onlyByName: true,
    defaults: { maxSize: 20, validationInterval: USUAL_INTERVAL },
    keys: {
      maxSize: { to: "maxSize" },
      maxLifetime: { to: "maxLifetime", seconds: true },
      idleTimeout: { to: "idleTimeout", seconds: true },
      initialSize: { to: "init" },
      validationQueryTimeout: QUERY_TEST_TIME,
      ...allOptional({
        minSize: { to: "minPool" },
        acquisitionTimeout: { to: "connectionTimeout", seconds: true },
        idleRemovalInterval: { to: "idleTimeout", seconds: true },
        backgroundValidationInterval: { to: "keepaliveTime", seconds: true },
        foregroundValidationInterval: { to: "validationInterval", seconds: true, zero: {}, weak: true },
        validateOnBorrow: { to: "validationInterval", flag: [0] },
        leakDetectionInterval: { to: "leakDetectionThreshold", seconds: true },
        transactionIsolationLevel: { to: "isolation" },
        newConnectionSql: { to: "initSql" },
        validationQuerySql: { to: "validatorQuery" },
        poolingEnabled: { to: "maxUses", flag: [0, 1] },
      }),
    },
    // The names that Hibernate uses for these keys under `hibernate.agroal`. Agroal is the pool that Quarkus
    // uses.
    renamed: new Map([
      ["validationtimeout", "backgroundValidationInterval"],
      ["idlevalidationtimeout", "foregroundValidationInterval"],
      ["leaktimeout", "leakDetectionInterval"],
      ["reaptimeout", "idleRemovalInterval"],
    ]),
    ignored: `dbKind transactions transactionRequirement enableMetrics enableRecovery telemetry tracing
      extendedLeakReport flushOnClose detectStatementLeaks`,
  },
  {
    name: "Hibernate",
    onlyByName: true,
    defaults: { maxSize: 20, minPool: 1, init: 1 },
    keys: allOptional({
      pool_size: { to: "maxSize", zero: {} },
      min_pool_size: { to: "minPool" },
      initial_pool_size: { to: "init" },
    }),
    ignored: `datasource release_mode handling_mode acquisition_mode provider_disables_autocommit
      pool_validation_interval`,
  },
];

/**
 * Whether `key` is a Java pool option that disables the rollback when a connection is returned mid-transaction, such
 * as `commitOnReturn=true`. dbpool always rolls back, so the caller warns about such an option. `key` must be in
 * lower case, without `-` and `_`.
 */
export function keepsOpenWork(key: string, dialect: KeyDialect | undefined, isOn: IsOn): boolean {
  if (/^(commitonreturn|autocommitonclose|forceignoreunresolvedtransactions)$/.test(key)) return !!isOn(key);
  // With rollbackOnReturn=false, DBCP 2 commits the open transaction when it turns auto-commit back on.
  return key === "rollbackonreturn" && dialect?.name === "DBCP 2" && isOn(key) === false;
}
