import { escape } from "mysql2";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Client } from "../../drivers/mysql/internals";
import { findZone, formatOffset } from "../../drivers/mysql/values/time-zone";
import { Statement } from "../../session/statements/statement";
import { Borrow } from "../borrow";
import { refusal } from "../checks";
import { AdapterConfig } from "../mysql2/config";
import { Mysql2Connection } from "../mysql2/connection";
import { pickValueOptions } from "../orm-options";
import type { Dialect } from "./dialect";
import { normalZone } from "./dialect";
import type { Sequelize } from "./internals";

interface MysqlManager {
  constructor: { _typecast(...values: unknown[]): unknown };
}

const HELPER = { name: "attachSequelize", driver: "mysql" } as const;

const AS_TEXT = {
  rowsAsArray: true,
  nestTables: false,
  typeCast: (field: { string(): unknown }) => field.string(),
};

function listFlags(flags: unknown): string[] {
  const names = String((flags as string | string[] | undefined) ?? "").split(",");
  return names.map((name) => name.trim().toUpperCase()).filter((name) => name !== "");
}

/**
 * Throws unless the pool and Sequelize agree on what an UPDATE's row count means: rows matched, or rows changed. The
 * meaning is chosen at login, by MySQL's FOUND_ROWS flag. With the wrong meaning, Sequelize's `upsert` returns wrong
 * results.
 */
function assertRowCounts(pool: ConnectionPool, wantsChangedRows: boolean): void {
  const hasChangedRows = listFlags(pool.setup.target.options?.flags).includes("-FOUND_ROWS");
  if (hasChangedRows === wantsChangedRows) return;
  const counted = wantsChangedRows ? "changes" : "matches";
  throw refusal(
    pool,
    `Sequelize counts the rows that an UPDATE ${counted}; set the pool's prop.useAffectedRows=${String(wantsChangedRows)}`,
  );
}

/**
 * Returns a function that returns the zone's current UTC offset, such as "+09:00". Sequelize sends the offset instead
 * of the zone's name, because few MySQL servers know zone names.
 */
function offsetReader(zone: string): () => string {
  if (!zone.includes("/")) return () => zone;
  const named = findZone(zone);
  return () => formatOffset(named.offsetAt(Date.now()));
}

export function mysqlDialect(sequelize: Sequelize, pool: ConnectionPool): Dialect {
  const { config, options } = sequelize;
  const manager = sequelize.connectionManager as unknown as MysqlManager;
  const { flags = "-FOUND_ROWS", ...dialectOptions } = config.dialectOptions ?? {};
  const otherFlags = listFlags(flags).filter((flag) => !flag.endsWith("FOUND_ROWS"));
  const wantsChangedRows = listFlags(flags).includes("-FOUND_ROWS");
  assertRowCounts(pool, wantsChangedRows);
  const valueOptions = pickValueOptions(pool, "Sequelize", {
    database: config.database,
    flags: otherFlags.length > 0 ? otherFlags : undefined,
    timezone: options.timezone,
    typeCast: manager.constructor._typecast.bind(manager),
    bigNumberStrings: false,
    supportBigNumbers: true,
    ...dialectOptions,
  });
  const adapterConfig = new AdapterConfig(pool, valueOptions);
  const presentOffset = offsetReader(options.timezone);

  return {
    async borrow() {
      // Check again, since a reload may have changed the pool's flags.
      assertRowCounts(pool, wantsChangedRows);
      const borrow = Borrow.start<Client>(pool, await pool.borrow(), HELPER, adapterConfig.options);
      return { borrow, client: new Mysql2Connection(borrow, adapterConfig) };
    },
    async readSettings(borrow) {
      const statement = new Statement("SELECT @@time_zone, @@system_time_zone");
      statement.rawOptions = AS_TEXT;
      const [rows] = (await borrow.run(statement)) as [string[][]];
      return rows[0] ?? [];
    },
    setUpSql([sessionZone = "", systemZone]) {
      if (config.keepDefaultTimezone) return "";
      // A session time zone of "SYSTEM" means the zone of the server's host. Treat that zone as UTC only if it is
      // named "UTC". A host that reports "GMT" may be in London, and so be an hour ahead in summer.
      const zone = normalZone(sessionZone === "SYSTEM" && systemZone === "UTC" ? "UTC" : sessionZone);
      const wanted = presentOffset();
      return zone === normalZone(wanted) ? "" : `SET time_zone = ${escape(wanted)}`;
    },
    restoreSql: ([sessionZone]) => `SET time_zone = ${escape(sessionZone)}`,
  };
}
