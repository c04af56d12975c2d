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
    const message = `a timeout must be 0 or more milliseconds, not ${this.timeout}`;
    throw new DbPoolError("CONFIG_INVALID", message, { pool });
  }
}

/** Makes a shallow copy of the parameters, since the caller may reuse the array while the statement waits. */
export function copyParameters(pool: string, params: unknown): QueryParameters | undefined {
  if (params === undefined || params === null) return undefined;
  if (Array.isArray(params)) return params.slice() as unknown[];
  if (Object.prototype.toString.call(params) === "[object Object]") return { ...params };
  throw new DbPoolError("CONFIG_INVALID", "the parameters must be an array or an object", { pool });
}
