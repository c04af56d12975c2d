import type { QueryParameters } from "../../drivers/driver";
import { DbPoolError } from "../../errors";
import { signalError } from "../../abort";
import type { QueryOptions } from "../connection";
import type { SqlFacts } from "../../sql/facts";
import { factsOf } from "../../sql/facts";
import { snapshot } from "./snapshot";
import type { Scope } from "../transactions/scope";

/** One SQL text with its values and options. Every call becomes a statement, whether it is native or an adapter's. */
export class Statement {
  readonly sql: string;
  params: QueryParameters | undefined;
  /** The values for each run of `executeBatch`. Such a statement has no `params`. */
  paramRows: readonly QueryParameters[] | undefined = undefined;
  isPrepared = false;
  /**
   * Query options for the underlying driver, such as pg's `rowMode`. Only adapters set them. When they are set, the
   * statement resolves with the driver's own result object instead of dbpool's.
   */
  rawOptions: object | undefined = undefined;
  /** The call's own limit in milliseconds. Without one, the pool's `queryTimeout` applies. */
  timeout: number | undefined = undefined;
  signal: AbortSignal | undefined = undefined;
  /** Whether the statement commits by itself outside a transaction, whatever the pool's `autoCommit`. */
  commitsAlone = false;
  /** The transaction or savepoint that the statement belongs to. The statement is refused if that has ended. */
  scope: Scope | undefined = undefined;
  /** How many milliseconds the server took. It is measured only for `autoPrepare`, `pipeline` and the slow log. */
  serverTime = 0;
  /** Set when a timeout or abort cancels the statement. Resolves once the statement has stopped or the session died. */
  stopping?: Promise<void>;
  #hasOwnValues = false;
  #facts: SqlFacts | undefined = undefined;

  constructor(sql: string, params?: QueryParameters) {
    this.sql = sql;
    this.params = params;
  }

  /** Returns the lexer's analysis of the SQL, such as whether it writes. The result is cached. */
  factsFor(driver: { readonly name: string }): SqlFacts {
    return (this.#facts ??= factsOf(this.sql, driver.name));
  }

  /**
   * Deep-copies the parameters of a statement that will be sent later. Plain mysql2 reads the parameters during the
   * `query` call, so applications may mutate them right afterwards. The copy prevents such a mutation from changing
   * the queued statement.
   */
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
