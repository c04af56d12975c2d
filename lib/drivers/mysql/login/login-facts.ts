import type { Row } from "../internals";
import { isRefusedLogin } from "./login";

/** Runs one of the driver's own statements. Each value of its rows is text or null. */
export type OwnQuery = (sql: string) => Promise<Row[]>;

/** What a reset leaves alone, in hexadecimal, which no character set or collation changes. */
export interface Place {
  database: string;
  role: string;
}

/** What a login set up and a reset does not bring back. */
export interface LoginState extends Place {
  charset: string;
  collation: string;
  sqlMode: string;
  initConnect: string | null;
  /** "1" if the database's collation is not the server's. */
  hasOwnCollation: string;
  /** MariaDB's, which may come from the account. */
  maxStatementTime?: string;
}

/** A member is missing where the server, or the pooler before it, cannot say. */
export interface LoginFacts {
  /** Names one run of one server. It differs between servers behind one address, and after a restart. */
  server?: string;
  /** The session's thread id. A pooler greets with one of its own. */
  threadId?: number;
  /** In seconds, by the server's clock. */
  loginTime?: number;
  version?: string;
  isWritable?: boolean;
  state?: LoginState;
}

/** Not the empty text, which one SQL mode turns into NULL. */
export const NONE = "-";
export const DATABASE = `IFNULL(HEX(DATABASE()), '${NONE}')`;
/** Roles came with MySQL 8 and MariaDB 10.0.5. Each runs only its own comment. */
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
  "UNIX_TIMESTAMP() AS loginTime, " +
  "@@global.read_only AS read_only, @@global.innodb_read_only AS innodb_read_only, @@sql_mode AS sqlMode, " +
  "@@character_set_client AS charset, @@collation_connection AS collation, @@init_connect AS initConnect, " +
  "@@collation_database <> @@global.collation_database AS hasOwnCollation " +
  "/*M!100101 , @@max_statement_time AS maxStatementTime */";

/** A variable that the server lacks is left out, and unlike `@@name` this pins no pooler's connection. */
export async function showVariables(query: OwnQuery, names: string[]): Promise<Row> {
  const rows = await query(`SHOW VARIABLES WHERE Variable_name IN ('${names.join("', '")}')`);
  return Object.fromEntries(rows.map((row) => Object.values(row) as [string, string]));
}

export const READ_ONLY_VARIABLES = ["read_only", "innodb_read_only"];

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

/** What a compatible server lacks is done without. An expired password shows only now. */
function unlessRefused(error: unknown): undefined {
  if (isRefusedLogin(error)) throw error;
}

/** One round trip on MySQL and MariaDB. */
export async function readLoginFacts(query: OwnQuery, isPooled: boolean): Promise<LoginFacts> {
  const all = isPooled ? undefined : await query(READ_ALL).then(([row]) => row, unlessRefused);
  if (all) {
    const session = { loginTime: Number(all.loginTime) };
    return { ...toFacts(all), ...session, state: all as unknown as LoginState };
  }
  const names = ["hostname", "port", ...READ_ONLY_VARIABLES];
  const variables = await showVariables(query, names).catch(unlessRefused);
  const identity = await query(`SELECT ${IDENTITY}`).then(([row]) => row, unlessRefused);
  return toFacts({ ...variables, ...identity });
}
