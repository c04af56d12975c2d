import type { Socket } from "node:net";
import type { Isolation } from "../settings";

/**
 * What dbpool needs from one kind of database: reading its URLs, logging in, and telling its errors apart.
 * To add a database, implement this interface and `DriverConnection`, and pass the object to `registerDriver`.
 */
export interface Driver {
  /** The name that `dbpool check` shows. The built-in drivers are "postgres", "mysql" and "oracle". */
  readonly name: string;
  /**
   * Whether the pool's `autoPrepare` setting applies. Set it only if a statement's parameters have the same
   * meaning whether or not the statement is prepared.
   */
  readonly autoPrepare?: boolean;
  /** Whether this driver handles the URL. */
  accepts(url: string): boolean;
  /**
   * Parses a URL and the pool's `prop.X` keys. It must not open a connection or load a module.
   * If they are invalid, it throws an error whose message contains no secret.
   */
  parseUrl(url: string, properties: Readonly<Record<string, unknown>>, context: UrlContext): Target;
  /** Loads the modules that `connect` needs. The pool calls it before a borrow's deadline starts to run. */
  load?(): void;
  /** Logs in to one host. The connection's socket must not keep the process alive. */
  connect(request: ConnectRequest): Promise<DriverConnection>;
  /** Says what an error means for the pool. Returns `undefined` for an ordinary SQL error. */
  classify(error: unknown): ErrorKind | undefined;
  /**
   * Whether the server ended the session because of a transaction conflict. If so, the transaction may be retried on
   * another connection.
   */
  isFatalConflict?(error: unknown): boolean;
  /**
   * Whether `sql` is a single statement that leaves the session unchanged, and so may be pipelined with the
   * statements of other callers. If the driver lacks this method, nothing is pipelined.
   */
  canShare?(sql: string): boolean;
  /**
   * Whether `sql` configures the next transaction, as MySQL's SET TRANSACTION does. With `autoCommit=false`,
   * the pool does not begin a transaction before such a statement.
   */
  precedesTransaction?(sql: string): boolean;
}

/**
 * What an error means for the pool.
 * - `refused`: a login failed, and repeating it will not help (wrong password, database or certificate, or a
 *   missing module). The pool ignores this kind on the error of a statement.
 * - `lost`: the connection is dead.
 * - `conflict`: a deadlock or serialization failure. The whole transaction may be run again.
 * - `readOnly`: the server refused a write because it is read-only.
 * - `stale`: the server refused a cached statement before running it. It will work when prepared again.
 * - `suspect`: like `stale`, but the cause may instead be the statement's parameters.
 */
export type ErrorKind = "refused" | "lost" | "conflict" | "readOnly" | "stale" | "suspect";

/** What the pool gives to `Driver.parseUrl`. */
export interface UrlContext {
  /** The folder against which relative file paths are resolved. */
  directory: string;
  /** Reports a problem that does not stop the pool, such as an unknown parameter. */
  warn(message: string): void;
}

/** The address of one database server. */
export interface Host {
  /** A host name, an IP address without brackets, or the path of a Unix socket. */
  host: string;
  /** The TCP port. */
  port: number;
}

/** The TLS settings that a URL asks for. */
export interface TlsSettings {
  /** Whether TLS is used and what is verified. The values mean the same as in PostgreSQL's `sslmode`. */
  mode: "disable" | "allow" | "prefer" | "require" | "verify-ca" | "verify-full";
  /** The path of the certificate authorities to trust. */
  caFile?: string;
  /** The path of the client's certificate. */
  certFile?: string;
  /** The path of the client's private key. */
  keyFile?: string;
  /** The passphrase of the private key. */
  passphrase?: string;
}

/** A parsed URL: which servers to connect to, and how. Durations are in milliseconds. */
export interface Target {
  /** The servers, which the pool tries one after another. */
  hosts: Host[];
  /**
   * True if the driver fails over between the hosts by itself. The pool then passes only the first host to `connect`.
   */
  ownFailover?: boolean;
  /** The name of the database to log in to. */
  database?: string;
  /** The user named in the URL. It overrides the pool's `user` key, as in JDBC. */
  user?: string;
  /** The password given in the URL. It overrides the pool's `password` key, as in JDBC. */
  password?: string;
  /** Which kind of server the pool should look for among the hosts. The default is `any`. */
  role?: "any" | "primary" | "secondary" | "preferPrimary" | "preferSecondary";
  /** Whether the pool tries the hosts in random order. */
  loadBalance?: boolean;
  /** The TLS settings. Without them, the connection is not encrypted. */
  tls?: TlsSettings;
  /** Pool settings that the URL's parameters imply. The pool's own keys override them. */
  settings?: {
    /** The default for the pool's `connectTimeout`. */
    connectTimeout?: number;
    /** The default for the pool's `cache`. */
    cache?: boolean;
    /** The default for the pool's `cacheSize`. */
    cacheSize?: number;
    /** The default for the pool's `readOnly`. */
    readOnly?: boolean;
    /** The default for the pool's `autoPrepare`. */
    autoPrepare?: boolean;
    /** The default for the pool's `pooler`. */
    pooler?: "none" | "transaction";
    /** The default for the pool's `maxSize`. */
    maxSize?: number;
    /** The default for the pool's `connectionTimeout`. */
    connectionTimeout?: number;
    /** The default for the pool's `schema`. */
    schema?: string;
  };
  /** The driver destroys a connection whose statement has received nothing from the server for this long. */
  socketTimeout?: number;
  /** The names of the URL's parameters that set session state. The pool refuses them with `pooler=transaction`. */
  sessionParameters?: string[];
  /** Anything else that the driver's `parseUrl` wants to pass to its `connect`. */
  options?: Record<string, unknown>;
}

/** The user name and password for one login. */
export interface Credentials {
  /** The user name. */
  user?: string;
  /** The password, already decoded. */
  password?: string;
}

/** What the pool gives to `Driver.connect` for one login. */
export interface ConnectRequest {
  /** The result of `Driver.parseUrl`. */
  target: Target;
  /** Which of the target's hosts to log in to. */
  host: Host;
  /** If set, connect to this IP address instead of looking up the host's name. */
  address?: string | undefined;
  /**
   * Call this with the connection's TCP socket before `connect` resolves. If you call it more than once, the last
   * socket is used. When a statement gets no answer, the pool's `silenceCheck` reads the kernel's TCP statistics for
   * this socket, to find out whether the server's host still acknowledges packets.
   */
  onSocket?(socket: Socket): void;
  /** Returns the current user name and password. Call it for every login, because passwords can change. */
  credentials(): Promise<Credentials>;
  /** When this signal aborts, destroy the socket and reject. Ignore the signal once `connect` has resolved. */
  signal: AbortSignal;
  /** The largest number of prepared statements that the pool will keep on the connection. */
  cacheSize: number;
  /** Whether the pool may pipeline statements on the connection, by calling `share` or `chain`. */
  pipeline: boolean;
  /** The pool's `pooler` setting. With `transaction`, send nothing that relies on keeping one server session. */
  pooler?: "none" | "transaction";
  /** The pool's `types` option: the underlying driver's hook for converting column values. */
  types?: unknown;
  /** Logs a warning. The pool logs each distinct message only once. */
  warn?(message: string): void;
  /** Call this when the connection dies, whether idle or busy, unless `close` or `destroy` ended it. */
  onLost(error: unknown): void;
  /**
   * Call this when the connection still works, but must not be lent again. The current borrower may keep using the
   * connection, and the pool closes it when it is returned.
   */
  onRetire?(): void;
}

/** The values of a statement's placeholders: an array, or an object where the driver has named placeholders. */
export type QueryParameters = readonly unknown[] | Readonly<Record<string, unknown>>;

/** The result of a statement, in the same form for every database. */
export interface QueryResult<Row = Record<string, unknown>> {
  /** The rows, as objects keyed by column name. It is empty if the statement returns no rows. */
  rows: Row[];
  /** The number of rows returned or, for a statement that returns none, the number of rows affected. */
  rowCount: number;
  /** The underlying driver's description of each column. */
  fields: readonly {
    /** The name of the column. */
    name: string;
  }[];
  /** On MySQL, the AUTO_INCREMENT value that an insert generated. */
  insertId?: number | string;
  /** On Oracle, the values of the OUT binds. */
  outBinds?: unknown;
  /** All result sets in order. This field is present only if the statement returned a result set other than `rows`. */
  resultSets?: QueryResult[];
}

/**
 * How a statement is sent.
 * - `plain`: as the underlying driver's ordinary query.
 * - `once`: prepared, run, and then closed.
 * - `cached`: prepared, and kept on the server for the next call with the same text.
 */
export type StatementMode = "plain" | "once" | "cached";

/** The characteristics of a transaction. A missing member means the session's default. */
export interface TransactionMode {
  /** The isolation level. */
  isolation?: Isolation;
  /** Whether the server should refuse writes. */
  readOnly?: boolean;
}

/** The session state that every borrower starts with. */
export interface Baseline extends TransactionMode {
  /** The default schema. */
  schema?: string;
  /** The user's SQL, to be run after each login and each reset. */
  initSql?: string;
}

/**
 * The state of a session's transaction.
 * - `idle`: no transaction is open.
 * - `open`: a transaction is open.
 * - `failed`: a transaction is open, but the server accepts only a rollback, or a rollback to a savepoint.
 * - `aborted`: an error made the server roll the whole transaction back. This state lasts until `rollback` is called.
 */
export type TransactionState = "idle" | "open" | "failed" | "aborted";

/** Facts about a server, which `dbpool check` prints and compares with the pool's settings. */
export interface ServerInfo {
  /** The server's product and version. */
  version: string;
  /** The TLS protocol in use, such as "TLSv1.3". */
  tls?: string;
  /** How many connections the server accepts from ordinary users. */
  maxConnections?: number;
  /** After how many milliseconds the server ends an idle session. */
  idleTimeout?: number;
}

/**
 * The byte counters of a connection's socket. The pool's `silenceCheck` samples them to detect a statement that is
 * receiving no data from the server.
 */
export interface Traffic {
  /** The server's IP address, if the connection has one. */
  address: string | undefined;
  /** How many bytes the socket has received. */
  bytesRead: number;
  /** How many bytes have been written to the socket. */
  bytesWritten: number;
  /**
   * How many bytes of requests the server has not answered yet. The value is 0 if no request is waiting for an
   * answer, and also while reading from the socket is paused.
   */
  bytesUnanswered: number;
}

/**
 * What a server says about one of its sessions.
 * - `working`: the session is running a statement, or waiting for a lock.
 * - `reading`: the session is waiting for its client's next request.
 * - `writing`: the session is waiting for its client to take a reply.
 * - `gone`: the same running server that had the session no longer has it.
 * - `unknown`: nothing is proved. A pooler or another server may have answered, or the login may not see the session.
 */
export type ServerView = "working" | "reading" | "writing" | "gone" | "unknown";

/**
 * A driver's connection to one server session.
 *
 * The pool makes one call at a time. The exceptions are `cancel`, `destroy` and `traffic`, which may come at
 * any moment, and the statements inside `share` or `chain`. A call must settle only when the server has finished
 * with it or the connection is dead, because the pool then reads `transactionState` and `sessionChanged`.
 */
export interface DriverConnection {
  /** The underlying driver's own connection object, such as a `pg.Client`. */
  readonly raw: unknown;
  /** The state of the session's transaction after the last call. */
  readonly transactionState: TransactionState;
  /** Whether a statement has been seen to change the session's state since `initialize`. */
  readonly sessionChanged: boolean;
  /**
   * True if the next borrower's writes would be lost unless the session is reset first. The pool then resets the
   * session, even with `reset=never`.
   */
  readonly mustReset?: boolean;
  /**
   * False if the database cannot reset a session, as with Oracle. The pool then normally reuses the session as it is.
   * The pool replaces the connection in two cases: a statement was seen to change the session, or `reset=always` is
   * set.
   */
  readonly isResettable?: boolean;
  /** @internal Whether the server currently treats a backslash before a quote as an escape character. */
  readonly backslashEscapes?: boolean;
  /** Whether the last rollback failed to undo some changes, such as writes to a MySQL MyISAM table. */
  readonly rollbackWasPartial?: boolean;

  /** Runs one SQL text, and resolves with its whole result. */
  execute(sql: string, params: QueryParameters | undefined, mode: StatementMode): Promise<QueryResult>;
  /**
   * Like `execute`, but takes the underlying driver's options for this statement, such as its row format and
   * type parsers, and resolves with that driver's own result. Only the adapters call it.
   */
  executeRaw?(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    options: object,
  ): Promise<unknown>;
  /**
   * Runs a statement for each row of values, in an open transaction, and stops at the first failure.
   * Resolves with the number of rows affected. If this method is missing, the pool calls `execute` for each row.
   * Where the row that failed is known, the error's `rowIndex` is its index in `rows`.
   */
  executeBatch?(sql: string, rows: readonly QueryParameters[]): Promise<number>;
  /**
   * Runs `work` for an adapter. `work` bypasses `execute`, and sends `sql` directly on the underlying connection
   * (`raw`). This method then updates `transactionState` and `sessionChanged`, just as `execute` does.
   */
  track?<R>(sql: string, work: () => Promise<R>): Promise<R>;
  /**
   * Returns false for a statement that would return wrong results if it stayed prepared. The pool does not cache such
   * a statement.
   */
  canKeep?(sql: string): boolean;
  /** Whether the server still has this cached statement. A reset, for example, may have dropped it. */
  isPrepared?(sql: string): boolean;
  /** Closes a cached statement on the server. */
  forget(sql: string): void;
  /**
   * Yields a query's rows in pages of bounded size. If the caller stops early, the session must be left ready for
   * use.
   */
  stream(sql: string, params: QueryParameters | undefined): AsyncGenerator<Record<string, unknown>[], void>;
  /**
   * Pipelines statements. This method calls `send`, and `send` calls `execute` several times. All of those statements
   * are written to the server together, without waiting for answers in between. Settles when the promise from `send`
   * settles.
   */
  share?(send: () => Promise<void>): Promise<void>;
  /**
   * Pipelines one transaction. This method calls `send`, and `send` begins the transaction and executes its statements.
   * All of them are written to the server together. If one statement fails, the later statements must not run.
   */
  chain?(send: () => Promise<void>): Promise<void>;

  /** Begins a transaction. */
  begin(mode: TransactionMode): Promise<void>;
  /** Asks the server for the isolation level of the open transaction. Used when `begin` did not specify a level. */
  currentIsolation?(): Promise<Isolation>;
  /** @internal Builds the result that `executeRaw` would return for a command without rows, such as "BEGIN". */
  rawAcknowledgement?(command: string): unknown;
  /** Commits the open transaction. */
  commit(): Promise<void>;
  /** Rolls the open transaction back. */
  rollback(): Promise<void>;
  /** The SQL words that drop a savepoint, such as "RELEASE SAVEPOINT". Leave it out if the database has none. */
  readonly releaseSavepoint?: string;
  /** The cheapest statement that returns a row, such as "SELECT 1". */
  readonly selectOne: string;

  /**
   * Applies the session state that every borrower starts with (`baseline`), and clears `sessionChanged`. The pool
   * calls it after a login or a reset.
   */
  initialize(baseline: Baseline): Promise<void>;
  /**
   * Combines `isWritable` and `initialize` in one round trip. The pool calls this method when the pool can use
   * either a primary or a standby. Resolves with whether the server accepts writes, or with `undefined` if that is
   * unknown.
   */
  setUp?(baseline: Baseline): Promise<boolean | undefined>;
  /**
   * Undoes all session state. The pool always calls `initialize` next, so a driver may defer the work to that call.
   * Resolves with false if the session cannot be reset, and the pool then replaces the connection.
   */
  reset(): Promise<boolean>;
  /** Does the work of `reset` and `initialize` in one round trip. If it exists, the pool calls it instead of both. */
  resetTo?(baseline: Baseline): Promise<void>;
  /** Checks the connection with a real round trip to the server. */
  ping(): Promise<void>;
  /** Whether the server accepts writes. Ignore a read-only mode that this session has set for itself. */
  isWritable(): Promise<boolean>;
  /** Asks the server for its version and limits. */
  describeServer(): Promise<ServerInfo>;

  /** Returns the socket's byte counters. If this method is missing, `silenceCheck` ignores the connection. */
  traffic?(): Traffic;
  /**
   * Whether the driver knows the id of this connection's server session. A pooler such as PgBouncer hides that id. When
   * a statement gets no answer, the pool uses a second connection to ask the server about the statement's session. This
   * field controls how:
   * - `true`: while idle, this connection may serve as that second connection. So `inspect` and `terminate` must not
   *   change session state.
   * - `false`: the pool never asks the server about this connection's session.
   * - `undefined`: the pool always opens a new connection to ask.
   */
  readonly isIdentified?: boolean;
  /**
   * Asks the server what the sessions behind the connections in `others` are doing. Resolves with one `ServerView`
   * per connection, in the same order. The pool treats a missing entry as `unknown`.
   */
  inspect?(others: readonly DriverConnection[]): Promise<ServerView[]>;
  /**
   * Kills the server session of the connection `other`, to free that session's locks. The pool calls this method after
   * it has inspected and destroyed `other`. Omit this method if `cancel` already kills the session of a destroyed
   * connection.
   */
  terminate?(other: DriverConnection): Promise<void>;

  /**
   * Asks the server to cancel the running statement. Resolve only when the cancel request can no longer take effect.
   * The pool may send the next statement afterwards, and a late cancel request would stop that statement by mistake.
   */
  cancel(signal: AbortSignal): Promise<void>;
  /** Logs out, and resolves when the socket has closed. */
  close(): Promise<void>;
  /** Destroys the socket at once. Pending calls must reject, with `reason` if the driver can pass it on. */
  destroy(reason?: Error): void;
}
