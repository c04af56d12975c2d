import type { Borrow } from "../borrow";

/**
 * The database-specific part of `attachSequelize`. It sets up a pooled connection the way Sequelize's own `connect`
 * would set up a new one.
 */
export interface Dialect {
  /** Borrows a connection. `client` is the object that Sequelize gets. */
  borrow(): Promise<{ borrow: Borrow; client: object }>;
  /** Reads the session's settings that Sequelize relies on. */
  readSettings(borrow: Borrow): Promise<string[]>;
  /**
   * Given a session's current settings, returns the SQL that changes them to what Sequelize expects, or "" if they
   * match.
   */
  setUpSql(settings: string[]): string;
  /** Returns the SQL that puts these settings back after `setUpSql`. */
  restoreSql(settings: string[]): string;
  /** Loads what Sequelize must know of the server before its first statement. */
  prepare?(client: object): Promise<void>;
}

const UTC = /^(?:(?:etc\/)?(?:utc|gmt)|-00:00)$/i;

/** Normalises a time zone for comparison. For example, "UTC", "Etc/GMT" and "-00:00" all become "+00:00". */
export function normalZone(zone: string): string {
  return UTC.test(zone) ? "+00:00" : zone.toLowerCase();
}
