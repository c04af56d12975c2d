import type { Borrow } from "../borrow";

/** Does the work of Sequelize's own `connect` for one kind of database, on the pool's connections. */
export interface Dialect {
  /** Borrows a connection. `client` is the object that Sequelize gets. */
  borrow(): Promise<{ borrow: Borrow; client: object }>;
  /** Reads the session's settings that Sequelize relies on. */
  readSettings(borrow: Borrow): Promise<string[]>;
  /** Returns the SQL that brings a session with these settings to what Sequelize expects, or "" if none is needed. */
  setUpSql(settings: string[]): string;
  /** Returns the SQL that puts these settings back after `setUpSql`. */
  restoreSql(settings: string[]): string;
  /** Loads what Sequelize must know of the server before its first statement. */
  prepare?(client: object): Promise<void>;
}

const UTC = /^(?:(?:etc\/)?(?:utc|gmt)|-00:00)$/i;

/** Gives equal time zones the same spelling, so that they can be compared. */
export function normalZone(zone: string): string {
  return UTC.test(zone) ? "+00:00" : zone.toLowerCase();
}
