import type { ConnectionPool } from "../connection/connection-pool";
import { DbPoolError } from "../errors";
import { keyForDriverOption } from "../settings/driver-pool-options";

/** The names of the drivers that have an adapter. */
export type DriverName = "postgres" | "mysql";

/** A public function of the adapters, such as `asPgPool`, and the driver that it works with. */
export interface Helper {
  readonly name: string;
  readonly driver: DriverName;
}

const ADAPTERS: Record<string, string | undefined> = {
  postgres: 'use asPgPool from "dbpool/pg"',
  mysql: 'use asMysql2Pool from "dbpool/mysql2"',
};

/** Makes the `CONFIG_INVALID` error for an argument or option that an adapter refuses. */
export function refusal(pool: Pick<ConnectionPool, "getName">, message: string): DbPoolError {
  return new DbPoolError("CONFIG_INVALID", message, { pool: pool.getName() });
}

/**
 * Throws unless `pool` is a ConnectionPool. Tests for the `setup` property, because `instanceof` fails for a pool
 * from another copy of dbpool.
 */
export function assertPool(pool: unknown, helperName: string): void {
  if ((pool as Partial<ConnectionPool> | null | undefined)?.setup) return;
  const message = `${helperName} takes a ConnectionPool, such as manager.getPool(name)`;
  throw new DbPoolError("CONFIG_INVALID", message);
}

/** Returns the name of the pool's driver, and throws if that driver has no adapter. */
export function driverOf(pool: ConnectionPool, helperName: string): DriverName {
  assertPool(pool, helperName);
  const { name } = pool.setup.driver;
  if (name === "postgres" || name === "mysql") return name;
  throw refusal(pool, `${helperName} needs a postgres or mysql pool, and this one is for ${name}`);
}

/** Creates the error for an adapter that was given a pool of another driver, such as `asPgPool` with a MySQL pool. */
export function wrongDriver(pool: ConnectionPool, { name, driver }: Helper, actual: string): DbPoolError {
  const advice = ADAPTERS[actual] ?? "it has no adapter";
  return refusal(pool, `${name} needs a ${driver} pool, and this one is for ${actual}; ${advice}`);
}

/** Returns the dbpool configuration key that replaces a pg or mysql2 option, or `prop.<option>` if there is none. */
export function poolKeyFor(option: string): string {
  return keyForDriverOption(option) ?? `prop.${option}`;
}

/**
 * Throws if `options` contains an option that is not in `allowed`. The error names the pool setting to use instead.
 */
export function assertValueOptions(pool: ConnectionPool, options: object, allowed: readonly string[]): void {
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || allowed.includes(name)) continue;
    const advice = `set the pool's ${poolKeyFor(name)}`;
    throw refusal(pool, `${name} cannot be applied to one adapter or borrow; ${advice}`);
  }
}
