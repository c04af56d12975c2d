import type { Socket } from "node:net";

// The parts of mysql2 that its typings leave out. spec/drivers/internals.spec.ts pins them.

export type Row = Record<string, unknown>;

export interface Header {
  affectedRows: number | string;
  insertId: number | string;
  serverStatus: number;
}

export type Fields = { name: string }[];
export type Outcome = Row[] | Header;
export type Callback = (
  error: Error | null,
  outcome?: Outcome | Outcome[],
  fields?: Fields | (Fields | undefined)[],
) => void;

export interface Client extends NodeJS.EventEmitter {
  stream: Socket;
  config: { clientFlags: number; noBackslashEscapes: boolean; user?: string; password?: string };
  serverStatus: number;
  threadId: number;
  query(sql: string, values?: unknown, callback?: Callback): NodeJS.EventEmitter;
  execute(sql: string, values: unknown, callback: Callback): NodeJS.EventEmitter;
  unprepare(options: { sql: string }): void;
  ping(callback: (error?: Error) => void): void;
  reset(callback: (error?: Error | null) => void): void;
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
