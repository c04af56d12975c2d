import { Result } from "pg";
import type { QueryResult } from "../../driver";
import type { Row, Types } from "../internals";
import type { ResultSet } from "./reply";

/** pg's own options for one statement. As in pg, an array in `types` gives the types of the parameters. */
export interface StatementOptions {
  types?: Types | undefined;
  rowMode?: string | undefined;
  binary?: boolean | undefined;
  queryMode?: string | undefined;
}

function toResult({ rows, rowCount, fields }: ResultSet): QueryResult {
  return { rows: rows as Row[], rowCount: rowCount ?? rows.length, fields };
}

/**
 * Builds dbpool's result from the result of the last command. If an earlier command also returned a result set, all
 * result sets are included as `resultSets`.
 */
export function toQueryResult(sets: ResultSet[]): QueryResult {
  const result = toResult(sets[sets.length - 1] as ResultSet);
  if (sets.length === 1) return result;
  const resultSets = sets.filter(({ fields }) => fields.length > 0).map(toResult);
  const hasOtherRows = resultSets.length > (result.fields.length > 0 ? 1 : 0);
  return hasOtherRows ? { ...result, resultSets } : result;
}

/** Makes the `Result` object that pg gives for one command. */
export function toPgResult(set: Partial<ResultSet>, { rowMode, types }: StatementOptions): object {
  return Object.assign(new (Result as new (...options: unknown[]) => object)(rowMode, types), set);
}

/** Makes what pg's `query` resolves with: one `Result`, or an array of them for a text of several commands. */
export function toPgResults(sets: ResultSet[], options: StatementOptions): object {
  if (sets.length === 1) return toPgResult(sets[0] as ResultSet, options);
  return sets.map((set) => toPgResult(set, options));
}
