import { hasCode, messageOf } from "../../errors";

type Fields = Partial<Record<"code" | "severity" | "where", string>> | undefined;

/** The codes of shutdowns and session timeouts. Their severity is FATAL too, but the server may translate that word. */
const SESSION_ENDED = /^(57P0[1-5]|25P0[34])$/;

/** Whether the server ends the session with this error. */
export function isLost(error: unknown): boolean {
  const { code = "", severity } = (error as Fields) ?? {};
  return severity === "FATAL" || severity === "PANIC" || SESSION_ENDED.test(code);
}

/** Whether a standby ended the session because its transaction was in the way of recovery. */
export function isFatalConflict(error: unknown): boolean {
  return isLost(error) && (hasCode(error, "40001") || hasCode(error, "40P01"));
}

/** The errors of statements that had been prepared earlier, and that the server refused before running them. */
const refusals = new WeakSet<object>();

/** Takes the error of a statement that had been prepared earlier, and remembers it if the statement did not run. */
export function notePreparedFailure(error: unknown, wasBound: boolean): void {
  // CockroachDB may check the result's type only after Bind. With `where`, a running function raised the error.
  const isChangedResult =
    messageOf(error) === "cached plan must not change result type" && (error as Fields)?.where === undefined;
  if (typeof error === "object" && error !== null && (!wasBound || isChangedResult)) refusals.add(error);
}

/** Whether a prepared statement was refused because its result type has changed, or because the server lost it. */
export function isStale(error: unknown): boolean {
  return refusals.has(error as object) && (hasCode(error, "0A000") || hasCode(error, "26000"));
}

/**
 * Whether a prepared statement was refused for its parameters' values or types. Preparing it again may help,
 * because it keeps its old parameter types when a migration changes a column.
 */
export function isSuspect(error: unknown): boolean {
  return refusals.has(error as object) && /^(22|42)/.test((error as Fields)?.code ?? "");
}
