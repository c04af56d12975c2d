import type { Socket } from "node:net";
import type { Readable } from "node:stream";

// Types for the part of `oracledb` that dbpool uses, since the package ships none.

/** @internal */
export interface OracleModule {
  /** False once the application has called `initOracleClient`. */
  readonly thin?: boolean;
  /** The version as one number: 6.3.0 is 60300. */
  readonly version: number;
  readonly OUT_FORMAT_OBJECT: number;
  readonly BIND_IN: number;
  readonly BIND_OUT: number;
  readonly NUMBER: unknown;
  readonly STRING: unknown;
  readonly BUFFER: unknown;
  readonly CLOB: unknown;
  readonly NCLOB: unknown;
  readonly BLOB: unknown;
  readonly Lob: abstract new () => Readable & { getData(): Promise<unknown> };
  readonly ResultSet: abstract new () => ResultSet;
  readonly fetchAsString: unknown[];
  readonly fetchTypeHandler?: FetchTypeHandler;
  getConnection(options: Record<string, unknown>): Promise<RawConnection>;
}

/** @internal */
export interface Column {
  name: string;
  dbType?: unknown;
  precision?: number;
  scale?: number;
}

/** @internal */
export type FetchTypeHandler = (column: Column, ...rest: unknown[]) => unknown;

/**
 * @internal
 * The user's hook for converting column values, from the pool's `types` option. It was validated when it was loaded.
 */
export interface TypesHook {
  fetchTypeHandler: FetchTypeHandler;
}

/** @internal */
export interface ResultSet {
  /** Fetches the next rows. Without a count, it fetches all the remaining rows. */
  getRows(count?: number): Promise<Record<string, unknown>[]>;
  close(): Promise<void>;
}

/** @internal */
export interface RawResult {
  rows?: Record<string, unknown>[];
  rowsAffected?: number;
  metaData?: Column[];
  outBinds?: unknown;
  resultSet?: ResultSet;
  /** The errors of single rows in `executeMany`. `offset` is the index of the row. */
  batchErrors?: (Error & { offset: number })[];
  /** The cursors that PL/SQL gave to DBMS_SQL.RETURN_RESULT. `detach` replaces each with its rows. */
  implicitResults?: Record<string, unknown>[][];
}

/** @internal */
export interface RawConnection {
  callTimeout?: number;
  readonly transactionInProgress?: boolean;
  readonly maxOpenCursors?: number;
  readonly oracleServerVersionString: string;
  /**
   * Private fields of `oracledb`. dbpool reads `_impl.nscon.ntAdapter.stream` to get the connection's socket. In Thick
   * mode the Oracle Client library owns the socket, so `nscon` is undefined.
   */
  readonly _impl?: { nscon?: { ntAdapter?: { stream?: Socket | null } | null } };
  execute(sql: string, binds: unknown, options: Record<string, unknown>): Promise<RawResult>;
  executeMany(sql: string, rows: unknown, options: Record<string, unknown>): Promise<RawResult>;
  commit(): Promise<void>;
  rollback(): Promise<void>;
  ping(): Promise<void>;
  isHealthy(): boolean;
  breakExecution(): Promise<void>;
  close(): Promise<void>;
}
