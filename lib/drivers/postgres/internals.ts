import type { Socket } from "node:net";
import type { QueryParameters } from "../driver";

// This file declares every undocumented part of pg that the driver uses. `check-internals.ts` verifies these parts
// before a pool's first login.

/** pg's `client.connection`, which emits each message of the server as an event. */
export interface Protocol extends NodeJS.EventEmitter {
  /** The socket. pg replaces it at the upgrade to TLS. */
  stream: Socket;
  ssl: unknown;
  /** Starts to parse the server's messages from the socket. */
  attachListeners(stream: Socket): void;
  // The driver never calls `execute` or `sync` itself. It wraps both, to detect when a user's cursor sends a request.
  execute(message?: { rows: number }): void;
  sync(): void;
}

/** A source of type parsers, such as `pg.types`. */
export interface Types {
  getTypeParser(oid: number, format?: string): unknown;
}

/** pg's `Client`. */
export interface Client extends NodeJS.EventEmitter, Types {
  host: string;
  port: number;
  user?: string;
  database?: string;
  ssl: unknown;
  connection: Protocol;
  connectionParameters: { query_timeout?: unknown };
  /**
   * `processID` and `secretKey` together identify the session in a cancel request. If the server did not send them,
   * `secretKey` is null and `processID` is meaningless.
   */
  processID: number;
  secretKey: number | null;
  /** Returns the parameters of the start-up message. */
  getStartupConf: () => Record<string, string>;
  getTransactionStatus(): "I" | "T" | "E" | null;
  /**
   * Queues a custom query object, which pg calls a "submittable". pg calls the object's `submit` method to send the
   * query, and passes the server's messages to methods such as `handleDataRow`.
   */
  query(submittable: object): unknown;
  connect(callback: (error: unknown) => void): void;
  end(callback: () => void): void;
}

export type Row = Record<string, unknown>;

/** The description of a column. */
export interface Field {
  name: string;
  dataTypeID: number;
  format: "text" | "binary";
}

const utils = require("pg/lib/utils") as { prepareValue: (value: unknown) => unknown };

/** Converts parameters to text or bytes as pg does. Call it before anything is sent, because a conversion may throw. */
export function toValues(params: QueryParameters | undefined): unknown[] | undefined {
  if (params === undefined) return undefined;
  if (!Array.isArray(params)) throw new TypeError("PostgreSQL takes its parameters as an array");
  return params.map((value) => utils.prepareValue(value));
}
