import { ignore } from "../../errors";
import type { Column, OracleModule } from "./oracledb";

// A LOB or a cursor reads through its connection, which may be someone else's by then. So none leaves the driver.

/** @internal A `fetchTypeHandler` that fetches LOBs whole. The application's own handler comes first. */
export function fetchLobsWhole(oracledb: OracleModule): (column: Column, ...rest: unknown[]) => unknown {
  return (column, ...rest) => {
    const own = oracledb.fetchTypeHandler?.(column, ...rest);
    if (own) return own;
    if (column.dbType === oracledb.CLOB || column.dbType === oracledb.NCLOB) return { type: oracledb.STRING };
    return column.dbType === oracledb.BLOB ? { type: oracledb.BUFFER } : undefined;
  };
}

/** @internal Replaces, in place, each LOB with its content and each cursor with its rows. */
export async function detach(oracledb: OracleModule, holder: unknown): Promise<void> {
  const values = holder as Record<string, unknown>;
  for (const [key, value] of Object.entries(values)) {
    if (value instanceof oracledb.Lob) {
      values[key] = await value.getData();
      value.on("error", ignore).destroy();
    } else if (value instanceof oracledb.ResultSet) {
      try {
        values[key] = await value.getRows();
        await detach(oracledb, values[key]);
      } finally {
        await value.close();
      }
    } else if (Array.isArray(value) || isPlainObject(value)) {
      await detach(oracledb, value);
    }
  }
}

function isPlainObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}
