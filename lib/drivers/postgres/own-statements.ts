import { randomInt } from "node:crypto";
import { escapeIdentifier } from "pg";
import { hasCode } from "../../errors";
import type { Baseline, ServerInfo, TransactionMode } from "../driver";
import type { Row } from "./internals";

// The SQL that the driver sends for its own purposes.

/** Runs one of the driver's own statements. Each value in its rows is text or null. */
export type OwnQuery = (sql: string) => Promise<Row[]>;

/**
 * A prefix that lets a query run on a standby server. A standby rejects every query in a serializable transaction. The
 * session's default level may be serializable, so this prefix selects READ COMMITTED instead.
 */
const READ_COMMITTED = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ";

/**
 * Runs a query outside any transaction, in a way that also works on a standby server. A standby rejects queries with
 * error 0A000 if the session's default isolation level is serializable. After that error, the query is retried with a
 * SET TRANSACTION prefix that selects READ COMMITTED.
 *
 * The first attempt has no prefix, because a SET makes some proxies pin the client to one server session.
 */
export function evenOnStandby<R>(query: (sql: string) => Promise<R>, sql: string): Promise<R> {
  return query(sql).catch((error: unknown) => {
    if (!hasCode(error, "0A000")) throw error;
    return query(READ_COMMITTED + sql);
  });
}

/** Returns the SQL that follows BEGIN for a transaction mode, with a leading space, such as " READ ONLY". */
export function characteristics({ isolation, readOnly }: TransactionMode): string {
  const level = isolation ? ` ISOLATION LEVEL ${isolation}` : "";
  if (readOnly === undefined) return level;
  return `${level} ${readOnly ? "READ ONLY" : "READ WRITE"}`;
}

/**
 * Returns the statements that give a session its initial state: the schema, the user's `initSql` and the transaction
 * defaults. The statements must be sent separately, because `initSql` may end in a comment, or may be a command that
 * cannot run inside a transaction.
 */
export function baselineSql({ schema, isolation, readOnly, initSql }: Baseline): string[] {
  const mode = characteristics({ isolation, readOnly: readOnly || undefined });
  const steps: string[] = [];
  if (schema) steps.push(`SET search_path TO ${escapeIdentifier(schema)}`);
  if (initSql) steps.push(initSql);
  if (mode) steps.push(`SET SESSION CHARACTERISTICS AS TRANSACTION${mode}`);
  return steps;
}

/**
 * Returns the SQL that resets a session. The SQL works like DISCARD ALL, but keeps prepared statements and their plans
 * unless `dropsPrepared` is true. The SQL also reseeds `random()`, because a borrower may have called `setseed`, and no
 * reset command undoes that call.
 */
export function resetSql(dropsPrepared: boolean): string {
  const seed = randomInt(2 ** 47) / 2 ** 47;
  return (
    `${READ_COMMITTED}CLOSE ALL; SET SESSION AUTHORIZATION DEFAULT; RESET ROLE; RESET ALL; UNLISTEN *; ` +
    `SELECT pg_catalog.pg_advisory_unlock_all(), pg_catalog.setseed(${seed}); DISCARD TEMP; DISCARD SEQUENCES` +
    (dropsPrepared ? "; DEALLOCATE ALL" : "")
  );
}

/**
 * Whether the server accepts writes. The query reads `reset_val`, the value that a setting had before any SET in this
 * session. So a session that made itself read-only does not affect the answer.
 */
export async function readIsWritable(query: OwnQuery): Promise<boolean> {
  const rows = await query(
    "SELECT reset_val = 'off' AND NOT pg_catalog.pg_is_in_recovery() AS writable " +
      "FROM pg_catalog.pg_settings WHERE name = 'default_transaction_read_only'",
  );
  return rows[0]?.writable === "t";
}

export async function readServerInfo(query: OwnQuery): Promise<ServerInfo> {
  const rows = await query(
    "SELECT name, setting FROM pg_catalog.pg_settings " +
      "WHERE name IN ('server_version', 'max_connections', 'superuser_reserved_connections', 'idle_session_timeout')",
  );
  const settings = Object.fromEntries(rows.map(({ name, setting }) => [String(name), String(setting)]));
  return {
    version: `PostgreSQL ${settings.server_version ?? ""}`,
    maxConnections: Number(settings.max_connections) - Number(settings.superuser_reserved_connections),
    idleTimeout: Number(settings.idle_session_timeout) || undefined,
  };
}

/**
 * Reads the session's process id. Resolves with `undefined` on a PostgreSQL-compatible server that lacks
 * `pg_backend_pid`.
 */
export async function readProcessId(query: OwnQuery): Promise<number | undefined> {
  const [row] = await query("SELECT pg_catalog.pg_backend_pid() AS pid").catch(() => []);
  return row && Number(row.pid);
}

/** Whether the server says that it has a session with this process id. */
export async function hasSession(query: OwnQuery, processId: number): Promise<boolean> {
  const sql = `SELECT pid FROM pg_catalog.pg_stat_activity WHERE pid = ${processId}`;
  return (await query(sql).catch(() => [])).length > 0;
}
