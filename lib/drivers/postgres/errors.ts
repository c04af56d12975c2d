import { hasCode, messageOf } from "../../errors";

type Fields = Partial<Record<"code" | "severity" | "routine" | "where", string>> | undefined;

/** Shutdowns and session timeouts. The severity says the same, but may be translated. */
const SESSION_ENDED = /^(57P0[1-5]|25P0[34])$/;

export function isLost(error: unknown): boolean {
  const { code = "", severity } = (error as Fields) ?? {};
  return severity === "FATAL" || severity === "PANIC" || SESSION_ENDED.test(code);
}

/** Whether a standby ended the session because its transaction was in the way of recovery. */
export function isFatalConflict(error: unknown): boolean {
  return isLost(error) && (hasCode(error, "40001") || hasCode(error, "40P01"));
}

/** A changed result type, or a statement that the server forgot. With `where`, a function raised it mid-run. */
export function isStale(error: unknown): boolean {
  const { code, routine, where } = (error as Fields) ?? {};
  if (where !== undefined) return false;
  return (code === "0A000" && routine === "RevalidateCachedQuery") || code === "26000" || code === "42P05";
}

/** Whether the server's session lacks a statement that we prepared, or has one that we did not. */
export function isUnknownToPooler(error: unknown, name: string): boolean {
  return (hasCode(error, "26000") || hasCode(error, "42P05")) && messageOf(error).includes(name);
}

const unbound = new WeakSet<object>();

/** Marks the error of a statement that was prepared earlier, and that failed before it ran. */
export function noteUnbound(error: unknown): void {
  if (typeof error === "object" && error !== null) unbound.add(error);
}

/** A prepared statement keeps its parameters' types when a migration changes the columns that they meet. */
export function isSuspect(error: unknown): boolean {
  return unbound.has(error as object) && /^(22|42)/.test((error as Fields)?.code ?? "");
}
