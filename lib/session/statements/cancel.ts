import { withDeadline, within } from "../../deadline";
import type { SessionCore } from "../session-core";

/**
 * Milliseconds between cancel requests. They are repeated because a cancel that reaches the server before its
 * statement has no effect.
 */
const CANCEL_INTERVAL = 250;

/**
 * Cancels the running statement on the server, and destroys the session if cancelling fails. Never rejects. The
 * promise resolves only after every cancel request has finished, because a late request could cancel the next
 * statement instead.
 */
export function cancelStatement(
  session: SessionCore,
  reason: unknown,
  statement: Promise<unknown>,
): Promise<void> {
  const cancelUntilStopped = async (signal: AbortSignal): Promise<void> => {
    do await session.driverConnection.cancel(signal);
    while (!(await within(CANCEL_INTERVAL, statement)) && !signal.aborted);
  };
  const timeout = session.pool.settings.validationTimeout;
  return withDeadline({ timeout }, cancelUntilStopped).catch(() => session.lose(reason));
}
