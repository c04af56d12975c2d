import { hasCode, messageOf } from "../../errors";

type Fields = Partial<Record<"code" | "severity" | "where", string>> | undefined;

/**
 * The SQLSTATEs of server shutdowns and session timeouts. These errors also have the severity FATAL, but checking the
 * severity is not enough, because the server may translate the word "FATAL" into another language.
 */
const SESSION_ENDED = /^(57P0[1-5]|25P0[34])$/;

/** Whether the server ends the session with this error. */
export function isLost(error: unknown): boolean {
  const { code = "", severity } = (error as Fields) ?? {};
  return severity === "FATAL" || severity === "PANIC" || SESSION_ENDED.test(code);
}

/** Whether a standby ended the session because the session's transaction conflicted with the replay of changes. */
export function isFatalConflict(error: unknown): boolean {
  return isLost(error) && (hasCode(error, "40001") || hasCode(error, "40P01"));
}

/** Errors that the server raised for a cached prepared statement before the statement started to run. */
const refusals = new WeakSet<object>();

/**
 * Adds the error of a cached prepared statement to `refusals`, but only if the statement never started to run. Such a
 * statement had no effect, so it is safe to retry. `isStale` and `isSuspect` return true only for errors in `refusals`.
 */
export function notePreparedFailure(error: unknown, wasBound: boolean): void {
  // Once the server has accepted the Bind message (`wasBound`), the statement has normally started to run. There is one
  // exception: CockroachDB may send the error below after Bind, without running the statement. The same error can also
  // come from a function inside a running statement, but then the error has a `where` field.
  const isChangedResult =
    messageOf(error) === "cached plan must not change result type" && (error as Fields)?.where === undefined;
  if (typeof error === "object" && error !== null && (!wasBound || isChangedResult)) refusals.add(error);
}

/** Whether a prepared statement was refused because its result type has changed, or because the server lost it. */
export function isStale(error: unknown): boolean {
  return refusals.has(error as object) && (hasCode(error, "0A000") || hasCode(error, "26000"));
}

/**
 * Whether the server rejected a cached prepared statement because of its parameters' values or types. The cache may be
 * to blame: after a migration changes a column's type, a prepared statement still expects the old type. Preparing the
 * statement again fixes that case.
 */
export function isSuspect(error: unknown): boolean {
  return refusals.has(error as object) && /^(22|42)/.test((error as Fields)?.code ?? "");
}
