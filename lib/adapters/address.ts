import type { Setup } from "../connection/setup";

/** Returns the host, port, database and user of a pool's current settings, without the password. */
export function addressOf({ target, settings }: Setup): object {
  return { ...target.hosts[0], database: target.database, user: target.user ?? settings.user };
}

/** Returns the database that a borrower starts in, if the pool's settings name one. */
export function databaseOf({ driver, settings, target }: Setup): string | undefined {
  if (driver.name === "mysql") return settings.schema ?? target.database;
  // PostgreSQL's default database has the name of the user.
  return target.database ?? target.user ?? settings.user;
}
