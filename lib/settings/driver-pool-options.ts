/** Maps each pg.Pool option to the equivalent dbpool setting. */
export const PG_POOL_OPTIONS = {
  max: "maxSize",
  min: "minPool",
  maxUses: "maxUses",
  idleTimeoutMillis: "idleTimeout",
  maxLifetimeSeconds: "maxLifetime",
  onConnect: "initSql",
  verify: "validator",
};

/** Maps each mysql2 pool option to the equivalent dbpool setting. */
export const MYSQL2_POOL_OPTIONS = {
  connectionLimit: "maxSize",
  maxIdle: "maxPool",
  idleTimeout: "idleTimeout",
  queueLimit: "maxWaiting",
  resetOnRelease: "reset",
};

/**
 * Maps a dbpool setting to the other pg and mysql2 options that the setting replaces. The option names are separated
 * by spaces.
 */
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
 * Returns the dbpool setting that replaces a pg or mysql2 option, such as `maxSize` for `connectionLimit`. Returns
 * undefined if dbpool has no such setting. The user must then pass the option to the driver through `prop`.
 */
export function keyForDriverOption(option: string): string | undefined {
  return (
    POOL_OPTIONS.get(option) ??
    Object.keys(REPLACED).find((key) => REPLACED[key]?.split(" ").includes(option))
  );
}
