import { EventEmitter } from "node:events";
import { Pool, Query } from "pg";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Client } from "../../drivers/postgres/internals";
import { ignore } from "../../errors";
import type { Session } from "../../session/session";
import { addressOf } from "../address";
import type { Callback } from "../callbacks";
import { answer, withUndefinedError } from "../callbacks";
import { assertValueOptions, refusal } from "../checks";
import { endPool } from "../end-pool";
import { Lender } from "../lender";
import { PgClient } from "./client";
import { mayPrismaMix, PRISMA_LISTENER } from "./prisma";
import type { PgValueOptions, QueryTarget } from "./query";
import { QueryTranslator } from "./query";

/**
 * `pg.Pool`, cast to a plain EventEmitter class. pg's typings declare getters such as `totalCount` as fields, and
 * TypeScript does not let a subclass override a field with a getter.
 */
const Base = Pool as new () => EventEmitter;

/**
 * Makes a `pg.Query` awaitable by adding `then`, `catch` and `finally`. pg's typings say that `pool.query(query)`
 * returns the query object, but pg really returns a promise. An awaitable query object satisfies both expectations.
 */
function makeAwaitable(query: EventEmitter): void {
  const outcome = new Promise((resolve, reject) => {
    query.on("end", resolve).prependListener("error", (error) => {
      if (query.listenerCount("error") > 1) outcome.catch(ignore);
      reject(error);
    });
  });
  for (const name of ["then", "catch", "finally"] as const)
    Reflect.set(query, name, outcome[name].bind(outcome));
}

/**
 * Stands in for `pg.Pool`, and lends the connections of a ConnectionPool. It extends `pg.Pool` only because
 * Drizzle and Prisma test for that class; none of pg's own pooling is used.
 */
export class PgPoolAdapter extends Base {
  readonly #pool: ConnectionPool;
  readonly #lender: Lender<Client, PgClient>;
  readonly #translator: QueryTranslator;
  readonly #target: QueryTarget;
  #mustWarnOfPrisma = false;

  constructor(pool: ConnectionPool, options: PgValueOptions) {
    super();
    const { types } = options;
    const valueOptions = { types };
    const lender = new Lender<Client, PgClient>(pool, this, {
      name: "asPgPool",
      driver: "postgres",
      connectEvent: "connect",
      valueOptions: () => valueOptions,
      createClient: (borrow) => new PgClient(borrow, this.#translator),
      emitRelease: (client, error) => this.emit("release", error, client),
    });
    assertValueOptions(pool, options, ["types"]);
    if (types && typeof types.getTypeParser !== "function") {
      throw refusal(pool, "types needs a getTypeParser method");
    }
    this.#pool = pool;
    this.#lender = lender;
    this.#translator = new QueryTranslator(pool);
    this.#target = {
      run: (statement, applyOptions) => lender.query(statement, applyOptions),
      submit: (submission) => lender.lendFor((borrow) => submission.start(borrow)),
    };
    Object.defineProperties(this, {
      options: { get: () => this.#options() },
      // Guard against Prisma loading a second copy of pg. Prisma's `instanceof Pool` test then fails, and Prisma
      // passes this adapter to `new pg.Pool()` as an options object. pg calls the `stream` option to open a socket.
      // Throwing there stops pg from connecting to its default host.
      stream: { enumerable: true, value: () => this.#refuseAsOptions() },
      ending: { get: () => pool.isReleased() },
      ended: { get: () => pool.isReleased() && pool.getSize() === 0 },
    });
    this.#watchRemovals();
    this.on("newListener", (_event, listener: () => void) => {
      this.#mustWarnOfPrisma ||= listener.name === PRISMA_LISTENER;
    });
  }

  #warnIfPrismaMixes(): void {
    if (!this.#mustWarnOfPrisma || !mayPrismaMix()) return;
    this.#mustWarnOfPrisma = false;
    this.#pool.engine.log.warn(
      `Prisma may run one request's calls in another's atomic; pass the client to isolatePrisma from "dbpool/pg"`,
    );
  }

  #options(): object {
    const { minPool, maxSize, idleTimeout, connectionTimeout, maxUses, maxLifetime } =
      this.#pool.engine.settings;
    return {
      ...addressOf(this.#pool.setup),
      min: minPool,
      max: maxSize || Infinity,
      idleTimeoutMillis: idleTimeout,
      connectionTimeoutMillis: connectionTimeout,
      maxUses: maxUses || Infinity,
      maxLifetimeSeconds: maxLifetime / 1000,
      allowExitOnIdle: true,
      // pg calls `stream` to open a socket. Throw, so that a `pg.Client` built from these options cannot connect with
      // pg's default password and TLS mode.
      stream: () => {
        const message = "the adapter's options cannot open a connection; borrow one with connect()";
        throw refusal(this.#pool, message);
      },
    };
  }

  #refuseAsOptions(): never {
    const message =
      "the adapter was taken for pg's options, as Prisma does when it loads another copy of pg than dbpool; " +
      "make `npm ls pg` show one version for both";
    throw refusal(this.#pool, message);
  }

  /**
   * Emits "error" and "remove" for connections that leave the pool. The adapter subscribes only while it has
   * such listeners, so that an unused adapter can be garbage-collected.
   */
  #watchRemovals(): void {
    const { removalListeners } = this.#pool;
    const onRemoved = (session: Session, idleError: unknown): void => {
      const client = this.#lender.announcedClient(session) ?? this.#endedClient(session);
      if (idleError && this.listenerCount("error") > 0) {
        this.emit("error", Object.assign(idleError, { client }), client);
      }
      this.emit("remove", client);
    };
    this.on("newListener", (event) => {
      if (event === "error" || event === "remove") removalListeners.add(onRemoved);
    });
    this.on("removeListener", () => {
      if (this.listenerCount("error") + this.listenerCount("remove") === 0)
        removalListeners.delete(onRemoved);
    });
  }

  /** Makes a client for the events of a closed connection. The driver's own client would expose the password. */
  #endedClient(session: Session): object {
    const { host, port, user, database, processID } = session.driverConnection.raw as Client;
    return Object.assign(new EventEmitter(), {
      host,
      port,
      user,
      database,
      processID,
      release: ignore,
      end: () => Promise.resolve(),
    });
  }

  get totalCount(): number {
    return this.#pool.getSize();
  }

  get idleCount(): number {
    return this.#pool.getFreeCount();
  }

  get waitingCount(): number {
    return this.#pool.engine.counts().waiting;
  }

  connect(callback?: Callback): Promise<PgClient> | undefined {
    this.#warnIfPrismaMixes();
    return answer(
      this.#lender.lend(),
      callback &&
        ((error, client) =>
          callback(error ?? undefined, client, (client as PgClient | undefined)?.release ?? ignore)),
    );
  }

  query(config: unknown, values?: unknown, callback?: unknown): unknown {
    this.#warnIfPrismaMixes();
    if (typeof values === "function") values = withUndefinedError(values as Callback);
    if (typeof callback === "function") callback = withUndefinedError(callback as Callback);
    const result = this.#translator.query(this.#target, config, values, callback);
    if (result instanceof Query && !Reflect.get(result, "callback")) makeAwaitable(result);
    return result;
  }

  end(callback?: Callback): Promise<void> | undefined {
    return answer(endPool(this.#pool), callback && withUndefinedError(callback), () => []);
  }
}
