import { ignore } from "../../errors";
import type { QueryResult } from "../driver";
import { exactNumber, mayBeRounded } from "./numbers";
import type { FetchTypeHandler, OracleModule, RawResult, TypesHook } from "./oracledb";

/**
 * @internal
 * Creates the handler that tells `oracledb` which type to fetch each column as. The first of these to decide wins:
 * 1. The hook in the pool's `types` option.
 * 2. The application's global `oracledb.fetchTypeHandler`.
 * 3. dbpool's defaults: LOBs become strings or buffers, and large integers are fetched as text to avoid rounding.
 */
export function fetchTypeHandler(oracledb: OracleModule, types: TypesHook | undefined): FetchTypeHandler {
  return (column, ...rest) => {
    const chosen = types?.fetchTypeHandler(column, ...rest) ?? oracledb.fetchTypeHandler?.(column, ...rest);
    if (chosen) return chosen;
    const { dbType } = column;
    if (dbType === oracledb.CLOB || dbType === oracledb.NCLOB) return { type: oracledb.STRING };
    if (dbType === oracledb.BLOB) return { type: oracledb.BUFFER };
    const wouldRound =
      dbType === oracledb.NUMBER && !oracledb.fetchAsString.includes(dbType) && mayBeRounded(column);
    return wouldRound ? { type: oracledb.STRING, converter: exactNumber } : undefined;
  };
}

/**
 * @internal
 * Reads every LOB and cursor in `holder` completely, and replaces it in place with its content or rows. LOBs and
 * cursors normally load their data lazily through the connection. That is unsafe in a pool, because another borrower
 * may have the connection by then.
 */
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

/**
 * @internal
 * Converts an `oracledb` result to a `QueryResult`. If PL/SQL returned implicit result sets (DBMS_SQL.RETURN_RESULT),
 * `rows` contains the last set. `oracledb` does not describe the columns of such a set, so the column names are taken
 * from the set's first row.
 */
export function toResult({
  rows,
  rowsAffected,
  metaData,
  outBinds,
  implicitResults = [],
}: RawResult): QueryResult {
  const resultSets = implicitResults.map((set) => ({
    rows: set,
    rowCount: set.length,
    fields: Object.keys(set[0] ?? {}).map((name) => ({ name })),
  }));
  const own = { rows: rows ?? [], rowCount: rows?.length ?? rowsAffected ?? 0, fields: metaData ?? [] };
  const result: QueryResult = { ...(resultSets.at(-1) ?? own) };
  if (resultSets.length > 1) result.resultSets = resultSets;
  if (outBinds !== undefined) result.outBinds = outBinds;
  return result;
}

function isPlainObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}
