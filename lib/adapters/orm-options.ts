import type { ConnectionPool } from "../connection/connection-pool";
import { isNamedZone } from "../drivers/mysql/values/time-zone";
import { VALUE_OPTIONS } from "../drivers/mysql/values/value-options";
import { DbPoolError } from "../errors";
import { keyForDriverOption } from "../settings/driver-pool-options";
import { assertPool } from "./assert-pool";

export type DriverOptions = Record<string, unknown>;

/** The pool logs in, so these have nothing to say. */
const LOGIN_OPTIONS = ["host", "port", "socketPath", "user", "password"];

/** Keys that size and time the pool. An ORM's own value for one of them changes no result. */
const SIZING_KEY = /^(?:min|max)|^(?:idle|connect|connection)Timeout$/;

export function refusal(pool: ConnectionPool, message: string): DbPoolError {
  return new DbPoolError("CONFIG_INVALID", message, { pool: pool.getName() });
}

/** The name of the pool's driver, which must be one that has an adapter. */
export function driverOf(pool: ConnectionPool, helper: string): "postgres" | "mysql" {
  assertPool(pool, helper);
  const { name } = pool.setup.driver;
  if (name === "postgres" || name === "mysql") return name;
  throw refusal(pool, `${helper} needs a postgres or mysql pool, and this one is for ${name}`);
}

/** The database that a borrower starts in, if the pool names one. */
export function databaseOf(pool: Pick<ConnectionPool, "setup">): string | undefined {
  const { driver, settings, target } = pool.setup;
  if (driver.name === "mysql") return settings.schema ?? target.database;
  // PostgreSQL's default is the one named after the user.
  return target.database ?? target.user ?? settings.user;
}

/**
 * Picks the options for values from those that an ORM would connect with. Any other that could change a
 * result or the connection's safety is refused, with the key that does its job.
 */
export function pickValueOptions(pool: ConnectionPool, orm: string, options: DriverOptions): DriverOptions {
  const { driver, target } = pool.setup;
  const allowed = driver.name === "mysql" ? VALUE_OPTIONS : ["types"];
  const { database, ...others } = options;
  const ownDatabase = databaseOf(pool);
  if (database && ownDatabase !== undefined && database !== ownDatabase) {
    const names = `${JSON.stringify(database)}, and the pool's is ${JSON.stringify(ownDatabase)}`;
    throw refusal(pool, `${orm}'s database is ${names}`);
  }

  const picked: DriverOptions = {};
  for (const [name, value] of Object.entries(others)) {
    if (value === undefined || value === null || LOGIN_OPTIONS.includes(name)) continue;
    const key = keyForDriverOption(name) ?? `prop.${name}`;
    if (allowed.includes(name)) picked[name] = value;
    else if (SIZING_KEY.test(key))
      pool.engine.log.warn(`${orm}'s ${name} is ignored; the pool's ${key} counts`);
    else if (value !== false || target.options?.[name]) {
      throw refusal(pool, `${orm}'s ${name} belongs to the whole pool; remove it, and set the pool's ${key}`);
    }
  }
  // On the ORM's own pool, mysql2 takes any other zone for UTC. The stored dates must read the same here.
  const { timezone } = picked;
  if (typeof timezone === "string" && timezone !== "" && isNamedZone(timezone)) {
    pool.engine.log.warn(`mysql2 knows no time zone ${JSON.stringify(timezone)}, and uses UTC for ${orm}`);
    picked.timezone = "Z";
  }
  return picked;
}
