import { EventEmitter } from "node:events";
import type { ValueOptions } from "../../drivers/mysql/internals";
import { typeCastOf } from "../../drivers/mysql/values/value-options";
import { DbPoolError } from "../../errors";
import { Statement } from "../../session/statements/statement";
import type { Callback } from "../callbacks";
import { answer, splitArguments } from "../callbacks";

/** A call of mysql2's `query` or `execute`. */
export interface Mysql2Call {
  statement: Statement;
  /** The options for rows and values that were given with this call. */
  options: Record<string, unknown> | undefined;
  callback: Callback | undefined;
}

/**
 * Keys of a query object that are not passed on as options. `queryFormat` and `stringifyObjects` are listed because
 * mysql2 ignores them on a query, and reads them only from the connection's config.
 */
const NOT_OPTIONS = ["sql", "values", "timeout", "queryFormat", "stringifyObjects"];

/**
 * Makes a shallow copy of a query's values. mysql2 reads the values synchronously, so a caller may modify the array
 * right after calling `query`. dbpool may send the statement later, and must send the original values.
 */
function copy(values: unknown): unknown {
  if (Array.isArray(values)) return values.slice();
  const isPlain = values && Object.getPrototypeOf(values) === Object.prototype;
  return isPlain ? { ...values } : values;
}

/** Reads the arguments of `query` or `execute`, in any of the forms that mysql2 accepts. */
export function readCall(
  method: "query" | "execute",
  first: unknown,
  second: unknown,
  third: unknown,
): Mysql2Call {
  if (first instanceof EventEmitter) {
    throw new DbPoolError("CONFIG_INVALID", "pass the SQL and its callback, not the result of createQuery");
  }
  const isObject = typeof first === "object" && first !== null;
  const given = (isObject ? first : { sql: first }) as Record<string, unknown>;
  const { sql, timeout } = given;
  if (typeof sql !== "string") throw new DbPoolError("CONFIG_INVALID", "the SQL must be a string");
  const [passed, callback] = splitArguments(second, third);
  // If values are passed both as an argument and in the query object, follow mysql2: `query` uses the argument, and
  // `execute` uses the object's `values`.
  const values =
    method === "query" && passed !== undefined ? passed : given.values || (passed ?? given.values);
  const statement = new Statement(sql, copy(values) as Statement["params"]);
  statement.isPrepared = method === "execute";
  // Use the pool's timeout, which cancels the statement. mysql2's own timeout would leave it running.
  if (typeof timeout === "number" && timeout > 0) statement.timeout = timeout;
  let options: Mysql2Call["options"];
  for (const [name, value] of isObject ? Object.entries(given) : []) {
    // Rename a query's `timezone` option to `rowTimezone`, because mysql2 applies it only to the result rows.
    // Parameters are still formatted in the connection's time zone.
    const key = name === "timezone" ? "rowTimezone" : name;
    if (value !== undefined && !NOT_OPTIONS.includes(name)) (options ??= {})[key] = value;
  }
  return { statement, options, callback };
}

/**
 * Merges a call's options into the adapter's or borrower's options; the call's options win. The exception, as in
 * mysql2, is that a boolean `typeCast` does not override a `typeCast` function.
 */
export function mergeOptions(base: ValueOptions, { options }: Mysql2Call): object {
  return options ? { ...base, ...options, typeCast: typeCastOf(options, base) } : base;
}

/** What `query` and `execute` return. */
export class Mysql2Query extends EventEmitter {
  readonly sql: string;

  constructor(sql: string) {
    super();
    this.sql = sql;
  }

  /** Throws when the query is awaited by mistake. The `await` would otherwise finish at once, with no result. */
  then(): never {
    throw new TypeError("a query of the callback API is not a promise; use promise()");
  }
}

/**
 * Passes the error or the `[rows, fields]` of `outcome` to the callback. Returns the query object, which emits "end"
 * afterwards.
 */
export function answerQuery(sql: string, outcome: Promise<unknown>, callback: Callback): Mysql2Query {
  const query = new Mysql2Query(sql);
  const done: Callback = (error, rows, fields) => {
    if (error) callback.call(query, error);
    else callback.call(query, null, rows, fields);
    query.emit("end");
  };
  void answer(outcome, done, (results) => results as unknown[]);
  return query;
}
