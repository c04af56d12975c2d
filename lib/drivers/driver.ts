import type { Socket } from "node:net";
import type { Isolation } from "../settings";

/** What dbpool needs of a database. All knowledge of a vendor lies behind this contract. */
export interface Driver {
  /** Shown by `dbpool check`: "postgres", "mysql" or "oracle" for the built-in ones. */
  readonly name: string;
  /** Whether the pool's `autoPrepare` applies: a statement with parameters takes the same values when prepared. */
  readonly autoPrepare?: boolean;
  accepts(url: string): boolean;
  /**
   * Reads a URL and the pool's `prop.X` keys. Opens nothing and loads no module.
   * Throws on a bad one, with a message that holds no secret.
   */
  parseUrl(url: string, properties: Readonly<Record<string, unknown>>, context: UrlContext): Target;
  /** Loads the modules that `connect` needs. The pool calls it before a borrow's deadline starts to run. */
  load?(): void;
  /** Logs in to one host. Its socket must not keep the process alive. */
  connect(request: ConnectRequest): Promise<DriverConnection>;
  classify(error: unknown): ErrorKind | undefined;
  /** Whether a `lost` connection was ended for a conflict, so that its transaction may run again on another. */
  isFatalConflict?(error: unknown): boolean;
  /** Whether this is one statement that leaves the session as it was. Without it, nothing is pipelined. */
  canShare?(sql: string): boolean;
  /** Whether this statement sets up the next transaction, so that none may be begun for it. */
  precedesTransaction?(sql: string): boolean;
}

/**
 * - `refused`: a login that will fail again as it is (password, database, certificate, missing module).
 *   It means nothing for the error of a statement.
 * - `lost`: the connection is dead.
 * - `conflict`: a deadlock or serialization failure; the whole transaction may be run again.
 * - `readOnly`: a write was refused as read-only.
 * - `stale`: a cached statement was refused before it ran, and works when prepared again.
 * - `suspect`: the same, unless its parameters were at fault.
 */
export type ErrorKind = "refused" | "lost" | "conflict" | "readOnly" | "stale" | "suspect";

export interface UrlContext {
  /** Where relative paths start. */
  directory: string;
  warn(message: string): void;
}

/** A host name, an IP address without brackets, or the path of a Unix socket. */
export interface Host {
  host: string;
  port: number;
}

export interface TlsSettings {
  mode: "disable" | "allow" | "prefer" | "require" | "verify-ca" | "verify-full";
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  passphrase?: string;
}

/** Where a URL points. Durations are milliseconds. */
export interface Target {
  /** Tried in turn. A driver that fails over by itself sets `ownFailover`, and is asked for the first only. */
  hosts: Host[];
  ownFailover?: boolean;
  database?: string;
  /** Credentials in the URL. They beat the pool's keys, as in JDBC. */
  user?: string;
  password?: string;
  /** Which kind of server is wanted. Default: any. */
  role?: "any" | "primary" | "secondary" | "preferPrimary" | "preferSecondary";
  loadBalance?: boolean;
  tls?: TlsSettings;
  /** Settings that URL parameters imply. The pool's own keys beat them. */
  settings?: {
    connectTimeout?: number;
    cache?: boolean;
    cacheSize?: number;
    readOnly?: boolean;
    autoPrepare?: boolean;
    pooler?: "none" | "transaction";
    maxSize?: number;
    connectionTimeout?: number;
    schema?: string;
  };
  /** Destroy the connection when a statement hears nothing for this long. */
  socketTimeout?: number;
  /** Names of the URL parameters that set session state, which a transaction pooler cannot keep. */
  sessionParameters?: string[];
  /** For the driver's own use in `connect`. */
  options?: Record<string, unknown>;
}

export interface Credentials {
  user?: string;
  password?: string;
}

export interface ConnectRequest {
  target: Target;
  host: Host;
  /** The IP address to connect to, in place of looking up the host's name. */
  address?: string | undefined;
  /** Call with each socket before it connects. `silenceCheck` sees by it whether the host answers. */
  onSocket?(socket: Socket): void;
  /** Asks the pool for the current login. Call it for each one, as passwords rotate. */
  credentials(): Promise<Credentials>;
  /** On abort, destroy the socket and reject. It means nothing once `connect` has resolved. */
  signal: AbortSignal;
  /** Most prepared statements that the pool will keep. */
  cacheSize: number;
  /** Whether `share` may be called. */
  pipeline: boolean;
  /** With `transaction`, send nothing that would tie the connection to one server session. */
  pooler?: "none" | "transaction";
  /** The pool's `types` plug-in: the driver's own hook for reading values. */
  types?: unknown;
  /** Logs a warning. The pool logs each text once. */
  warn?(message: string): void;
  /** Call when the connection dies, idle or busy, other than by `close` or `destroy`. */
  onLost(error: unknown): void;
}

/** Positional values, or named ones where the driver has them. */
export type QueryParameters = readonly unknown[] | Readonly<Record<string, unknown>>;

export interface QueryResult<Row = Record<string, unknown>> {
  rows: Row[];
  /** Rows returned, or rows affected by a statement that returns none. */
  rowCount: number;
  /** The driver's own column descriptions. */
  fields: readonly { name: string }[];
  /** MySQL: the AUTO_INCREMENT value of an insert. */
  insertId?: number | string;
  /** Oracle: the values of OUT binds. */
  outBinds?: unknown;
  /** All result sets in order, when the statement gave any besides `rows`. */
  resultSets?: QueryResult[];
}

/** `plain` is the driver's ordinary query; `once` and `cached` are prepared, and a cached one is kept. */
export type StatementMode = "plain" | "once" | "cached";

export interface TransactionMode {
  isolation?: Isolation;
  readOnly?: boolean;
}

/** The state that every borrower starts with. */
export interface Baseline extends TransactionMode {
  schema?: string;
  initSql?: string;
}

/**
 * - `failed`: open, and only a rollback (to a savepoint, too) will be accepted.
 * - `aborted`: an error made the server roll it all back. Lasts until the next rollback.
 */
export type TransactionState = "idle" | "open" | "failed" | "aborted";

export interface ServerInfo {
  version: string;
  /** The TLS protocol in use, such as "TLSv1.3". */
  tls?: string;
  maxConnections?: number;
  /** After how many milliseconds the server ends an idle session. */
  idleTimeout?: number;
}

/** The counters of a connection's socket. */
export interface Traffic {
  /** The server's IP address. */
  address: string | undefined;
  bytesRead: number;
  bytesWritten: number;
  /** The size of the requests that wait for an answer. 0 if none does, or while reading is paused. */
  bytesUnanswered: number;
}

/**
 * What a server says of a session.
 * - `reading`: it waits for its client's next request.
 * - `writing`: it waits for its client to take a reply.
 * - `unknown`: the answer may be a pooler's or another server's, or the login may not see the session.
 */
export type ServerView = "working" | "reading" | "writing" | "gone" | "unknown";

/**
 * One server session. The pool makes one call at a time, except for `cancel`, `destroy`, `traffic` and inside
 * `share` or `chain`.
 * A call settles only once the session is quiet or dead, so the two state fields are right by then.
 */
export interface DriverConnection {
  /** The driver's own object. */
  readonly raw: unknown;
  readonly transactionState: TransactionState;
  /** Whether a statement was seen to change the session since `initialize`. */
  readonly sessionChanged: boolean;
  /** Whether the next borrower's writes would be lost without a reset, whatever `reset` says. */
  readonly mustReset?: boolean;
  /** False where the database has no reset. The session then stays, unless a change was seen or `reset=always`. */
  readonly isResettable?: boolean;
  /** Whether the last rollback left changes in place, as it does in a table that has no transactions. */
  readonly rollbackWasPartial?: boolean;

  execute(sql: string, params: QueryParameters | undefined, mode: StatementMode): Promise<QueryResult>;
  /**
   * For the adapters: `execute` with the driver's own options for this one statement, such as its row form
   * and type parsers. Resolves with the driver's own result.
   */
  executeRaw?(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    options: object,
  ): Promise<unknown>;
  /**
   * Runs a statement for each row of values, in an open transaction, and stops at the first failure.
   * Resolves with the number of rows affected. Without it, the pool calls `execute` for each.
   * Where the row that failed is known, the error's `rowIndex` is its index in `rows`.
   */
  executeBatch?(sql: string, rows: readonly QueryParameters[]): Promise<number>;
  /**
   * Runs `work`, which drives `raw` and sends `sql`, and keeps the state fields right as `execute` does.
   * The adapters need it, so other drivers may leave it out.
   */
  track?<R>(sql: string, work: () => Promise<R>): Promise<R>;
  /** False for a statement that would go wrong if it stayed prepared. */
  canKeep?(sql: string): boolean;
  /** Whether the server still has this cached statement. A reset, for one, may have dropped it. */
  isPrepared?(sql: string): boolean;
  /** Closes a cached statement on the server. */
  forget(sql: string): void;
  /** Rows in batches of bounded size. Ending the iteration early leaves the session quiet. */
  stream(sql: string, params: QueryParameters | undefined): AsyncGenerator<Record<string, unknown>[], void>;
  /** Sends the statements that `send` executes in one write, without waiting for each other. Settles as it does. */
  share?(send: () => Promise<void>): Promise<void>;
  /** As `share`, for statements of one transaction and its `begin`: after one that fails, none runs. */
  chain?(send: () => Promise<void>): Promise<void>;

  begin(mode: TransactionMode): Promise<void>;
  commit(): Promise<void>;
  rollback(): Promise<void>;
  /** The statement that drops a savepoint. Leave it out if the database has none. */
  readonly releaseSavepoint?: string;
  /** The cheapest statement that returns a row. */
  readonly selectOne: string;

  /** Applies the baseline after a login or a reset, and clears `sessionChanged`. */
  initialize(baseline: Baseline): Promise<void>;
  /**
   * `isWritable` and `initialize` in one round trip, for a login that needs no particular role.
   * Resolves with nothing where the server cannot say whether it takes writes.
   */
  setUp?(baseline: Baseline): Promise<boolean | undefined>;
  /** Undoes all session state, or leaves that to the `initialize` that follows. False when it must be replaced. */
  reset(): Promise<boolean>;
  /** A real round trip. */
  ping(): Promise<void>;
  /** Whether the server takes writes, whatever this session has set. */
  isWritable(): Promise<boolean>;
  describeServer(): Promise<ServerInfo>;

  /** Without it, `silenceCheck` leaves the connection alone. */
  traffic?(): Traffic;
  /** On a new connection: the server's view of others of this driver, in their order. A missing one is unknown. */
  inspect?(others: readonly DriverConnection[]): Promise<ServerView[]>;
  /** After `inspect`: ends the session of a destroyed connection, which may hold locks, where `cancel` does not. */
  terminate?(other: DriverConnection): Promise<void>;

  /** Asks the server to stop the running statement. Once resolved, the request cannot hit a later one. */
  cancel(signal: AbortSignal): Promise<void>;
  /** Logs out, and resolves when the socket has closed. */
  close(): Promise<void>;
  /** Drops the socket now. Pending calls reject, with `reason` if the driver can pass it on. */
  destroy(reason?: Error): void;
}
