import type { ServerView } from "../driver";
import type { Row } from "./internals";
import type { OwnQuery } from "./own-statements";

// The queries with which one PostgreSQL session finds out what others are doing, for the silence check.
// Times are read as seconds since the epoch, so that a session's time zone and date style cannot change them.

/**
 * Identifies one session on one run of a server. The process id alone is not enough, because a server reuses
 * its ids and other servers have the same ones.
 */
export interface Identity {
  pid: number;
  sessionStart: string;
  serverStart: string;
}

/** Before PostgreSQL 14, EXTRACT gives a float, whose text depends on `extra_float_digits`. The cast prevents that. */
const SESSION_START = "EXTRACT(epoch FROM backend_start)::numeric";

const READ_IDENTITY =
  `SELECT pid, ${SESSION_START} AS session, EXTRACT(epoch FROM pg_catalog.pg_postmaster_start_time())::numeric AS server ` +
  "FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid())";

/** Reads the identity of the session that runs the query. Resolves with nothing if the server cannot give it. */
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
 * Says what `session` is doing, from the `activity` that the session `asker` has read.
 * `owesAnswer` is true if the client of `session` has asked for more rows of an open portal, or for its end.
 */
export function viewOf(session: Identity, owesAnswer: boolean, asker: Identity, activity: Row[]): ServerView {
  // Another start time may mean a restart, but also a second server behind the same address.
  if (asker.serverStart !== session.serverStart) return "unknown";
  const rowOf = ({ pid }: Identity): Row | undefined => activity.find((row) => Number(row.pid) === pid);
  const row = rowOf(session);
  // A list that lacks even the asker is incomplete, so a missing row proves nothing then.
  if (!row) return rowOf(asker) ? "gone" : "unknown";
  // If the asker has no right to see a session, its row holds only the process id.
  if (row.session === null) return "unknown";
  if (row.session !== session.sessionStart) return "gone";
  if (row.wait_event === "ClientWrite") return "writing";
  if (row.wait_event !== "ClientRead") return "working";
  // An active session also waits for its client while a cursor's reader or the source of a COPY is slow.
  return owesAnswer || String(row.state).startsWith("idle") ? "reading" : "working";
}

/** Ends a session on the server. Its start time is checked too, in case the process id now belongs to another. */
export async function terminateSession(query: OwnQuery, { pid, sessionStart }: Identity): Promise<void> {
  await query(
    "SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity " +
      `WHERE pid = ${pid} AND ${SESSION_START}::text = '${sessionStart.replace(/[^\d.]/g, "")}'`,
  );
}
