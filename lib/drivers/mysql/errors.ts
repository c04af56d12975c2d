import { messageOf } from "../../errors";
import type { ErrorKind } from "../driver";

const PARSE_ERROR = 1064;
const NO_SUCH_THREAD = 1094;
const STATEMENT_CAP = 1461;
const BAD_VALUES = [1048, 1263, 1264, 1265, 1292, 1364, 1366, 1406];
const OPTION_PREVENTS_STATEMENT = 1290;
/** MySQL's error for a session that was idle too long. MariaDB uses the same number for a missing trigger. */
const CLIENT_INTERACTION_TIMEOUT = 4031;
/** The SQLSTATE class of an error that a user's SIGNAL raises. Such an error may have any number. */
const USER_DEFINED = "45";

const ERRNOS: [ErrorKind, number[]][] = [
  // Shutdown, aborted or killed session, bad packets, network errors. mysql2 marks none of these as fatal.
  ["lost", [1053, 1152, 1153, 1154, 1155, 1156, 1157, 1158, 1159, 1160, 1161, 1927, 3169]],
  // Deadlock, and MariaDB's snapshot conflict.
  ["conflict", [1213, 1020]],
  ["readOnly", [1792, 1836]],
  // Unknown statement handle, the server's cap on statements, and "needs to be re-prepared".
  ["stale", [1243, STATEMENT_CAP, 1615]],
];

type ServerError = Partial<{ errno: number; sqlState: string; fatal: boolean }>;

const fieldsOf = (error: unknown): ServerError => error ?? {};

export function isParseError(error: unknown): boolean {
  return fieldsOf(error).errno === PARSE_ERROR;
}

export function isNoSuchThread(error: unknown): boolean {
  return fieldsOf(error).errno === NO_SUCH_THREAD;
}

/** Whether the server has reached `max_prepared_stmt_count`, and so has not prepared the statement. */
export function isStatementCap(error: unknown): boolean {
  return fieldsOf(error).errno === STATEMENT_CAP;
}

/** Whether the server refused a text for its syntax, its names or the user's privileges. */
export function isRefusedText(error: unknown): boolean {
  return fieldsOf(error).sqlState?.startsWith("42") ?? false;
}

/** Whether a value is NULL, missing, too long, out of range or malformed for its column. */
export function isBadValue(error: unknown): boolean {
  return BAD_VALUES.includes(fieldsOf(error).errno ?? 0);
}

/**
 * Whether the statement failed because of a row's values: invalid data (SQLSTATE class 22), a constraint violation
 * (class 23), or a SIGNAL in a trigger.
 */
export function isFaultOfRow(error: unknown): boolean {
  const { sqlState = "" } = fieldsOf(error);
  return isBadValue(error) || ["22", "23", USER_DEFINED].includes(sqlState.slice(0, 2));
}

/** Errors that came from inside a procedure or block, which may have done part of its work by then. */
const raisedInCode = new WeakSet<Error>();

/**
 * Call this with the error of a prepared CALL or compound statement. The pool normally retries a statement after a
 * "stale prepared statement" error. But if a procedure raised the error midway, a retry would repeat the procedure's
 * earlier work. This function marks such an error as not retryable.
 */
export function noteFailedCode(error: Error): void {
  // If the message names mysqld_stmt_execute, the server rejected the statement's handle before any code ran, so a
  // retry is safe.
  if (!error.message.endsWith("mysqld_stmt_execute")) raisedInCode.add(error);
}

/** The kind of a statement's error, by its number. Undefined for an ordinary error. */
export function classifyStatementError(error: unknown): ErrorKind | undefined {
  const { errno = 0, fatal, sqlState } = fieldsOf(error);
  if (fatal) return "lost";
  if (sqlState?.startsWith(USER_DEFINED)) return undefined;
  if (errno === CLIENT_INTERACTION_TIMEOUT)
    return /because of inactivity/.test(messageOf(error)) ? "lost" : undefined;
  if (errno === OPTION_PREVENTS_STATEMENT)
    return /read.only/i.test(messageOf(error)) ? "readOnly" : undefined;
  const kind = ERRNOS.find(([, errnos]) => errnos.includes(errno))?.[0];
  return kind === "stale" && raisedInCode.has(error as Error) ? undefined : kind;
}
