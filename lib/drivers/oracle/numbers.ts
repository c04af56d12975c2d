import type { QueryParameters } from "../driver";
import type { Column, OracleModule, RawResult } from "./oracledb";

// A NUMBER has up to 38 digits, and `oracledb` rounds it to a JavaScript number in silence. So dbpool asks for the
// NUMBER as text, and keeps that text for an integer beyond `Number.MAX_SAFE_INTEGER`, as it does on MySQL.

/** Every integer with this many digits is a safe integer. */
const SAFE_DIGITS = 15;
/** The scale that Oracle reports for a FLOAT, and, with a precision of 0, for a NUMBER without limits. */
const NO_SCALE = -127;

/** @internal Turns a NUMBER's text into a number, unless it is an integer that a number might round. */
export function exactNumber(text: string | null): number | string | null {
  if (text === null) return null;
  // Where Oracle writes the text, it uses the session's decimal separator.
  const value = Number(text.replace(",", "."));
  return Number.isSafeInteger(value) || !/^-?\d+$/.test(text) ? value : text;
}

/** @internal Whether a NUMBER column can hold an unsafe integer. A FLOAT is approximate anyway, so it stays a number. */
export function mayBeRounded({ precision = 0, scale = 0 }: Column): boolean {
  return precision === 0 || (scale !== NO_SCALE && precision - scale > SAFE_DIGITS);
}

/** @internal Has `send` run a change of rows, whose RETURNING INTO binds of type NUMBER are read by `exactNumber`. */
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
    // For an array of binds, `outBinds` is an array of the OUT and IN OUT binds alone.
    keys.push(Array.isArray(params) ? position : name);
  }
  const result = await send(binds);
  const outBinds = result.outBinds as Record<string, unknown[] | undefined>;
  for (const key of keys) outBinds[key] = (outBinds[key] as (string | null)[] | undefined)?.map(exactNumber);
  return result;
}
