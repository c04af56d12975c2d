import type { EngineSettings, Isolation, ManagerSettings, PoolSettings } from "./types";

export type * from "./types";

/** @internal */
export interface Setting {
  /**
   * How the value is parsed. "seconds" is like "duration", except that a number without a unit in a settings
   * file means seconds instead of milliseconds. An array lists the allowed values.
   */
  type:
    "text" | "secret" | "path" | "list" | "boolean" | "count" | "duration" | "seconds" | readonly string[];
  aliases?: readonly string[];
  default?: string | number | boolean;
  /**
   * A description of the default for the documentation, such as "from the URL". Used when the default is not
   * a constant.
   */
  derivedDefault?: string;
  /** The lowest number that is allowed. It defaults to 0. */
  min?: number;
  meaning: string;
}

/** @internal Records one error or warning about a setting. */
export type Report = (level: "error" | "warning", key: string, message: string) => void;

const SECOND = 1000;
const MINUTE = 60 * SECOND;

/** @internal */
export const ISOLATIONS: readonly Isolation[] = [
  "READ UNCOMMITTED",
  "READ COMMITTED",
  "REPEATABLE READ",
  "SERIALIZABLE",
];

/** @internal */
// prettier-ignore
export const MANAGER_SETTINGS: Record<keyof ManagerSettings, Setting> = {
  name: { type: "text", derivedDefault: "the file's name", meaning: "The manager's name in the log and the monitor." },
  drivers: { type: "list", derivedDefault: "from the URLs", meaning: "JDBC class names, `pg`, `mysql2`, `oracledb`, or plug-ins." },
  logfile: { type: "path", derivedDefault: "warnings to stderr", meaning: "File that the log is appended to." },
  dateformat: { type: "text", derivedDefault: "ISO 8601", meaning: "A SimpleDateFormat pattern for log lines." },
  shutdownHook: { type: "boolean", default: true, meaning: "Release the pools when the process ends." },
  watch: { type: "boolean", default: false, meaning: "Reload when the file changes." },
  maxConnections: { type: "count", default: 0, meaning: "The most connections of all pools together. 0 = no limit." },
};

/** @internal */
// prettier-ignore
export const ENGINE_SETTINGS: Record<keyof EngineSettings, Setting> = {
  minPool: { type: "count", default: 0, meaning: "Connections that are kept open. A lost one is replaced." },
  maxPool: { type: "count", derivedDefault: "`maxSize`", meaning: "The most connections that are kept idle. 0 keeps none." },
  maxSize: { type: "count", aliases: ["maxconn"], derivedDefault: "10, or `minPool` or `init` if larger; no limit if only `maxPool` is given", meaning: "The most connections that may exist, counting those that are opening or closing. 0 = no limit." },
  init: { type: "count", default: 0, meaning: "Connections opened once at the start." },
  idleTimeout: { type: "seconds", aliases: ["expiry"], default: 10 * MINUTE, meaning: "Closes connections above `minPool` that were not needed for this long. 0 = never." },
  selection: { type: ["LIFO", "FIFO", "RANDOM"], aliases: ["access"], default: "LIFO", meaning: "Which idle connection is lent. Waiters are always served in order." },
  // The default of 500 ms lets a connection in constant use skip the check and its round trip. A connection
  // that was idle for longer may have died, so it is checked.
  validationInterval: { type: "duration", default: 500, derivedDefault: "500ms; 0 with a named validator", meaning: "A borrow checks a connection that was unused for this long. 0 = every borrow." },
  validationTimeout: { type: "duration", default: 5 * SECOND, min: 1, meaning: "Time limit for a check, and for the pool's own rollback, reset or cancel." },
  connectionTimeout: { type: "duration", default: 30 * SECOND, meaning: "Time limit for a borrow that gives none itself. 0 = no limit." },
  connectTimeout: { type: "duration", default: 10 * SECOND, meaning: "Time limit for one connect attempt to one host. 0 = no limit." },
  maxWaiting: { type: "count", default: 100_000, meaning: "The most borrows that may wait. Further ones are refused at once." },
  // The default is 30 minutes because many proxies and load balancers close a connection after an hour.
  maxLifetime: { type: "duration", default: 30 * MINUTE, meaning: "Replaces a connection at this age, less a random part of up to 25%, but never while it is borrowed. 0 = never." },
  // The default is 2 minutes because the strictest cloud NAT gateways drop a connection after 4 idle minutes.
  keepaliveTime: { type: "duration", default: 2 * MINUTE, meaning: "Checks an idle connection this often. 0 = never." },
  maxUses: { type: "count", default: 0, meaning: "Replaces a connection after this many borrows. 0 = never." },
  leakDetectionThreshold: { type: "duration", default: 0, meaning: "Reports a borrow that lasts this long, with the borrower's stack. 0 = off." },
  removeAbandonedTimeout: { type: "duration", default: 0, meaning: "Takes back and destroys a connection that is borrowed for this long. 0 = off." },
  async: { type: "boolean", default: false, meaning: "`close()` does not wait for a surplus connection to be destroyed." },
  releaseTimeout: { type: "duration", default: 5 * SECOND, min: -1, meaning: "How long a release waits for borrowers and waiting borrows. 0 = not at all, -1 = no limit." },
  debug: { type: "boolean", default: false, meaning: "Log each borrow and return." },
};

/** @internal */
// prettier-ignore
export const POOL_SETTINGS: Record<keyof PoolSettings, Setting> = {
  url: { type: "secret", derivedDefault: "required", meaning: "A JDBC, `postgres://` or `mysql://` URL." },
  driver: { type: "text", aliases: ["driverClassName"], derivedDefault: "from the URL", meaning: "A JDBC class name, `pg`, `mysql2`, `oracledb`, or a plug-in." },
  user: { type: "text", aliases: ["username"], meaning: "Login name." },
  password: { type: "secret", meaning: "Login password." },
  passwordFile: { type: "path", meaning: "File that holds the password, read at every connect." },
  decoder: { type: "text", meaning: "Plug-in that decodes the password at every connect." },
  ...ENGINE_SETTINGS,
  validator: { type: "text", derivedDefault: "the driver's ping", meaning: "Plug-in that checks a connection." },
  validatorQuery: { type: "text", meaning: "A statement that checks a connection." },
  queryTimeout: { type: "duration", default: 0, meaning: "Cancels a statement on the server after this long. 0 = never." },
  slowQueryThreshold: { type: "duration", default: 0, meaning: "Logs a statement that takes this long: its time and SQL, never its parameters. 0 = off." },
  silenceCheck: { type: "duration", default: 10 * SECOND, meaning: "When a running statement gets no byte for this long, asks the kernel and the server whether an answer can still come. 0 = off." },
  types: { type: "text", meaning: "Plug-in that reads values: pg's `{getTypeParser}`, mysql2's `typeCast` or oracledb's `fetchTypeHandler`." },
  initSql: { type: "text", meaning: "SQL that runs after each login and each reset." },
  autoCommit: { type: "boolean", default: true, meaning: "Every borrower starts with this auto-commit mode." },
  readOnly: { type: "boolean", default: false, meaning: "Every borrower starts with a read-only session." },
  isolation: { type: ISOLATIONS, derivedDefault: "the server's", meaning: "Every borrower starts with this isolation level." },
  schema: { type: "text", meaning: "Every borrower starts in this schema (on MySQL, this database)." },
  reset: { type: ["auto", "always", "never"], default: "auto", meaning: "When a returned session is reset. `auto` = when the borrower may have changed it. An open transaction is always rolled back." },
  cache: { type: "boolean", default: true, meaning: "Keep prepared statements across borrows." },
  cacheSize: { type: "count", default: 256, meaning: "Prepared statements kept on each connection. 30 on Oracle." },
  autoPrepare: { type: "boolean", default: false, meaning: "PostgreSQL: a repeated `query` with parameters is prepared by itself." },
  pipeline: { type: "boolean", default: false, meaning: "Statements made at once go to the server together." },
  pooler: { type: ["none", "transaction"], default: "none", meaning: "`transaction` behind PgBouncer or the like: no named statements, no session state." },
  replicas: { type: "list", meaning: "Pools that serve `{readOnly: true}` borrows." },
  recycleAfterRaw: { type: "boolean", aliases: ["recycleAfterDelegateUse"], default: false, meaning: "Keep a connection whose raw driver object was handed out." },
  listeners: { type: "list", meaning: "Listener plug-ins." },
  logfile: { type: "path", derivedDefault: "the manager's", meaning: "File that this pool's log is appended to." },
  dateformat: { type: "text", derivedDefault: "the manager's", meaning: "A SimpleDateFormat pattern for this pool's log lines." },
  mbean: { type: "boolean", default: false, meaning: "The pool can be watched and tuned from outside the process." },
};
