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
 * From the options that an ORM would connect with, returns those that convert values, such as `typeCast`. Throws for
 * any other option that could affect query results or security; the error names the dbpool key to set instead.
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
  // mysql2 treats a zone name such as "Asia/Tokyo" as UTC. Do the same here, so that dates which the ORM stored earlier
  // through mysql2's own pool are read back unchanged.
  const { timezone } = picked;
  if (typeof timezone === "string" && timezone !== "" && isNamedZone(timezone)) {
    pool.engine.log.warn(`mysql2 knows no time zone ${JSON.stringify(timezone)}, and uses UTC for ${orm}`);
    picked.timezone = "Z";
  }
  return picked;
}
