/**
 * Which idle connection the pool hands out next: the most recently returned (LIFO), the least recently returned
 * (FIFO), or a random one.
 */
export type Selection = "LIFO" | "FIFO" | "RANDOM";
/** A transaction isolation level. */
export type Isolation = "READ UNCOMMITTED" | "READ COMMITTED" | "REPEATABLE READ" | "SERIALIZABLE";

/** The settings of any pool, of connections or of other objects. Times are milliseconds. */
export interface EngineSettings {
  /** How many connections are kept open. The pool replaces any that are lost. Default: 0. */
  minPool: number;
  /** The most connections that are kept idle. 0 keeps none, and `Infinity` keeps all. Default: `maxSize`. */
  maxPool: number;
  /**
   * The maximum number of connections, including connections that are opening or closing. 0 means no limit. The
   * default is the largest of 10, `minPool` and `init`. If `maxPool` is set without `maxSize`, there is no limit.
   */
  maxSize: number;
  /** How many connections are opened once, at the start. Default: 0. */
  init: number;
  /**
   * The pool closes idle connections that were not needed for this long, but keeps at least `minPool` connections. 0
   * means never. Default: 10 minutes.
   */
  idleTimeout: number;
  /**
   * Which idle connection the pool hands out next. This does not affect waiting callers, who are always served in
   * arrival order. Default: "LIFO".
   */
  selection: Selection;
  /**
   * A connection that was unused for this long is checked before it is handed out. 0 checks at every borrow.
   * Default: 500, or 0 if a validator is set.
   */
  validationInterval: number;
  /** The time limit for a check, and for the pool's own rollback, reset or cancel. Default: 5 seconds. */
  validationTimeout: number;
  /**
   * How long a request for a connection may wait, unless the call passes its own timeout. 0 means no limit.
   * Default: 30 seconds.
   */
  connectionTimeout: number;
  /** The time limit for one attempt to connect to one host. 0 means no limit. Default: 10 seconds. */
  connectTimeout: number;
  /**
   * The maximum number of callers that may wait for a connection. Further callers are rejected at once, so 0
   * disables waiting. Default: 100,000.
   */
  maxWaiting: number;
  /**
   * Replaces a connection when it reaches this age, but never while it is borrowed. Each connection's limit
   * is shortened at random by up to 25%. 0 means never. Default: 30 minutes.
   */
  maxLifetime: number;
  /** How often an idle connection is checked. 0 means never. Default: 2 minutes. */
  keepaliveTime: number;
  /** Replaces a connection after this many borrows. Default: 0, which means never. */
  maxUses: number;
  /**
   * Logs a possible leak, with the borrower's stack trace, when a connection stays borrowed for this long.
   * Default: 0, which means never.
   */
  leakDetectionThreshold: number;
  /**
   * Takes back and destroys a connection that has been borrowed for this long. Default: 0, which means never.
   */
  removeAbandonedTimeout: number;
  /**
   * The pool destroys a returned connection if it already has enough idle connections. If `async` is true, the
   * borrower's `close()` resolves without waiting for that destruction. Default: false.
   */
  async: boolean;
  /**
   * How long the pool's shutdown (`release`) waits for borrowed connections to be returned and for queued
   * callers to be served. 0 does not wait, and -1 sets no limit. Default: 5 seconds.
   */
  releaseTimeout: number;
  /** Logs each borrow and return. Default: false. */
  debug: boolean;
}

/**
 * The settings of a connection pool, as a settings file specifies them. Plug-ins and replicas are given by name
 * here, not as objects.
 */
export interface PoolSettings extends EngineSettings {
  /** The database's JDBC, `postgres://` or `mysql://` URL. */
  url: string;
  /** A JDBC class name, `pg`, `mysql2`, `oracledb`, or a plug-in. By default the URL decides. */
  driver?: string;
  /** The login name. A user in the URL overrides it. */
  user?: string;
  /** The login password. A password in the URL overrides it. */
  password?: string;
  /** The path of a file that holds the password. The file is read at every connect. */
  passwordFile?: string;
  /** The plug-in that decodes the password at every connect. */
  decoder?: string;
  /** The plug-in that checks a connection. The default is the driver's ping. */
  validator?: string;
  /** A statement that checks a connection. */
  validatorQuery?: string;
  /** Cancels a statement on the server after this long. Default: 0, which means never. */
  queryTimeout: number;
  /**
   * Logs the time and SQL of a statement that takes this long, but never its parameters. Default: 0, which
   * means never.
   */
  slowQueryThreshold: number;
  /**
   * If the server sends nothing for this long during a statement, the pool checks whether the connection has been
   * lost. 0 turns the check off. Default: 10 seconds.
   */
  silenceCheck: number;
  /**
   * The plug-in that converts column values to JavaScript values: pg's `{getTypeParser}`, mysql2's `typeCast`
   * or oracledb's `fetchTypeHandler`.
   */
  types?: string;
  /** SQL that runs after each login and each reset. */
  initSql?: string;
  /** The auto-commit mode that every borrower starts with. Default: true. */
  autoCommit: boolean;
  /** If true, every borrower starts with a read-only session. Default: false. */
  readOnly: boolean;
  /** The isolation level that every borrower starts with. The default is the server's. */
  isolation?: Isolation;
  /** The schema that every borrower starts in. On MySQL, this is the database. */
  schema?: string;
  /**
   * When the pool resets the session state of a returned connection. With "auto", the default, the pool resets only
   * if the borrower may have changed that state. An open transaction is rolled back in every mode.
   */
  reset: "auto" | "always" | "never";
  /** Keeps prepared statements from one borrow to the next. Default: true. */
  cache: boolean;
  /** How many prepared statements each connection keeps. Default: 256, or 30 on Oracle. */
  cacheSize: number;
  /**
   * On PostgreSQL, automatically uses a prepared statement when the same parameterized `query` runs repeatedly.
   * Default: false.
   */
  autoPrepare: boolean;
  /**
   * Sends concurrent statements on one connection to the server together, without waiting for each reply. Default:
   * false.
   */
  pipeline: boolean;
  /**
   * Set "transaction" behind PgBouncer or a similar pooler. The pool then uses no named statements and no
   * session state. Default: "none".
   */
  pooler: "none" | "transaction";
  /** The names of the pools that serve `{readOnly: true}` borrows. */
  replicas?: string[];
  /**
   * By default, the pool destroys a returned connection if the borrower accessed the underlying driver object. If
   * true, the pool reuses that connection instead. Default: false.
   */
  recycleAfterRaw: boolean;
  /** The listener plug-ins. */
  listeners?: string[];
  /**
   * The file that this pool's log is appended to. The default is the manager's log file. Without any log file,
   * warnings and errors go to stderr.
   */
  logfile?: string;
  /**
   * A Java SimpleDateFormat pattern for the dates in the log. The default is the manager's, or else ISO 8601.
   */
  dateformat?: string;
  /** Lets the `dbpool` command watch and tune the pool from outside the process. Default: false. */
  mbean: boolean;
}

/** @internal */
export interface ManagerSettings {
  name?: string;
  drivers?: string[];
  logfile?: string;
  dateformat?: string;
  shutdownHook: boolean;
  watch: boolean;
  maxConnections: number;
}
