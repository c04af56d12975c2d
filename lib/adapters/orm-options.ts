import type { ConnectionPool } from "../connection/connection-pool";
import { isNamedZone } from "../drivers/mysql/values/time-zone";
import { VALUE_OPTIONS } from "../drivers/mysql/values/value-options";
import { databaseOf } from "./address";
import { poolKeyFor, refusal } from "./checks";

export type DriverOptions = Record<string, unknown>;

/** Options that are ignored, because the pool logs in with its own settings. */
const LOGIN_OPTIONS = ["host", "port", "socketPath", "user", "password"];

/**
 * Matches the dbpool keys for pool sizes and timeouts. An ORM's value for such a key can be ignored with a warning,
 * because it affects no query result.
 */
const SIZING_KEY = /^(?:min|max)|^(?:idle|connect|connection)Timeout$/;

/**
 * Filters an ORM's connection options, and returns the options that convert values, such as `typeCast`. Throws if any
 * other option could affect query results or security. The error names the dbpool setting to use instead.
 */
export function pickValueOptions(pool: ConnectionPool, orm: string, options: DriverOptions): DriverOptions {
  const { driver, target } = pool.setup;
  const allowed = driver.name === "mysql" ? VALUE_OPTIONS : ["types"];
  const { database, ...others } = options;
  const ownDatabase = databaseOf(pool.setup);
  if (database && ownDatabase !== undefined && database !== ownDatabase) {
    const names = `${JSON.stringify(database)}, and the pool's is ${JSON.stringify(ownDatabase)}`;
    throw refusal(pool, `${orm}'s database is ${names}`);
  }

  const picked: DriverOptions = {};
  for (const [name, value] of Object.entries(others)) {
    if (value === undefined || value === null || LOGIN_OPTIONS.includes(name)) continue;
    const key = poolKeyFor(name);
    if (allowed.includes(name)) picked[name] = value;
    else if (SIZING_KEY.test(key))
      pool.engine.log.warn(`${orm}'s ${name} is ignored; the pool's ${key} counts`);
    else if (value !== false || target.options?.[name]) {
      throw refusal(pool, `${orm}'s ${name} belongs to the whole pool; remove it, and set the pool's ${key}`);
    }
  }
  // mysql2 does not understand zone names such as "Asia/Tokyo", and uses UTC instead. The ORM may have stored dates
  // that way before it used dbpool. Use UTC here too, so that those dates are read back unchanged.
  const { timezone } = picked;
  if (typeof timezone === "string" && timezone !== "" && isNamedZone(timezone)) {
    pool.engine.log.warn(`mysql2 knows no time zone ${JSON.stringify(timezone)}, and uses UTC for ${orm}`);
    picked.timezone = "Z";
  }
  return picked;
}
