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
  /** Its own options for the row form and the values. */
  options: Record<string, unknown> | undefined;
  callback: Callback | undefined;
}

/** The statement's own parts, and what mysql2 takes only from the connection's options. */
const NOT_OPTIONS = ["sql", "values", "timeout", "queryFormat", "stringifyObjects"];

/** mysql2 reads the values at the call, so the caller may reuse their array or object while this waits. */
function copy(values: unknown): unknown {
  if (Array.isArray(values)) return values.slice();
  const isPlain = values && Object.getPrototypeOf(values) === Object.prototype;
  return isPlain ? { ...values } : values;
}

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
  // mysql2's two methods differ in which values win.
  const values =
    method === "query" && passed !== undefined ? passed : given.values || (passed ?? given.values);
  const statement = new Statement(sql, copy(values) as Statement["params"]);
  statement.isPrepared = method === "execute";
  // mysql2's own timeout would leave the statement running.
  if (typeof timeout === "number" && timeout > 0) statement.timeout = timeout;
  let options: Mysql2Call["options"];
  for (const [name, value] of isObject ? Object.entries(given) : []) {
    // mysql2 reads the rows in a call's zone, but writes its values in the connection's.
    const key = name === "timezone" ? "rowTimezone" : name;
    if (value !== undefined && !NOT_OPTIONS.includes(name)) (options ??= {})[key] = value;
  }
  return { statement, options, callback };
}

/** The options of the adapter or borrow, and over them those of the call. A `typeCast` function beats a flag. */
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

  /** Awaiting it would otherwise yield at once, with no result. */
  then(): never {
    throw new TypeError("a query of the callback API is not a promise; use promise()");
  }
}

/** Gives mysql2's `[rows, fields]` to the callback of a call. */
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
