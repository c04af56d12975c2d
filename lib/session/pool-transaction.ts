import { hasCode } from "../errors";
import type { TransactionOptions } from "./connection";
import type { Handle } from "./handle";
import { isConflict, retrying } from "./transactions/retry";

/**
 * Whether the server terminated the session because of a conflict. For example, a PostgreSQL standby terminates a
 * session that blocks the replay of changes from the primary.
 */
function wasEndedByConflict({ session: { death, driver } }: Handle): boolean {
  return death !== undefined && driver.isFatalConflict?.(death.cause) === true;
}

/**
 * Borrows a connection, runs one transaction on it, and gives the connection back to the pool.
 *
 * After a deadlock or serialization failure, the transaction is retried up to `retries` times. A retry uses the same
 * connection, unless the server has closed it. `sawConflict` must return true if such a failure happened, even if the
 * callback then threw a different error.
 */
export async function transactOnPool<R>(
  borrow: () => Promise<Handle>,
  options: TransactionOptions | undefined,
  transact: (handle: Handle, options: TransactionOptions | undefined) => Promise<R>,
  sawConflict?: () => boolean,
): Promise<R> {
  const retries = options?.retries ?? 0;
  let handle = await borrow();
  const attempt = async (): Promise<R> => {
    if (wasEndedByConflict(handle)) {
      await handle.close();
      handle = await borrow();
    }
    return transact(handle, { ...options, retries: 0 });
  };
  const mayRetry = (error: unknown): boolean => {
    // Do not retry inside another `atomic` or a sandbox, because rolling back to a savepoint cannot resolve a
    // conflict. Do not retry either if the commit may have succeeded.
    if (handle.sharedTransaction || hasCode(error, "COMMIT_UNKNOWN")) return false;
    if (handle.isClosed()) return wasEndedByConflict(handle);
    return isConflict(handle.session.driver, error) || sawConflict?.() === true;
  };
  try {
    return await (retries > 0 ? retrying(retries, attempt, mayRetry) : transact(handle, options));
  } finally {
    await handle.close();
  }
}
