import { messageOf } from "../../errors";
import type { ErrorKind } from "../driver";

const PARSE_ERROR = 1064;
const NO_SUCH_THREAD = 1094;
const OPTION_PREVENTS_STATEMENT = 1290;
/** MySQL's error for a session that was idle too long. MariaDB uses the same number for a missing trigger. */
const CLIENT_INTERACTION_TIMEOUT = 4031;
/** The SQLSTATE of an error that a user's SIGNAL raises. Such an error may have any number. */
const USER_DEFINED = "45000";

const ERRNOS: [ErrorKind, number[]][] = [
  // Shutdown, aborted or killed session, bad packets, network errors. mysql2 marks none of these as fatal.
  ["lost", [1053, 1152, 1153, 1154, 1155, 1156, 1157, 1158, 1159, 1160, 1161, 1927, 3169]],
  // Deadlock, and MariaDB's snapshot conflict.
  ["conflict", [1213, 1020]],
  ["readOnly", [1792, 1836]],
  // Unknown statement handle, the server's cap on statements, and "needs to be re-prepared".
  ["stale", [1243, 1461, 1615]],
];

export function isParseError(error: unknown): boolean {
  return (error as { errno?: number } | null | undefined)?.errno === PARSE_ERROR;
}

export function isNoSuchThread(error: unknown): boolean {
  return (error as { errno?: number }).errno === NO_SUCH_THREAD;
}

/** The kind of a statement's error, by its number. Undefined for an ordinary error. */
export function classifyStatementError(error: unknown): ErrorKind | undefined {
  const {
    errno = 0,
    fatal,
    sqlState,
  } = (error ?? {}) as { errno?: number; fatal?: boolean; sqlState?: string };
  if (fatal) return "lost";
  if (sqlState === USER_DEFINED) return undefined;
  if (errno === CLIENT_INTERACTION_TIMEOUT)
    return /because of inactivity/.test(messageOf(error)) ? "lost" : undefined;
  if (errno === OPTION_PREVENTS_STATEMENT)
    return /read.only/i.test(messageOf(error)) ? "readOnly" : undefined;
  return ERRNOS.find(([, errnos]) => errnos.includes(errno))?.[0];
}
