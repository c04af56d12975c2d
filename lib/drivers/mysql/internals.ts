import type { Socket } from "node:net";

// All that dbpool uses of mysql2's connections and commands. The members marked "private" are not part of mysql2's
// documented API, so no version range promises them. login/check-mysql2.ts checks each one whose loss could give a
// wrong result; the others say what their loss would cost.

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
/** A text with several results, such as a CALL, gives a list of outcomes and a list of fields. */
export type Callback = (
  error: Error | null,
  outcome?: Outcome | Outcome[],
  fields?: Fields | (Fields | undefined)[],
) => void;

export interface Column {
  /** Private. The protocol's number for the column's type. */
  columnType: number;
  /** "json" for MariaDB's JSON, whose type is that of text. */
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

/** What `query` and `execute` return. It emits "fields", "result", "error" and "end". */
export interface Command extends NodeJS.EventEmitter {
  /** The text as it is sent: a query with its values written in, or a prepared one with a `?` for each name. */
  sql: string;
  /** Private. Set when the command is sent. mysql2 makes the row parser from these after each "fields" event. */
  options: ValueOptions;
  /** Private. Set once the server has prepared the text. So an error without it is one of the prepare. */
  statement?: object;
}

/** mysql2 keeps one prepared statement for each such key. */
export type StatementKey = Pick<ValueOptions, "nestTables" | "rowsAsArray"> & { sql: string };

/**
 * A mysql2 connection. Its private "warn" event reports a packet with the wrong sequence number. Without that event,
 * only the other checks of an answer remain.
 */
export interface Client extends NodeJS.EventEmitter {
  /** Private. The socket, which the TLS upgrade replaces. */
  stream: Socket;
  /** Private is that mysql2 reads its config again for each statement, so that a change takes effect. */
  config: ValueOptions & {
    timezone: string;
    /** Private. The capabilities that the login asked for. */
    clientFlags: number;
    /** The character set in which mysql2 writes. It follows what the server reports. */
    charsetNumber: number;
    noBackslashEscapes: boolean;
    ssl: unknown;
    user?: string;
    password?: string;
  };
  /** Private. The status flags of the last answer that was no error. */
  serverStatus: number;
  /** The thread id in the server's greeting. */
  threadId: number;
  /** Private. While it is set, mysql2 asks for the character set. Without it, a reset takes a round trip more. */
  _clientCharsetUnknown: boolean;
  /** Private. Upgrades the socket. The login replaces it. */
  startTLS(onSecure: () => void): void;
  /** Private. Queues a command. It is only wrapped, for tests with fake timers. */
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
 * Once the server has reported NO_BACKSLASH_ESCAPES, makes mysql2 escape in a way that is right in both modes.
 * mysql2 goes by the status flag, but MariaDB drops that flag when a routine sets sql_mode, and keeps the mode.
 */
export function keepEscaping(client: Client): void {
  if (client.serverStatus & NO_BACKSLASH_ESCAPES) client.config.noBackslashEscapes = true;
}
