import { types } from "node:util";
import type { QueryParameters, QueryResult } from "../driver";
import type { RawConnection } from "./oracledb";

/** Returns the bind type that `oracledb` infers from a plain value, or `undefined` for a bind object or an array. */
function kindOf(value: unknown): string | undefined {
  if (typeof value !== "object") return typeof value;
  if (types.isDate(value)) return "date";
  return Buffer.isBuffer(value) ? "buffer" : undefined;
}

/**
 * @internal
 * Whether these rows can safely be sent in one `executeMany` call. Two conditions must hold:
 * - Every row has the same bind names. `executeMany` takes the names from the first row, so in later rows it would drop
 *   extra values and bind missing values as NULL.
 * - Each bind name has plain values of one type in all rows, such as only strings or only dates.
 */
export function bindAlike(rows: readonly QueryParameters[]): boolean {
  const [first = []] = rows;
  const names = Object.keys(first);
  const hasSameShape = (row: QueryParameters): boolean =>
    Array.isArray(row) === Array.isArray(first) &&
    Object.keys(row).length === names.length &&
    names.every((name) => Object.hasOwn(row, name));
  const hasOneKind = (name: string): boolean => {
    const values = rows.map((row) => (row as Record<string, unknown>)[name]);
    const kinds = new Set(values.filter((value) => value !== null && value !== undefined).map(kindOf));
    return kinds.size <= 1 && !kinds.has(undefined);
  };
  return names.length > 0 && rows.every(hasSameShape) && names.every(hasOneKind);
}

/**
 * @internal
 * Sends all rows in one call, and returns the number of rows changed.
 *
 * `oracledb` reports which row failed only with the option `batchErrors`. That option also makes the server run the
 * rows after the failed row. This is harmless, because the pool then rolls the whole batch back.
 */
export async function executeMany(
  raw: RawConnection,
  sql: string,
  rows: readonly QueryParameters[],
): Promise<number> {
  const result = await raw.executeMany(sql, rows, { autoCommit: false, batchErrors: true });
  const [error] = result.batchErrors ?? [];
  if (!error) return result.rowsAffected ?? 0;
  // In Thin mode, a row's error lacks the `code` and `errorNum` that other errors have. Recover both from the
  // message, which starts with the code.
  const [code = ""] = error.message.split(":");
  throw Object.assign(error, { code, errorNum: Number(code.slice("ORA-".length)), rowIndex: error.offset });
}

/** @internal Calls `execute` for each row in turn, and returns the total number of rows changed. */
export async function executeEach(
  rows: readonly QueryParameters[],
  execute: (row: QueryParameters) => Promise<QueryResult>,
): Promise<number> {
  let rowCount = 0;
  for (const [rowIndex, row] of rows.entries()) {
    try {
      rowCount += (await execute(row)).rowCount;
    } catch (error) {
      throw Object.assign(error as Error, { rowIndex });
    }
  }
  return rowCount;
}
