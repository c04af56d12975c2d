import type { Socket } from "node:net";

// The parts of mysql2 that its typings leave out. A login checks that they are there.

export type Row = Record<string, unknown>;

export interface Header {
  affectedRows: number | string;
  insertId: number | string;
  serverStatus: number;
  /** The number of warnings. */
  warningStatus: number;
}

export type Fields = { name: string }[];
export type Outcome = Row[] | Header;
export type Callback = (
  error: Error | null,
  outcome?: Outcome | Outcome[],
  fields?: Fields | (Fields | undefined)[],
) => void;

export interface Column {
  columnType: number;
  extendedFormat?: string;
}

export type TypeCast = (
  field: { type: string; extendedFormat?: string; string(): string | null },
  next: () => unknown,
) => unknown;

/** Those of mysql2's options that the driver looks at. */
export interface ValueOptions {
  bigNumberStrings?: boolean;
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

export interface Command extends NodeJS.EventEmitter {
  /** As it is sent: with its values in it, or with a `?` for each name. */
  sql: string;
  /** Set once it is sent. The rows' parser is made from them after each "fields" event. */
  options: ValueOptions;
  /** Set on the command of an `execute` once the server has prepared its statement. */
  statement?: object;
}

/** What mysql2 tells its prepared statements apart by. */
export type StatementKey = Pick<ValueOptions, "nestTables" | "rowsAsArray"> & { sql: string };

export interface Client extends NodeJS.EventEmitter {
  stream: Socket;
  config: ValueOptions & {
    timezone: string;
    clientFlags: number;
    noBackslashEscapes: boolean;
    user?: string;
    password?: string;
  };
  serverStatus: number;
  threadId: number;
  /** While set, mysql2 asks the server for the character set before its next command. */
  _clientCharsetUnknown: boolean;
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

/** Of `clientFlags`. The others are of `serverStatus`. */
export const MULTI_STATEMENTS = 0x10000;
export const IN_TRANSACTION = 1;
export const AUTOCOMMIT = 2;
export const NO_BACKSLASH_ESCAPES = 0x200;
/** Set for the one statement that changed the session. */
export const SESSION_CHANGED = 0x4000;

/**
 * mysql2 escapes by a status flag, which MariaDB drops when a routine sets sql_mode although the session
 * keeps the mode. The option's escaping is right in both modes.
 */
export function keepEscaping(client: Client): void {
  if (client.serverStatus & NO_BACKSLASH_ESCAPES) client.config.noBackslashEscapes = true;
}
