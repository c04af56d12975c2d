/** The options of pg.Pool itself, each with the dbpool setting that does its job. */
export const PG_POOL_OPTIONS = {
  max: "maxSize",
  min: "minPool",
  maxUses: "maxUses",
  idleTimeoutMillis: "idleTimeout",
  maxLifetimeSeconds: "maxLifetime",
  onConnect: "initSql",
  verify: "validator",
};

/** The options of mysql2's pool, each with the dbpool setting that does its job. */
export const MYSQL2_POOL_OPTIONS = {
  connectionLimit: "maxSize",
  maxIdle: "maxPool",
  idleTimeout: "idleTimeout",
  queueLimit: "maxWaiting",
  resetOnRelease: "reset",
};

/** More dbpool settings, each with the pg and mysql2 options that it replaces, separated by spaces. */
const REPLACED: Record<string, string> = {
  url: "connectionString uri host port database socketPath",
  user: "user",
  password: "password",
  connectionTimeout: "connectionTimeoutMillis acquireTimeout",
  connectTimeout: "connectTimeout",
  maxWaiting: "waitForConnections",
  queryTimeout: "query_timeout",
  cacheSize: "maxPreparedStatements",
  pipeline: "pipeline pipelining",
  types: "types typeCast",
};

const POOL_OPTIONS = new Map(Object.entries({ ...PG_POOL_OPTIONS, ...MYSQL2_POOL_OPTIONS }));

/**
 * Finds the dbpool setting that replaces an option of pg or mysql2. Returns undefined for an option that
 * belongs under `prop`.
 */
export function keyForDriverOption(option: string): string | undefined {
  return (
    POOL_OPTIONS.get(option) ??
    Object.keys(REPLACED).find((key) => REPLACED[key]?.split(" ").includes(option))
  );
}
