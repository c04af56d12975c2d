import { inspect } from "node:util";
import type { QueryResult } from "../../driver";
import type { Fields, Header, Outcome, Row } from "../internals";
import type { OwnQuery } from "../login/login-facts";

/** What mysql2's promises resolve with. Several results come as a list of outcomes and a list of fields. */
export type RawResult = [outcome: Outcome | Outcome[], fields: Fields | (Fields | undefined)[] | undefined];

export function toRawResult(outcome: RawResult[0], fields: RawResult[1]): RawResult {
  return [outcome, fields];
}

function toOneResult(outcome: Outcome, fields: Fields | undefined): QueryResult {
  if (fields) return { rows: outcome as Row[], rowCount: (outcome as Row[]).length, fields };
  const { affectedRows, insertId } = outcome as Header;
  const result: QueryResult = { rows: [], rowCount: Number(affectedRows), fields: [] };
  if (insertId !== 0) result.insertId = insertId;
  return result;
}

function isSeveral(fields: RawResult[1]): fields is (Fields | undefined)[] {
  return fields !== undefined && (fields[0] === undefined || Array.isArray(fields[0]));
}

/**
 * Converts mysql2's result to a `QueryResult`. If there are several results, as from a CALL, `rows` comes from the last
 * result set.
 */
export function toResult(outcome: RawResult[0], fields: RawResult[1]): QueryResult {
  if (!isSeveral(fields)) return toOneResult(outcome as Outcome, fields);
  const results = (outcome as Outcome[]).map((one, index) => toOneResult(one, fields[index]));
  const resultSets = results.filter((_, index) => fields[index]);
  const last = (resultSets.at(-1) ?? results.at(-1)) as QueryResult;
  return resultSets.length > 1 ? { ...last, resultSets } : last;
}

const isNegative = (outcome: Outcome): outcome is Header => Number((outcome as Header).insertId) < 0;

/** The results whose `insertId` mysql2 read as negative, if any. */
export function negativeInsertIds(outcome: RawResult[0], fields: RawResult[1]): Header[] | undefined {
  if (!fields) return isNegative(outcome as Header) ? [outcome as Header] : undefined;
  if (!fields.includes(undefined as never)) return undefined;
  const headers = (outcome as Outcome[]).filter(isNegative);
  return headers.length > 0 ? headers : undefined;
}

/**
 * Corrects an `insertId` of 2^63 or more. mysql2 reads the id as a signed 64-bit integer, so such an id comes out
 * negative. But a table can also contain truly negative ids. The id is therefore converted to unsigned only with
 * evidence: the unsigned value appears in the SQL or its parameters, or LAST_INSERT_ID() shows that the server
 * generated the value.
 */
export async function correctInsertIds(
  headers: Header[],
  statement: unknown,
  query: OwnQuery,
): Promise<void> {
  const given = inspect(statement, { depth: 4, maxArrayLength: null, maxStringLength: null });
  const [row] = await query("SELECT CAST(LAST_INSERT_ID() AS UNSIGNED) AS id").catch(() => []);
  const lastMade = BigInt((row?.id as string | undefined) ?? 0);
  for (const header of headers) {
    const unsigned = BigInt.asUintN(64, BigInt(header.insertId));
    // Compare with >=, since a later statement of the same text or pipeline may have generated a higher id.
    if (lastMade >= unsigned || given.includes(String(unsigned))) header.insertId = String(unsigned);
  }
}
