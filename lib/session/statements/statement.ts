import type { QueryParameters } from "../../drivers/driver";
import { DbPoolError } from "../../errors";
import { signalError } from "../../abort";
import type { QueryOptions } from "../connection";
import type { SqlFacts } from "../../sql/facts";
import { factsOf } from "../../sql/facts";
import { snapshot } from "./snapshot";
import type { Scope } from "../transactions/scope";

/** What every call becomes, native or an adapter's, alone or in a batch. */
export class Statement {
  readonly sql: string;
  params: QueryParameters | undefined;
  /** In place of `params`, for `executeBatch`. */
  paramRows: readonly QueryParameters[] | undefined = undefined;
  isPrepared = false;
  /** An adapter's: the driver's own options for the row form and the values. The result is then the driver's own. */
  rawOptions: object | undefined = undefined;
  /** Default: `queryTimeout`. */
  timeout: number | undefined = undefined;
  signal: AbortSignal | undefined = undefined;
  /** Whether it commits by itself outside a transaction, whatever the pool's `autoCommit`. */
  commitsAlone = false;
  /** The `transaction` call that it belongs to. */
  scope: Scope | undefined = undefined;
  /** Milliseconds that the server took over it, where the pool's settings have it measured. */
  serverTime = 0;
  /** Set when a limit interrupts the statement. Resolves once the statement has ended, or its session has. */
  stopping?: Promise<void>;
  #hasOwnValues = false;
  #facts: SqlFacts | undefined = undefined;

  constructor(sql: string, params?: QueryParameters) {
    this.sql = sql;
    this.params = params;
  }

  /** What the text does on the driver's database. The text is read once, however often this is asked. */
  factsFor(driver: { readonly name: string }): SqlFacts {
    return (this.#facts ??= factsOf(this.sql, driver.name));
  }

  /** For one that must wait. The caller may change a value after the call, as mysql2 has read them by then. */
  keepValues(): void {
    if (!this.#hasOwnValues) this.params = snapshot(this.params);
    this.#hasOwnValues = true;
  }

  limitBy(pool: string, options: QueryOptions | undefined): this {
    if (!options) return this;
    const { timeout, signal } = options;
    const error = signal && signalError(signal, pool);
    if (error) throw error;
    this.timeout = timeout ?? undefined;
    this.signal = signal ?? undefined;
    if (this.timeout === undefined || this.timeout >= 0) return this;
    throw invalid(pool, `a timeout must be 0 or more milliseconds, not ${this.timeout}`);
  }
}

/** Template helpers spell one statement in several ways: `text` with `$1`, `sql` with `?`, `statement` with `:1`. */
const TEXT_KEYS: Record<string, readonly string[] | undefined> = {
  postgres: ["text", "sql"],
  oracle: ["statement", "sql", "text"],
};
/** The drivers' own query objects may have these, and the result would differ without them. */
const DRIVER_KEYS = ["rowMode", "types", "rowsAsArray", "nestTables", "typeCast", "timeout", "query_timeout"];

function invalid(pool: string, message: string): DbPoolError {
  return new DbPoolError("CONFIG_INVALID", message, { pool });
}

/** The statement may have to wait, and the caller may reuse the array. */
export function copyParameters(pool: string, params: unknown): QueryParameters | undefined {
  if (params === undefined || params === null) return undefined;
  if (Array.isArray(params)) return params.slice() as unknown[];
  if (Object.prototype.toString.call(params) === "[object Object]") return { ...params };
  throw invalid(pool, "the parameters must be an array or an object");
}

/** Checks the arguments of a native call, which drivers would hang on. */
export function readStatement(pool: string, driver: string, query: unknown, params: unknown): Statement {
  if (typeof query === "string") return new Statement(query, copyParameters(pool, params));
  const given = Object(query) as Record<string, unknown>;
  const keys = TEXT_KEYS[driver] ?? ["sql", "text"];
  const sql = keys.map((key) => given[key]).find((text) => typeof text === "string");
  if (sql === undefined) throw invalid(pool, "the SQL must be a string, or an object with text or sql");
  const unknownKey = DRIVER_KEYS.find((key) => given[key] !== undefined);
  if (unknownKey)
    throw invalid(pool, `${unknownKey} is the driver's own option; use asPgPool or asMysql2Pool`);
  return new Statement(sql, copyParameters(pool, params ?? given.values));
}

const CALL_OPTIONS = {
  query: ["timeout", "signal"],
  transaction: ["isolation", "readOnly", "retries"],
  borrow: ["timeout", "signal", "readOnly"],
};

/** A warning and no error, as one object may serve several calls. */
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
