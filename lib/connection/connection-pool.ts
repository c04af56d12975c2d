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
  TransactionOptions,
} from "../session/connection";
import type { Handle } from "../session/handle";
import type { Session } from "../session/session";
import type { SlowStatement } from "../session/statements/slow-statements";
import type { Statement } from "../session/statements/statement";
import { readStatement, warnOfUnknownOptions } from "../session/statements/statement";
import { transactOnPool } from "../session/pool-transaction";
import { traceBorrow } from "../session/tracing";
import { ISOLATIONS } from "../settings";
import { choose } from "../settings/resolve";
import type { PoolHealth } from "./health";
import { checkHealth } from "./health";
import type { BaseOptions, BorrowOptions, SetupOptions } from "./options";
import { borrowForReading } from "./replicas";
import type { RemovalListener, SessionPool } from "./session-pool";
import type { Setup } from "./setup";
import { requireSetup } from "./setup";

export type ConnectionPoolListener = PoolListener<ConnectionPool>;

/** The keys of a file, in camel case and with milliseconds. A plug-in is an object, or a name as in a file. */
export interface ConnectionPoolOptions extends BaseOptions {
  name?: string;
  listeners?: readonly (string | ConnectionPoolListener)[];
  replicas?: readonly ConnectionPool[];
}

/** A pool's options under a manager, where replicas go by name. */
export interface ManagedPoolOptions extends Omit<ConnectionPoolOptions, "name" | "replicas"> {
  replicas?: readonly string[];
  mbean?: boolean;
}

export interface ConnectionPoolStats extends PoolStats {
  statementCache: { hits: number; misses: number };
  /** With `slowQueryThreshold`: the slowest statements, the longest first. */
  slowStatements?: SlowStatement[];
}

/** @internal What a manager gives a pool in place of options. */
export interface Management {
  setup: Setup;
  budget: Budget;
  /** The manager's log, whose logger serves a pool that has none of its own. */
  log?: Log;
}

/** What a session is made with. When one of these changes, the old sessions are retired. */
const SESSION_OPTIONS = [
  ...(["url", "driver", "prop", "ssl", "stream", "user", "password", "passwordFile", "decoder"] as const),
  ...(["initSql", "readOnly", "isolation", "schema", "pipeline", "pooler", "cacheSize", "types"] as const),
];

function sizesOf({ options: { minPool, maxPool, maxSize, idleTimeout } }: Setup): PoolParameters {
  return { minPool, maxPool, maxSize, idleTimeout };
}

/** A pool of connections to one database. It works with or without a manager. */
export class ConnectionPool extends Pool {
  /** @internal A manager decides when its pools end. */
  readonly isManaged: boolean;
  /** @internal */
  replicas: readonly ConnectionPool[];
  readonly #engine: Engine<Session, Handle>;
  readonly #sessions: SessionPool;

  constructor(options: ConnectionPoolOptions);
  /** @internal */
  constructor(options: { name: string }, management: Management);
  constructor(
    { name = "default", replicas = [], ...options }: Partial<ConnectionPoolOptions>,
    management?: Management,
  ) {
    super();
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
    // The engine and the sessions are half of the time that `require("dbpool")` would take.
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

  /** @internal A getter, as `setup` is, so that printing the pool shows no password. */
  get engine(): Engine<Session, Handle> {
    return this.#engine;
  }

  /** @internal */
  get setup(): Setup {
    return this.#sessions.connector.setup;
  }

  /** One deadline covers queueing, connecting and validating. Default: `connectionTimeout`. */
  getConnection(timeoutMs?: number | BorrowOptions): Promise<Connection> {
    return typeof timeoutMs === "object" ? this.#borrowWith({ ...timeoutMs }) : this.borrow(timeoutMs);
  }

  /** @internal Every borrow of a caller's starts here, the adapters' too. */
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
    return traceBorrow([this.#engine, ...replicas], () =>
      borrowForReading(this.#engine, replicas, timeout, signal),
    );
  }

  /** Null when the pool stays exhausted. With 0 it does not queue, but opens a connection if there is room. */
  tryGetConnection(timeoutMs = 0): Promise<Connection | null> {
    return this.borrow(timeoutMs).catch((error: unknown) => {
      if (hasCode(error, "POOL_TIMEOUT") || hasCode(error, "POOL_QUEUE_FULL")) return null;
      throw error;
    });
  }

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

  transaction<R>(
    work: (connection: Connection) => R | PromiseLike<R>,
    options?: TransactionOptions,
  ): Promise<R> {
    const retries = options?.retries ?? 0;
    const once = retries > 0 ? { ...options, retries: 0 } : options;
    return transactOnPool(
      () => this.#borrowFor(options),
      retries,
      (handle) => handle.transaction(work, once),
    );
  }

  /** A replica may serve a read-only transaction, but not a serializable one: PostgreSQL's standbys refuse that. */
  #borrowFor(options: TransactionOptions | undefined): Promise<Handle> {
    const mayUseReplica = options?.readOnly && choose(ISOLATIONS, options.isolation) !== "SERIALIZABLE";
    return mayUseReplica ? this.#borrowWith({ readOnly: true }) : this.borrow();
  }

  /** Runs one statement on any connection. It commits by itself, even with `autoCommit=false`. */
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

  /** @internal The `query` of this pool or of an adapter. */
  run(statement: Statement): Promise<unknown> {
    return this.#sessions.queries.run(statement, this.#sessions.settings);
  }

  /** @internal */
  get removalListeners(): Set<RemovalListener> {
    return this.#sessions.removalListeners;
  }

  /** Null goes back to the driver's ping. */
  setValidator(validator: ConnectionValidator | string | null): void {
    this.#change({
      validator: validator ?? undefined,
      ...(validator === null && { validatorQuery: undefined }),
    });
  }

  /** Used from the next connect on. */
  setPasswordDecoder(decoder: PasswordDecoder | string | null): void {
    this.#change({ decoder: decoder ?? undefined });
  }

  setCaching(cache: boolean): void {
    this.#change({ cache });
  }

  /** Keeps the plug-ins that are loaded, and the parameters that were set in code. */
  #change(changes: Partial<SetupOptions>): void {
    const { options, surroundings, validator, decoder, driver, listeners } = this.setup;
    const kept = { driver, decoder, validator: options.validator && validator, listeners };
    const setup = requireSetup(this.getName(), { ...options, ...kept, ...changes }, surroundings, ignore);
    this.#sessions.adopt({ ...setup, options: { ...options, ...changes } }, false);
    this.#engine.amend({ validationInterval: setup.settings.validationInterval });
  }

  addConnectionPoolListener(listener: ConnectionPoolListener): void {
    this.#engine.events.addListener(listener);
  }

  removeConnectionPoolListener(listener: ConnectionPoolListener): void {
    this.#engine.events.removeListener(listener);
  }

  override getStats(): ConnectionPoolStats {
    const { cacheCounts, settings, slowStatements } = this.#sessions;
    const stats: ConnectionPoolStats = { ...super.getStats(), statementCache: { ...cacheCounts } };
    if (settings.slowQueryThreshold > 0) stats.slowStatements = slowStatements.snapshot();
    return stats;
  }

  /** Answers within `timeoutMs`, even when the pool is exhausted. Never rejects. */
  health(timeoutMs = 2000): Promise<PoolHealth> {
    return checkHealth(this.#engine, timeoutMs);
  }

  /** @internal Resolves when it has logged in once and holds its minimum. */
  ready(): Promise<void> {
    return this.#engine.ready();
  }

  /** @internal Logs in, failing at the first refusal, and asks the server about itself. */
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
