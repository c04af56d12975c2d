import { hasCode } from "../errors";
import type { Handle } from "./handle";
import { isConflict, retrying } from "./transactions/retry";

/** Whether the server ended the whole session for a conflict, as a standby does when it must replay a change. */
function wasEndedByConflict({ session: { death, driver } }: Handle): boolean {
  return death !== undefined && driver.isFatalConflict?.(death.cause) === true;
}

/**
 * Borrows a connection for one transaction, and returns it afterwards. After a conflict the transaction runs
 * again: on the same connection, or on another if the server has ended the first.
 */
export async function transactOnPool<R>(
  borrow: () => Promise<Handle>,
  retries: number,
  transact: (handle: Handle) => Promise<R>,
): Promise<R> {
  let handle = await borrow();
  const attempt = async (): Promise<R> => {
    if (wasEndedByConflict(handle)) {
      await handle.close();
      handle = await borrow();
    }
    return transact(handle);
  };
  const mayRetry = (error: unknown): boolean => {
    if (hasCode(error, "COMMIT_UNKNOWN")) return false;
    return handle.isClosed() ? wasEndedByConflict(handle) : isConflict(handle.session.driver, error);
  };
  try {
    return await (retries > 0 ? retrying(retries, attempt, mayRetry) : transact(handle));
  } finally {
    await handle.close();
  }
}
