import type { Row } from "../internals";
import { isRefusedLogin } from "./login";

/** Runs one of the driver's own statements. Each value of its rows is text or null. */
export type OwnQuery = (sql: string) => Promise<Row[]>;

/**
 * The session's current database and role, which the server's reset does not restore. Both names are hex-encoded, so
 * that the connection's character set cannot alter them.
 */
export interface Place {
  database: string;
  role: string;
}

/**
 * The session's state right after the login. MySQL's reset command does not restore this state, so dbpool records the
 * state and restores it after each reset.
 */
export interface LoginState extends Place {
  charset: string;
  collation: string;
  sqlMode: string;
  initConnect: string | null;
  /** "1" if the database's collation is not the server's. */
  hasOwnCollation: string;
  /** MariaDB's time limit for a statement, which may come from the account. */
  maxStatementTime?: string;
}

/**
 * What dbpool learns about the server and session at the login. A member is missing if the server, or a pooling proxy
 * in front of it, cannot report the value.
 */
export interface LoginFacts {
  /**
   * Identifies the server process. The value changes when the server restarts, and differs between servers that share
   * one address.
   */
  server?: string;
  /** The session's real thread id. Behind a proxy, the handshake may report a different id. */
  threadId?: number;
  version?: string;
  isWritable?: boolean;
  state?: LoginState;
}

/**
 * The marker for "no database" or "no role". An empty string cannot be used, because the SQL mode EMPTY_STRING_IS_NULL
 * turns it into NULL.
 */
export const NONE = "-";
export const DATABASE = `IFNULL(HEX(DATABASE()), '${NONE}')`;
/**
 * An SQL expression for the current role. Roles exist since MySQL 8 and MariaDB 10.0.5, so each variant is in a
 * versioned comment that only those servers execute.
 */
export const ROLE = `CONCAT('${NONE}' /*!80000 , HEX(CURRENT_ROLE()) */ /*M!100005 , IFNULL(HEX(CURRENT_ROLE()), '${NONE}') */)`;
export const READ_PLACE = `SELECT ${DATABASE} AS \`database\`, ${ROLE} AS \`role\``;

/**
 * Selects the session's thread id, and `serverRun`, a value that changes whenever the server restarts. `serverRun` has
 * two parts. The end of `UUID()` contains the machine's address and a random number chosen at start-up. The high bits
 * of `UUID_SHORT()` contain the start-up time.
 */
const IDENTITY =
  "CONNECTION_ID() AS threadId, HEX(CONCAT(RIGHT(UUID(), 17), ' ', UUID_SHORT() >> 24)) AS serverRun";

const READ_ALL =
  `${READ_PLACE}, @@hostname AS hostname, @@port AS port, ${IDENTITY}, VERSION() AS version, ` +
  "@@global.read_only AS read_only, @@global.innodb_read_only AS innodb_read_only, @@sql_mode AS sqlMode, " +
  "@@character_set_client AS charset, @@collation_connection AS collation, @@init_connect AS initConnect, " +
  "@@collation_database <> @@global.collation_database AS hasOwnCollation " +
  "/*M!100101 , @@max_statement_time AS maxStatementTime */";

/**
 * Reads server variables, and omits any that the server lacks. It uses SHOW VARIABLES because `SELECT @@name` makes a
 * pooling proxy pin the connection to one server session.
 */
export async function showVariables(query: OwnQuery, names: string[]): Promise<Row> {
  const rows = await query(`SHOW VARIABLES WHERE Variable_name IN ('${names.join("', '")}')`);
  return Object.fromEntries(rows.map((row) => Object.values(row) as [string, string]));
}

export const READ_ONLY_VARIABLES = ["read_only", "innodb_read_only"];

/** Whether the server accepts writes, given its `READ_ONLY_VARIABLES`. Undefined if it has no `read_only` variable. */
export function isWritableBy(variables: Row): boolean | undefined {
  if (variables.read_only === undefined) return undefined;
  return READ_ONLY_VARIABLES.every((name) => ["0", "OFF", undefined].includes(variables[name] as string));
}

function toFacts(variables: Row): LoginFacts {
  const { hostname, port, serverRun, threadId, version } = variables as Partial<Record<string, string>>;
  return {
    server: serverRun && [hostname, port, serverRun].join(" "),
    threadId: threadId === undefined ? undefined : Number(threadId),
    version,
    isWritable: isWritableBy(variables),
  };
}

/**
 * An error handler that rethrows a login refusal and ignores any other error, such as an unknown variable. A query can
 * fail with a login refusal because the server reports some refusals, such as an expired password, only on the first
 * statement.
 */
function unlessRefused(error: unknown): undefined {
  if (isRefusedLogin(error)) throw error;
}

/**
 * Reads the server's identity and the session's initial state, normally with one query. That query is skipped behind a
 * pooling proxy, and some MySQL-compatible servers reject it. In both cases, simpler queries are used, and the result
 * has no `state`.
 */
export async function readLoginFacts(query: OwnQuery, isPooled: boolean): Promise<LoginFacts> {
  const all = isPooled ? undefined : await query(READ_ALL).then(([row]) => row, unlessRefused);
  if (all) return { ...toFacts(all), state: all as unknown as LoginState };
  const names = ["hostname", "port", ...READ_ONLY_VARIABLES];
  const variables = await showVariables(query, names).catch(unlessRefused);
  const identity = await query(`SELECT ${IDENTITY}`).then(([row]) => row, unlessRefused);
  return toFacts({ ...variables, ...identity });
}
