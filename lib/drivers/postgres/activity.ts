import type { ServerView } from "../driver";
import type { Row } from "./internals";
import type { OwnQuery } from "./own-statements";

// The queries that let one PostgreSQL session find out what other sessions are doing. The pool's `silenceCheck` uses
// them when a statement receives no answer.
// Times are read as seconds since the epoch, so that a session's time zone and date style cannot change them.

/**
 * Identifies one session by its process id, its start time and the server's start time. The process id alone is not
 * enough, because a server reuses ids, and different servers use the same ids.
 */
export interface Identity {
  pid: number;
  sessionStart: string;
  serverStart: string;
}

/**
 * The SQL for a session's start time. It casts to numeric because, before PostgreSQL 14, EXTRACT returns a float, and
 * the text of a float varies with the `extra_float_digits` setting.
 */
const SESSION_START = "EXTRACT(epoch FROM backend_start)::numeric";

const READ_IDENTITY =
  `SELECT pid, ${SESSION_START} AS session, EXTRACT(epoch FROM pg_catalog.pg_postmaster_start_time())::numeric AS server ` +
  "FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())";

/** Reads the identity of the session that runs the query. Resolves with `undefined` if the server cannot report it. */
export async function readIdentity(query: OwnQuery): Promise<Identity | undefined> {
  const [row] = await query(READ_IDENTITY).catch((): Row[] => []);
  if (!row?.session || !row.server) return undefined;
  return { pid: Number(row.pid), sessionStart: row.session as string, serverStart: row.server as string };
}

/** Lists the server's sessions, for `viewOf`. */
export function readActivity(query: OwnQuery): Promise<Row[]> {
  return query(`SELECT pid, ${SESSION_START} AS session, state, wait_event FROM pg_catalog.pg_stat_activity`);
}

/**
 * Reports what `session` is doing on the server. `activity` is the content of `pg_stat_activity`, and `asker` is the
 * session that queried it. `owesAnswer` is true if dbpool is waiting for a reply from `session`, for example after
 * requesting more rows from a cursor.
 */
export function viewOf(session: Identity, owesAnswer: boolean, asker: Identity, activity: Row[]): ServerView {
  // The two sessions saw different server start times. The server may have restarted, but `asker` may also have reached
  // a second server behind the same address. So we cannot conclude that the session is gone.
  if (asker.serverStart !== session.serverStart) return "unknown";
  const rowOf = ({ pid }: Identity): Row | undefined => activity.find((row) => Number(row.pid) === pid);
  const row = rowOf(session);
  // The session is missing from `pg_stat_activity`. Before reporting "gone", check that the list is trustworthy: it
  // must at least contain `asker`, the session that ran the query.
  if (!row) return rowOf(asker) ? "gone" : "unknown";
  // PostgreSQL hides a session's details, including its start time, from users who lack the privilege to see them.
  if (row.session === null) return "unknown";
  if (row.session !== session.sessionStart) return "gone";
  if (row.wait_event === "ClientWrite") return "writing";
  if (row.wait_event !== "ClientRead") return "working";
  // The server is waiting for data from the client. A healthy statement can be in this state, if the application reads
  // a cursor slowly or supplies COPY data slowly. That case counts as "working". Report "reading" only if the session
  // is idle, or if the client is waiting for the server too.
  return owesAnswer || String(row.state).startsWith("idle") ? "reading" : "working";
}

/**
 * Terminates a session on the server. The query also matches the session's start time, because the process id may
 * have been reused by a newer session.
 */
export async function terminateSession(query: OwnQuery, { pid, sessionStart }: Identity): Promise<void> {
  await query(
    "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity " +
      `WHERE pid = ${pid} AND ${SESSION_START}::text = '${sessionStart.replace(/[^\d.]/g, "")}'`,
  );
}
