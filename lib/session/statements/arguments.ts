// Validates the arguments of dbpool's own methods, such as `query` and `transaction`. The database drivers would hang
// on some invalid arguments, and silently ignore others.
import type { TransactionMode } from "../../drivers/driver";
import { DbPoolError } from "../../errors";
import { ISOLATIONS } from "../../settings";
import { choose } from "../../settings/resolve";
import type { TransactionOptions } from "../connection";
import { copyParameters, Statement } from "./statement";

/**
 * For each driver, the properties of a query object that may hold the SQL, in order of preference. Template helpers
 * supply one version for each placeholder style: `text` uses `$1`, `sql` uses `?`, and `statement` uses `:1`.
 */
const TEXT_KEYS: Record<string, readonly string[] | undefined> = {
  postgres: ["text", "sql"],
  oracle: ["statement", "sql", "text"],
};
/** Options of the drivers' own query objects. They are refused, since ignoring them would change the result. */
const DRIVER_KEYS = ["rowMode", "types", "rowsAsArray", "nestTables", "typeCast", "timeout", "query_timeout"];

/** Makes a statement from SQL text or a query object, and its parameters. */
export function readStatement(pool: string, driver: string, query: unknown, params: unknown): Statement {
  if (typeof query === "string") return new Statement(query, copyParameters(pool, params));
  const given = Object(query) as Record<string, unknown>;
  const keys = TEXT_KEYS[driver] ?? ["sql", "text"];
  const sql = keys.map((key) => given[key]).find((text) => typeof text === "string");
  if (sql === undefined)
    throw new DbPoolError("CONFIG_INVALID", "the SQL must be a string, or an object with text or sql", {
      pool,
    });
  const unknownKey = DRIVER_KEYS.find((key) => given[key] !== undefined);
  if (unknownKey)
    throw new DbPoolError(
      "CONFIG_INVALID",
      `${unknownKey} is the driver's own option; use asPgPool or asMysql2Pool`,
      { pool },
    );
  return new Statement(sql, copyParameters(pool, params ?? given.values));
}

const CALL_OPTIONS = {
  query: ["timeout", "signal"],
  transaction: ["isolation", "readOnly", "retries"],
  listen: ["onListen"],
  borrow: ["timeout", "signal", "readOnly"],
};

/**
 * Logs a warning for each unknown option. It does not throw, because callers may reuse one options object for
 * different methods.
 */
export function warnOfUnknownOptions(
  pool: { warnOnce(message: string): void },
  call: keyof typeof CALL_OPTIONS,
  options: unknown,
): void {
  if (options === undefined || options === null) return;
  const known = CALL_OPTIONS[call];
  const ignored = (what: string): void =>
    pool.warnOnce(`${what} is ignored; the options of a ${call} are {${known.join(", ")}}`);
  if (typeof options !== "object") return ignored(`a ${typeof options} in place of options`);
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !known.includes(name)) ignored(`the option ${JSON.stringify(name)}`);
  }
}

/** Checks the options of `transaction` or `atomic`. */
export function readMode(
  pool: { name: string; warnOnce(message: string): void },
  options: TransactionOptions | undefined,
): TransactionMode {
  warnOfUnknownOptions(pool, "transaction", options);
  const isolation = options?.isolation && choose(ISOLATIONS, options.isolation);
  if (isolation || !options?.isolation) return { isolation, readOnly: options?.readOnly };
  throw new DbPoolError("CONFIG_INVALID", `isolation must be one of ${ISOLATIONS.join(", ")}`, {
    pool: pool.name,
  });
}
