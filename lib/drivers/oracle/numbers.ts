import type { QueryParameters } from "../driver";
import type { Column, OracleModule, RawResult } from "./oracledb";

// An Oracle NUMBER has up to 38 digits, and `oracledb` silently rounds it to a JavaScript number. To avoid that, dbpool
// fetches the NUMBER as text. An integer beyond `Number.MAX_SAFE_INTEGER` is returned as a string, as on MySQL.

/** Every integer with this many digits is a safe integer. */
const SAFE_DIGITS = 15;
/**
 * The special `scale` value that Oracle reports for a FLOAT column. Oracle also reports this value for a plain NUMBER
 * column, but then with a `precision` of 0.
 */
const NO_SCALE = -127;

/**
 * @internal
 * Converts the text of a NUMBER to a JavaScript number. An integer outside the safe range stays a string, so that it
 * is not rounded.
 */
export function exactNumber(text: string | null): number | string | null {
  if (text === null) return null;
  // Accept a decimal comma, because Oracle uses the session's decimal separator when the server formats the number.
  const value = Number(text.replace(",", "."));
  return Number.isSafeInteger(value) || !/^-?\d+$/.test(text) ? value : text;
}

/**
 * @internal
 * Whether a NUMBER column can contain an integer too large for a JavaScript number to represent exactly. Returns
 * false for a FLOAT column, because its values are approximate anyway.
 */
export function mayBeRounded({ precision = 0, scale = 0 }: Column): boolean {
  return precision === 0 || (scale !== NO_SCALE && precision - scale > SAFE_DIGITS);
}

/**
 * @internal
 * Runs an INSERT, UPDATE, DELETE or MERGE through `send`. RETURNING INTO binds of type NUMBER are fetched as text and
 * converted by `exactNumber`, so that large integers are not rounded.
 */
export async function returningExactly(
  oracledb: OracleModule,
  params: QueryParameters,
  send: (binds: QueryParameters) => Promise<RawResult>,
): Promise<RawResult> {
  const entries = Object.entries(params as Record<string, { dir?: unknown; type?: unknown } | null>);
  const outs = entries.filter(([, bind]) => (bind?.dir ?? oracledb.BIND_IN) !== oracledb.BIND_IN);
  const asText = { dir: oracledb.BIND_OUT, type: oracledb.STRING };
  const binds = Object.assign(Array.isArray(params) ? [] : {}, params) as Record<string, unknown>;
  const keys: (string | number)[] = [];
  for (const [position, [name, bind]] of outs.entries()) {
    if (bind?.dir !== oracledb.BIND_OUT || bind.type !== oracledb.NUMBER) continue;
    binds[name] = asText;
    // With positional binds, `outBinds` is an array that omits the IN binds. So the key is the bind's position among
    // the OUT and IN OUT binds.
    keys.push(Array.isArray(params) ? position : name);
  }
  const result = await send(binds);
  const outBinds = result.outBinds as Record<string, unknown[] | undefined>;
  for (const key of keys) outBinds[key] = (outBinds[key] as (string | null)[] | undefined)?.map(exactNumber);
  return result;
}
