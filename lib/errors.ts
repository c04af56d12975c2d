import { oneLine } from "./one-line";

/** The kinds of `DbPoolError`. Test an error's `code`, since the wording of its message may change. */
export type ErrorCode =
  | "CONFIG_INVALID"
  | "UNKNOWN_POOL"
  | "POOL_TIMEOUT"
  | "CONNECT_FAILED"
  | "POOL_QUEUE_FULL"
  | "POOL_RELEASED"
  | "CONNECTION_CLOSED"
  | "QUERY_TIMEOUT"
  | "TRANSACTION_ROLLED_BACK"
  | "COMMIT_UNKNOWN";

/**
 * An error that dbpool raises itself. Errors from the database, such as a syntax error, are the driver's own.
 *
 * @example
 * ```ts
 * if (error instanceof DbPoolError && error.code === "POOL_TIMEOUT") response.writeHead(503).end();
 * ```
 */
export class DbPoolError extends Error {
  /** Always "DbPoolError". */
  override readonly name: string = "DbPoolError";
  /** The kind of error. */
  readonly code: ErrorCode;
  /** The name of the pool, when the error concerns one. */
  readonly pool: string | undefined;

  /** Makes an error. If `details` names a pool, the message starts with that name. */
  constructor(code: ErrorCode, message: string, details: { pool?: string; cause?: unknown } = {}) {
    const { pool, cause } = details;
    super(
      pool === undefined ? message : `Pool ${oneLine(JSON.stringify(pool))}: ${message}`,
      cause === undefined ? undefined : { cause },
    );
    this.code = code;
    this.pool = pool;
  }
}

/**
 * @internal Whether an error has this `code`. It avoids `instanceof`, which fails for an error from another
 * copy of this module, as after a module reload.
 */
export function hasCode(error: unknown, code: string): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === code;
}

/**
 * @internal Returns the message of any thrown value. When a connect fails, Node.js may throw an AggregateError with
 * an empty message. In that case, this function joins the messages of the nested `errors`.
 */
export function messageOf(error: unknown): string {
  const { message, errors } = (error ?? {}) as { message?: unknown; errors?: unknown };
  if (typeof message === "string" && message !== "") return message;
  return Array.isArray(errors) ? errors.map(messageOf).join("; ") : String(error);
}

/**
 * @internal Does nothing. Use it to handle a rejection or an "error" event that needs no action. Without a handler,
 * Node.js would end the process.
 */
export function ignore(): void {}

/** @internal Joins a list for use in a message. Items after the first 20 are summarized, as in "and 5 more". */
export function shortList(items: readonly string[], separator = ", "): string {
  const rest = items.length > 20 ? [`and ${items.length - 20} more`] : [];
  return [...items.slice(0, 20), ...rest].join(separator);
}
