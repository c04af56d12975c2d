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

/** The errors of statements that had been prepared earlier, and that the server refused before running them. */
const refusals = new WeakSet<object>();

/**
 * Records the error of a previously prepared statement in `refusals`, if the server rejected the statement before
 * running it. `isStale` and `isSuspect` accept only recorded errors, because only those statements are safe to retry.
 */
export function notePreparedFailure(error: unknown, wasBound: boolean): void {
  // An error after Bind normally means that the statement started to run. The exception is this message, which
  // CockroachDB may send after Bind. But if the error has a `where` field, it came from inside a function, so the
  // statement did run.
  const isChangedResult =
    messageOf(error) === "cached plan must not change result type" && (error as Fields)?.where === undefined;
  if (typeof error === "object" && error !== null && (!wasBound || isChangedResult)) refusals.add(error);
}

/** Whether a prepared statement was refused because its result type has changed, or because the server lost it. */
export function isStale(error: unknown): boolean {
  return refusals.has(error as object) && (hasCode(error, "0A000") || hasCode(error, "26000"));
}

/**
 * Whether the server rejected a prepared statement because of the values or types of its parameters. Preparing the
 * statement again may help, because a prepared statement keeps its old parameter types after a migration changes a
 * column.
 */
export function isSuspect(error: unknown): boolean {
  return refusals.has(error as object) && /^(22|42)/.test((error as Fields)?.code ?? "");
}
