import { promisify } from "node:util";
import { escape } from "mysql2";
import type { ConnectionPool } from "../../connection/connection-pool";
import { findZone, formatOffset } from "../../drivers/mysql/values/time-zone";
import { asMysql2Pool } from "../mysql2";
import { pickValueOptions, refusal } from "../orm-options";
import type { Dialect } from "./dialect";
import { normalZone } from "./dialect";
import type { Sequelize } from "./internals";

interface MysqlManager {
  constructor: { _typecast(...values: unknown[]): unknown };
}

const AS_TEXT = {
  rowsAsArray: true,
  nestTables: false,
  typeCast: (field: { string(): unknown }) => field.string(),
};

function listFlags(flags: unknown): string[] {
  const names = String((flags as string | string[] | undefined) ?? "").split(",");
  return names.map((name) => name.trim().toUpperCase()).filter((name) => name !== "");
}

/** Whether an UPDATE counts matched or changed rows is fixed at the login, and `upsert` reads that count. */
function assertRowCounts(pool: ConnectionPool, wantsChangedRows: boolean): void {
  const hasChangedRows = listFlags(pool.setup.target.options?.flags).includes("-FOUND_ROWS");
  if (hasChangedRows === wantsChangedRows) return;
  const counted = wantsChangedRows ? "changes" : "matches";
  throw refusal(
    pool,
    `Sequelize counts the rows that an UPDATE ${counted}; set the pool's prop.useAffectedRows=${String(wantsChangedRows)}`,
  );
}

/** Sequelize gives the server a named zone's present offset, since few servers know the names. */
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
  const adapter = asMysql2Pool(pool, valueOptions);
  const getConnection = promisify(adapter.getConnection.bind(adapter));
  const presentOffset = offsetReader(options.timezone);

  return {
    async borrow() {
      // A reload may have changed it.
      assertRowCounts(pool, wantsChangedRows);
      const connection = await getConnection();
      return {
        connection,
        async read(sql) {
          const [rows] = await connection.promise().query({ sql, ...AS_TEXT });
          return (rows as string[][])[0] ?? [];
        },
        run: (sql) => connection.promise().query(sql),
      };
    },
    settingsSql: "SELECT @@time_zone, @@system_time_zone",
    setUpSql([sessionZone = "", systemZone]) {
      if (config.keepDefaultTimezone) return "";
      // The system's other names, such as GMT, may be only the winter's.
      const zone = normalZone(sessionZone === "SYSTEM" && systemZone === "UTC" ? "UTC" : sessionZone);
      const wanted = presentOffset();
      return zone === normalZone(wanted) ? "" : `SET time_zone = ${escape(wanted)}`;
    },
  };
}
