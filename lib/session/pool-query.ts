import type { SessionState } from "../sql/facts";
import { Handle } from "./handle";
import type { Statement } from "./statements/statement";

/** The wording that the warning below uses for each kind of session state. */
const STATE_NAMES: Partial<Record<SessionState, string>> = {
  lock: "a lock",
  "temporary table": "a temporary table",
  listen: "a LISTEN",
  variable: "a variable",
  setting: "a setting",
  "prepared statement": "a prepared statement or cursor",
  cursor: "a prepared statement or cursor",
};

/**
 * Checks the connection after a `pool.query` statement. Throws if the statement left a transaction open, because the
 * pool is about to roll that transaction back. Warns if it left other session state, such as a lock.
 */
export function checkLeftovers(handle: Handle, statement: Statement): void {
  if (handle.transactionState !== "idle") {
    const message =
      "pool.query left a transaction open, which is rolled back, as each call may get another connection; " +
      "use transaction(), or borrow a connection";
    throw handle.session.error("CONFIG_INVALID", message);
  }
  warnOfLostState(handle, statement);
}

/**
 * Warns if a standalone statement, such as a `pool.query`, created session state like a lock or a temporary table.
 * The pool resets the connection right after the statement, so no later call can use that state.
 */
export function warnOfLostState(handle: Handle, statement: Statement): void {
  const { driver, driverConnection, pool } = handle.session;
  if (handle.sharedTransaction) return;
  // Behind a pooler such as PgBouncer, the advice below would not help: even a borrowed connection loses session
  // state. `Session` logs a different warning for that case.
  if (!driverConnection.sessionChanged || pool.settings.pooler !== "none") return;
  const state = statement.factsFor(driver).leaves.find((each) => each in STATE_NAMES);
  if (!state) return;
  const advice = state === "listen" ? "pool.listen" : "withConnection or a transaction";
  pool.warnOnce(
    `${String(STATE_NAMES[state])} made by pool.query, or by any lone statement, does not last beyond that call; use ${advice}`,
  );
}

/** Runs one statement on a borrowed connection, and then returns the connection to the pool. */
export async function runAlone(borrowing: Handle | Promise<Handle>, statement: Statement): Promise<unknown> {
  const handle = borrowing instanceof Handle ? borrowing : await borrowing;
  try {
    const result = await handle.run(statement);
    checkLeftovers(handle, statement);
    return result;
  } finally {
    const closing = handle.giveBackAfterCall();
    if (closing) await closing;
  }
}
