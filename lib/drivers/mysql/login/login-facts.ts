import type { Row } from "../internals";
import { isRefusedLogin } from "./login";

/** Runs one of the driver's own statements. Each value of its rows is text or null. */
export type OwnQuery = (sql: string) => Promise<Row[]>;

/** The session's database and role, which a reset does not undo. Both are in hexadecimal, so no character set affects them. */
export interface Place {
  database: string;
  role: string;
}

/** The session's state right after the login. The server's reset does not bring it back, so the driver does. */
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

/** What a login finds out about its server and session. A member is missing if the server or a pooler cannot say. */
export interface LoginFacts {
  /** Names one run of one server. It differs between servers behind one address, and after a restart. */
  server?: string;
  /** The session's real thread id. A proxy's greeting may give another. */
  threadId?: number;
  version?: string;
  isWritable?: boolean;
  state?: LoginState;
}

/** Stands for no database or no role. The empty string would not do: the mode EMPTY_STRING_IS_NULL makes it NULL. */
export const NONE = "-";
export const DATABASE = `IFNULL(HEX(DATABASE()), '${NONE}')`;
/** The current role. Roles came with MySQL 8 and MariaDB 10.0.5, and each server runs only the comment meant for it. */
export const ROLE = `CONCAT('${NONE}' /*!80000 , HEX(CURRENT_ROLE()) */ /*M!100005 , IFNULL(HEX(CURRENT_ROLE()), '${NONE}') */)`;
export const READ_PLACE = `SELECT ${DATABASE} AS \`database\`, ${ROLE} AS \`role\``;

/**
 * Selects the session's thread id, and a text that differs after each start of a server. The end of `UUID()` is a
 * number drawn at the start, and the machine's address. The high bits of `UUID_SHORT()` are the time of the start.
 */
const IDENTITY =
  "CONNECTION_ID() AS threadId, HEX(CONCAT(RIGHT(UUID(), 17), ' ', UUID_SHORT() >> 24)) AS serverRun";

const READ_ALL =
  `${READ_PLACE}, @@hostname AS hostname, @@port AS port, ${IDENTITY}, VERSION() AS version, ` +
  "@@global.read_only AS read_only, @@global.innodb_read_only AS innodb_read_only, @@sql_mode AS sqlMode, " +
  "@@character_set_client AS charset, @@collation_connection AS collation, @@init_connect AS initConnect, " +
  "@@collation_database <> @@global.collation_database AS hasOwnCollation " +
  "/*M!100101 , @@max_statement_time AS maxStatementTime */";

/** Reads server variables, and leaves out those that the server lacks. Unlike `@@name`, this pins no pooler's connection. */
export async function showVariables(query: OwnQuery, names: string[]): Promise<Row> {
  const rows = await query(`SHOW VARIABLES WHERE Variable_name IN ('${names.join("', '")}')`);
  return Object.fromEntries(rows.map((row) => Object.values(row) as [string, string]));
}

export const READ_ONLY_VARIABLES = ["read_only", "innodb_read_only"];

/** Whether a server with these `READ_ONLY_VARIABLES` takes writes. Undefined if it has no `read_only`. */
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

/** Ignores the error of a server that lacks a variable. Throws a refusal, such as an expired password, which only the first statement gets. */
function unlessRefused(error: unknown): undefined {
  if (isRefusedLogin(error)) throw error;
}

/** Reads the facts in one round trip. Behind a pooler, or if a compatible server refuses that query, it asks for less. */
export async function readLoginFacts(query: OwnQuery, isPooled: boolean): Promise<LoginFacts> {
  const all = isPooled ? undefined : await query(READ_ALL).then(([row]) => row, unlessRefused);
  if (all) return { ...toFacts(all), state: all as unknown as LoginState };
  const names = ["hostname", "port", ...READ_ONLY_VARIABLES];
  const variables = await showVariables(query, names).catch(unlessRefused);
  const identity = await query(`SELECT ${IDENTITY}`).then(([row]) => row, unlessRefused);
  return toFacts({ ...variables, ...identity });
}
