import { isDeepStrictEqual } from "node:util";
import type { QueryParameters, QueryResult, ServerInfo } from "../drivers/driver";
import { DbPoolError, hasCode, ignore } from "../errors";
import { Log } from "../log/log";
import type { Budget } from "../pool/budget";
import { systemClock } from "../clock";
import type { Engine } from "../pool/engine";
import type { PoolListener } from "../pool/events";
import type { PoolParameters } from "../pool/pool";
import { Pool } from "../pool/pool";
import type { PoolStats } from "../pool/stats";
import type {
  Connection,
  ConnectionValidator,
  PasswordDecoder,
  QueryObject,
  QueryOptions,
  Sandbox,
  TransactionOptions,
} from "../session/connection";
import type { Handle } from "../session/handle";
import type { Session } from "../session/session";
import { outsideAll } from "../session/shared/context";
import type { SlowStatement } from "../session/statements/slow-statements";
import type { Statement } from "../session/statements/statement";
import { readStatement, warnOfUnknownOptions } from "../session/statements/arguments";
import { transactOnPool } from "../session/pool-transaction";
import { traceBorrow } from "../session/tracing";
import { ISOLATIONS } from "../settings";
import { choose } from "../settings/resolve";
import type { PoolHealth } from "./health";
import { checkHealth } from "./health";
import type { ListenOptions, Subscription } from "./listen-subscriber";
import type { BaseOptions, BorrowOptions, SetupOptions } from "./options";
import { borrowForReading } from "./replicas";
import type { RemovalListener, SessionPool } from "./session-pool";
import type { Setup } from "./setup";
import { requireSetup } from "./setup";

/** An object that receives a pool's events. Each method is named after the event that it handles. */
export type ConnectionPoolListener = PoolListener<ConnectionPool>;

/**
 * The options for creating a pool in code. They match the keys of a configuration file, in camel case, with times in
 * milliseconds. A plug-in, such as a validator, may be passed as an object or by name.
 */
export interface ConnectionPoolOptions extends BaseOptions {
  /** The pool's name in logs, errors and metrics. Default: "default". */
  name?: string;
  /** Objects that hear of the pool's events, or the names of such plug-ins. */
  listeners?: readonly (string | ConnectionPoolListener)[];
  /** The pools that serve read-only borrows and transactions in place of this one. */
  replicas?: readonly ConnectionPool[];
}

/** The options of a pool that is added to a manager with `addPool`. */
export interface ManagedPoolOptions extends Omit<ConnectionPoolOptions, "name" | "replicas"> {
  /** The names of the manager's pools that serve read-only borrows and transactions in place of this one. */
  replicas?: readonly string[];
  /** Lets the `dbpool` command show and change the pool while the program runs. */
  mbean?: boolean;
}

/** A snapshot of a connection pool's counts and timings. */
export interface ConnectionPoolStats extends PoolStats {
  /** How well the caches of prepared statements have served, over all connections. */
  statementCache: {
    /** Runs of a statement that the server had prepared already. */
    hits: number;
    /** Runs for which the server had to parse the statement. */
    misses: number;
  };
  /** The slowest statements, the longest first. It is present only when `slowQueryThreshold` is set. */
  slowStatements?: SlowStatement[];
}

/** @internal What a manager passes to the constructor of a pool that it owns, in place of options. */
export interface Management {
  setup: Setup;
  budget: Budget;
  /** The manager's log. A pool that has no logger of its own uses this log's logger. */
  log?: Log;
}

/** The options that a session is opened with. When one of them changes, the existing sessions are replaced. */
const SESSION_OPTIONS = [
  ...(["url", "driver", "prop", "ssl", "stream", "user", "password", "passwordFile", "decoder"] as const),
  ...(["initSql", "readOnly", "isolation", "schema", "pipeline", "pooler", "cacheSize", "types"] as const),
];

function sizesOf({ options: { minPool, maxPool, maxSize, idleTimeout } }: Setup): PoolParameters {
  return { minPool, maxPool, maxSize, idleTimeout };
}

/**
 * A pool of connections to one database. Get one from a manager with `getPool`, or make one in code.
 *
 * @example
 * ```ts
 * await using pool = new ConnectionPool("postgres://shop:secret@localhost/shop");
 * const { rows } = await pool.query("select name from users where id = $1", [7]);
 * ```
 */
export class ConnectionPool extends Pool {
  /** @internal Whether a manager owns the pool. An adapter must not release such a pool. */
  readonly isManaged: boolean;
  /** @internal */
  replicas: readonly ConnectionPool[];
  readonly #engine: Engine<Session, Handle>;
  readonly #sessions: SessionPool;

  /** Makes a pool from its options, or from a URL alone. Throws `CONFIG_INVALID` for a bad option. */
  constructor(options: ConnectionPoolOptions | string);
  /** @internal */
  constructor(options: { name: string }, management: Management);
  constructor(given: Partial<ConnectionPoolOptions> | string, management?: Management) {
    super();
    if (management && !(management as Partial<Management>).setup) {
      throw new DbPoolError(
        "CONFIG_INVALID",
        "a ConnectionPool takes one argument; write { url, ...options }",
      );
    }
    const {
      name = "default",
      replicas = [],
      ...options
    }: Partial<ConnectionPoolOptions> = typeof given === "string"
      ? { url: given || undefined }
      : { ...given };
    const warnings: string[] = [];
    const surroundings = { directory: process.cwd(), drivers: [] };
    const setup =
      management?.setup ??
      requireSetup(name, options as SetupOptions, surroundings, (text) => warnings.push(text));
    if ("mbean" in options && options.mbean) {
      throw new DbPoolError("CONFIG_INVALID", "mbean needs a manager: use addPool", { pool: name });
    }
    if (!replicas.every((replica) => typeof replica === "object" && "engine" in replica)) {
      throw new DbPoolError("CONFIG_INVALID", "without a manager, replicas are ConnectionPool objects", {
        pool: name,
      });
    }
    const log = new Log(name, setup.settings, management?.log);
    this.isManaged = management !== undefined;
    this.replicas = replicas;
    // Load the engine and the sessions only now. They would double the time that `require("dbpool")` takes.
    const { SessionPool } = require("./session-pool") as typeof import("./session-pool");
    this.#sessions = new SessionPool(setup, {
      name,
      source: this,
      log,
      budget: management?.budget,
    });
    this.#engine = this.#sessions.engine;
    Pool.start(this, this.#engine, sizesOf(setup));
    for (const listener of setup.listeners) this.#engine.events.addListener(listener);
    for (const warning of warnings) log.warn(warning);
    log.info(`started: ${this.getParametersString()}`);
  }

  /** @internal `engine` and `setup` are getters instead of fields, so that printing the pool reveals no password. */
  get engine(): Engine<Session, Handle> {
    return this.#engine;
  }

  /** @internal */
  get setup(): Setup {
    return this.#sessions.connector.setup;
  }

  /**
   * Borrows a connection, which you must return with `close()`. The timeout covers waiting, connecting and
   * validating together. It is `connectionTimeout` by default.
   */
  getConnection(timeoutMs?: number | BorrowOptions): Promise<Connection> {
    return typeof timeoutMs === "object" ? this.#borrowWith({ ...timeoutMs }) : this.borrow(timeoutMs);
  }

  /**
   * @internal Borrows a connection. Inside `atomic` it returns the shared connection. The adapters call this method
   * too, so their queries join that transaction.
   */
  borrow(timeout?: number, signal?: AbortSignal): Promise<Handle> {
    return this.#sessions.borrow(timeout, signal);
  }

  #borrowWith(options: BorrowOptions): Promise<Handle> {
    warnOfUnknownOptions(this.#sessions, "borrow", options);
    const { timeout, signal, readOnly } = options;
    if (!readOnly || this.replicas.length === 0 || this.isReleased()) {
      return this.borrow(timeout, signal);
    }
    const replicas = this.replicas.map(({ engine }) => engine);
    const borrowAlone = (): Promise<Handle> => borrowForReading(this.#engine, replicas, timeout, signal);
    return (
      this.#sessions.borrowShared(timeout, signal) ?? traceBorrow([this.#engine, ...replicas], borrowAlone)
    );
  }

  /**
   * Like `getConnection`, but resolves with null if no connection is free in time. With a timeout of 0 it does not
   * wait for other borrowers, but it does open a connection if the pool has room for one.
   */
  tryGetConnection(timeoutMs = 0): Promise<Connection | null> {
    return this.borrow(timeoutMs).catch((error: unknown) => {
      if (hasCode(error, "POOL_TIMEOUT") || hasCode(error, "POOL_QUEUE_FULL")) return null;
      throw error;
    });
  }

  /** Borrows a connection, calls `work` with it, and returns it to the pool however `work` ends. */
  async withConnection<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options?: BorrowOptions,
  ): Promise<R> {
    const connection = await this.getConnection(options);
    try {
      return await work(connection);
    } finally {
      await connection.close();
    }
  }

  /**
   * Borrows a connection and runs `work` in a transaction, which commits when `work` returns and rolls back when it
   * throws. Only statements on the connection passed to `work` are in the transaction. To include calls such as
   * `pool.query` too, use `atomic`.
   */
  transaction<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options?: TransactionOptions,
  ): Promise<R> {
    return transactOnPool(
      () => this.#borrowFor(options),
      options,
      (handle, once) => handle.transaction(work, once),
    );
  }

  /**
   * As `transaction`, but every borrow from this pool in the async context of `work` is part of the transaction:
   * `query`, `getConnection`, and any query builder or ORM on the pool. An inner transaction becomes a savepoint.
   *
   * @example
   * ```ts
   * await pool.atomic(async () => {
   *   await orders.insert(order); // These use the pool, and need no connection passed to them.
   *   await stock.reserve(order);
   * });
   * ```
   */
  atomic<R>(work: (connection: Connection) => R | PromiseLike<R>, options?: TransactionOptions): Promise<R> {
    return this.#sessions.sharing.atomic(() => this.#borrowFor(options), work, options);
  }

  /**
   * Runs `work` outside the enclosing `atomic` transaction. Use it for writes that must survive a rollback, such as
   * an audit row. Queries in `work` need a second connection, because the transaction still holds the first.
   */
  outside<R>(work: () => R | PromiseLike<R>): Promise<R> {
    return this.#sessions.sharing.outside(work);
  }

  /**
   * For tests. Until the sandbox is closed, every borrow from this pool shares one transaction, in whatever async
   * context it is made. Closing the sandbox rolls that transaction back.
   *
   * @example
   * ```ts
   * let sandbox: Sandbox;
   * beforeEach(async () => (sandbox = await pool.sandbox()));
   * afterEach(() => sandbox.close());
   * ```
   */
  sandbox(): Promise<Sandbox> {
    return this.#sessions.sharing.openSandbox();
  }

  /**
   * Runs LISTEN on a PostgreSQL channel, and calls `onMessage` with the payload of each notification. Resolves once
   * the LISTEN is active. All channels share one dedicated connection, which does not count towards `maxSize`. The
   * pool reopens that connection after a server restart or failover.
   *
   * @example
   * ```ts
   * await using subscription = await pool.listen("orders", (id) => console.log(id), { onListen: catchUp });
   * ```
   */
  listen(
    channel: string,
    onMessage: (payload: string) => unknown,
    options?: ListenOptions,
  ): Promise<Subscription> {
    warnOfUnknownOptions(this.#sessions, "listen", options);
    // Leave the async context of any enclosing `atomic` call before subscribing. The callbacks later run in the
    // context of the subscription, and their queries must not join that `atomic` transaction.
    return outsideAll(() => this.#sessions.listener.listen(channel, onMessage, options));
  }

  /**
   * Borrows the connection for a transaction. A read-only transaction may use a replica, unless it is serializable,
   * because PostgreSQL's standbys refuse that isolation level.
   */
  #borrowFor(options: TransactionOptions | undefined): Promise<Handle> {
    const mayUseReplica = options?.readOnly && choose(ISOLATIONS, options.isolation) !== "SERIALIZABLE";
    return mayUseReplica ? this.#borrowWith({ readOnly: true }) : this.borrow();
  }

  /** Runs one statement on any connection. Outside `atomic` it commits by itself, even with `autoCommit=false`. */
  query<Row = Record<string, unknown>>(
    sql: string | QueryObject,
    params?: QueryParameters,
    options?: QueryOptions,
  ): Promise<QueryResult<Row>> {
    const { name } = this.#engine;
    try {
      warnOfUnknownOptions(this.#sessions, "query", options);
      const statement = readStatement(name, this.setup.driver.name, sql, params).limitBy(name, options);
      return this.run(statement) as Promise<QueryResult<Row>>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal Runs a statement as `query` does. The adapters build their own statements. */
  run(statement: Statement): Promise<unknown> {
    return this.#sessions.query(statement);
  }

  /** @internal */
  get removalListeners(): Set<RemovalListener> {
    return this.#sessions.removalListeners;
  }

  /** Sets the validator that checks a connection before it is lent. With null, the driver's ping is used again. */
  setValidator(validator: ConnectionValidator | string | null): void {
    this.#change({
      validator: validator ?? undefined,
      ...(validator === null && { validatorQuery: undefined }),
    });
  }

  /** Sets the decoder for the password, from the next login on. Null removes the decoder. */
  setPasswordDecoder(decoder: PasswordDecoder | string | null): void {
    this.#change({ decoder: decoder ?? undefined });
  }

  /** Turns the cache of prepared statements on or off, as the `cache` key does. */
  setCaching(cache: boolean): void {
    this.#change({ cache });
  }

  /** Changes some options at run time. Unchanged plug-ins are reused, and pool sizes that were set in code are kept. */
  #change(changes: Partial<SetupOptions>): void {
    const { options, surroundings, validator, decoder, driver, listeners } = this.setup;
    const kept = { driver, decoder, validator: options.validator && validator, listeners };
    const setup = requireSetup(this.getName(), { ...options, ...kept, ...changes }, surroundings, ignore);
    this.#sessions.adopt({ ...setup, options: { ...options, ...changes } }, false);
    this.#engine.amend({ validationInterval: setup.settings.validationInterval });
  }

  /** Adds an object whose methods, named after events, the pool calls. */
  addConnectionPoolListener(listener: ConnectionPoolListener): void {
    this.#engine.events.addListener(listener);
  }

  /** Removes an object that `addConnectionPoolListener` added. */
  removeConnectionPoolListener(listener: ConnectionPoolListener): void {
    this.#engine.events.removeListener(listener);
  }

  /** Returns a snapshot of the pool's counts and timings. */
  override getStats(): ConnectionPoolStats {
    const { cacheCounts, settings, slowStatements } = this.#sessions;
    const stats: ConnectionPoolStats = { ...super.getStats(), statementCache: { ...cacheCounts } };
    if (settings.slowQueryThreshold > 0) stats.slowStatements = slowStatements.snapshot();
    return stats;
  }

  /** Checks whether the pool can serve. It answers within `timeoutMs` even when it is exhausted, and never rejects. */
  health(timeoutMs = 2000): Promise<PoolHealth> {
    return checkHealth(this.#engine, timeoutMs);
  }

  /** @internal Resolves when the pool has logged in once and holds `minPool` connections. */
  ready(): Promise<void> {
    return this.#engine.ready();
  }

  /** @internal Connects to the server and returns its description, with timings. A failed login is not retried. */
  async describeServer(): Promise<ServerInfo & { connectTime: number; roundTrip: number }> {
    const handle = await this.#engine.acquire(0);
    try {
      const session = handle.use();
      const limits = session.controlLimits("a query");
      const info = await session.queue.runWithin(limits, () => session.driverConnection.describeServer());
      const sentAt = systemClock.now();
      await session.queue.runWithin(limits, () => session.driverConnection.ping());
      const roundTrip = systemClock.now() - sentAt;
      return { ...info, connectTime: this.getStats().connectTime.max, roundTrip };
    } finally {
      await handle.close();
    }
  }

  /** @internal */
  needsNewSessions({ options }: Setup): boolean {
    return SESSION_OPTIONS.some((key) => !isDeepStrictEqual(options[key], this.setup.options[key]));
  }

  /** @internal Changes all settings in place. */
  apply(setup: Setup): void {
    const needsNewSessions = this.needsNewSessions(setup);
    for (const listener of this.setup.listeners) this.#engine.events.removeListener(listener);
    for (const listener of setup.listeners) this.#engine.events.addListener(listener);
    this.#sessions.adopt(setup, needsNewSessions);
    Pool.setGiven(this, sizesOf(setup));
    this.#engine.log.configure(setup.settings);
    if (needsNewSessions) void this.#engine.flush();
    this.#engine.configure(setup.settings);
    this.#engine.log.info(`reconfigured: ${this.getParametersString()}`);
  }
}
