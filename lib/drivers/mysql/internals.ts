import type { Socket } from "node:net";

// Type declarations for the parts of mysql2 that dbpool uses. Members marked "Private" are undocumented, so any mysql2
// release may remove them. If losing a private member could cause wrong results, login/check-mysql2.ts checks for that
// member at login. Every other private member has a comment that says what losing it would cost.

export type Row = Record<string, unknown>;

/** The outcome of a statement that returns no rows. */
export interface Header {
  affectedRows: number | string;
  insertId: number | string;
  serverStatus: number;
  /** The number of warnings. */
  warningStatus: number;
}

export type Fields = { name: string }[];
export type Outcome = Row[] | Header;
/**
 * mysql2's callback. For SQL with several results, such as a CALL, `outcome` and `fields` have one entry per result.
 */
export type Callback = (
  error: Error | null,
  outcome?: Outcome | Outcome[],
  fields?: Fields | (Fields | undefined)[],
) => void;

export interface Column {
  /** Private. The protocol's number for the column's type. */
  columnType: number;
  /** "json" for a JSON column on MariaDB, which reports the column's type as text. */
  extendedFormat?: string;
}

export type TypeCast = (
  field: { type: string; extendedFormat?: string; string(): string | null },
  next: () => unknown,
) => unknown;

/** The options of mysql2 that the driver reads or sets. */
export interface ValueOptions {
  bigNumberStrings?: boolean;
  disableEval?: boolean;
  jsonStrings?: boolean;
  namedPlaceholders?: boolean;
  nestTables?: boolean | string;
  queryFormat?: unknown;
  rowsAsArray?: boolean;
  stringifyObjects?: boolean;
  supportBigNumbers?: boolean;
  timezone?: string;
  typeCast?: boolean | TypeCast;
}

/** mysql2's Command object, returned by `query` and `execute`. It emits "fields", "result", "error" and "end". */
export interface Command extends NodeJS.EventEmitter {
  /**
   * The SQL as it is sent. For `query` the values are already inserted; for `execute` each named placeholder is a `?`.
   */
  sql: string;
  /**
   * Private. The statement's options, set when mysql2 sends the statement. mysql2 builds its row parser from these
   * options after each "fields" event.
   */
  options: ValueOptions;
  /**
   * Private. Set once the server has prepared the statement. If it is unset after an error, the prepare step failed.
   */
  statement?: object;
}

/** The key of mysql2's cache of prepared statements: the SQL, and the two options that change the shape of rows. */
export type StatementKey = Pick<ValueOptions, "nestTables" | "rowsAsArray"> & { sql: string };

/**
 * A mysql2 connection. It emits a private "warn" event when a packet has the wrong sequence number. dbpool uses the
 * event to detect a reply that belongs to another request. If mysql2 removed the event, dbpool's other checks for such
 * replies would still work.
 */
export interface Client extends NodeJS.EventEmitter {
  /** Private. The socket, which the TLS upgrade replaces. */
  stream: Socket;
  /**
   * The connection's options. dbpool relies on private behaviour here: mysql2 reads this object again for each
   * statement, so changes to it take effect.
   */
  config: ValueOptions & {
    timezone: string;
    /** Private. The capabilities that the login asked for. */
    clientFlags: number;
    /** The character set in which mysql2 encodes SQL. mysql2 updates it when the server reports a change. */
    charsetNumber: number;
    noBackslashEscapes: boolean;
    ssl: unknown;
    user?: string;
    password?: string;
  };
  /** Private. The status flags from the server's last successful reply. */
  serverStatus: number;
  /** The thread id in the server's greeting. */
  threadId: number;
  /**
   * Private. While it is true, mysql2 queries the server for the character set. dbpool clears it after a reset; if
   * mysql2 removed the field, each reset would take one more round trip.
   */
  _clientCharsetUnknown: boolean;
  /** Private. Upgrades the socket to TLS. login.ts replaces this method with its own version. */
  startTLS(onSecure: () => void): void;
  /**
   * Private. Adds a Command object to mysql2's queue. dbpool only wraps this method, to keep it working when a test
   * installs fake timers.
   */
  addCommand: unknown;
  query(sql: string | { sql: string }, values?: unknown, callback?: Callback): Command;
  execute(sql: string | { sql: string }, values: unknown, callback?: Callback): Command;
  unprepare(key: StatementKey): void;
  format(sql: string, values: unknown): string;
  escape(value: unknown): string;
  ping(callback: (error?: Error) => void): void;
  reset(callback: (error?: Error | null) => void): Command;
  pause(): void;
  resume(): void;
  end(): void;
}

/** The bit of `clientFlags` that allows several statements in one text. */
export const MULTI_STATEMENTS = 0x10000;

// Bits of `serverStatus`.
export const IN_TRANSACTION = 1;
export const AUTOCOMMIT = 2;
export const NO_BACKSLASH_ESCAPES = 0x200;
/** Set only in the answer to the statement that changed the session. */
export const SESSION_CHANGED = 0x4000;

/**
 * Switches mysql2 to safe string escaping once the server reports the SQL mode NO_BACKSLASH_ESCAPES. Safe escaping
 * works whether that mode is on or off. By default, mysql2 chooses its escaping from the server's latest status flag,
 * but the flag can be wrong: when a stored routine sets sql_mode, MariaDB clears the flag while the mode stays on.
 */
export function keepEscaping(client: Client): void {
  if (client.serverStatus & NO_BACKSLASH_ESCAPES) client.config.noBackslashEscapes = true;
}
