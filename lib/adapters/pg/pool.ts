import { EventEmitter } from "node:events";
import { Pool, Query } from "pg";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Client, Types } from "../../drivers/postgres/internals";
import { DbPoolError, ignore } from "../../errors";
import type { Session } from "../../session/session";
import type { Callback } from "../callbacks";
import { answer } from "../callbacks";
import { Lender } from "../lender";
import { assertValueOptions } from "../value-options";
import { PgClient } from "./client";
import type { QueryTarget } from "./query";
import { QueryTranslator } from "./query";

/** pg's typings call its getters fields, which a subclass could not override. */
const Base = Pool as new () => EventEmitter;

/** pg's pool answers a `pg.Query` with a promise, though its typings say the query. This is both. */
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

/** Extends `pg.Pool` because Drizzle and Prisma test for it. Nothing of pg's own pooling is used. */
export class PgPoolAdapter extends Base {
  readonly #pool: ConnectionPool;
  readonly #lender: Lender<Client, PgClient>;
  readonly #translator: QueryTranslator;
  readonly #target: QueryTarget;

  constructor(pool: ConnectionPool, options: { types?: Types }) {
    super();
    const { types } = options;
    const lender = new Lender<Client, PgClient>(pool, this, {
      name: "asPgPool",
      driver: "postgres",
      connectEvent: "connect",
      wrap: (borrow) => new PgClient(borrow, this.#translator, types),
      onRelease: (client, error) => this.emit("release", error, client),
    });
    assertValueOptions(pool.getName(), options, ["types"]);
    if (types && typeof types.getTypeParser !== "function") {
      throw new DbPoolError("CONFIG_INVALID", "types needs a getTypeParser method", { pool: pool.getName() });
    }
    this.#pool = pool;
    this.#lender = lender;
    this.#translator = new QueryTranslator(pool.getName());
    this.#target = {
      run: (statement, setTypes) =>
        lender.query(statement, (client) => setTypes(client ? PgClient.typesOf(client) : types)),
      submit: (submission) =>
        lender.lendFor(submission.sql, (borrow, client) =>
          submission.start(borrow, PgClient.typesOf(client)),
        ),
    };
    Object.defineProperties(this, {
      options: { get: () => this.#options() },
      // Prisma takes the pool of another copy of pg for options, and would connect to pg's default host.
      stream: { enumerable: true, value: () => this.#refuseAsOptions() },
      ending: { get: () => pool.isReleased() },
      ended: { get: () => pool.isReleased() && pool.getSize() === 0 },
    });
    this.#watchRemovals();
  }

  #options(): object {
    const { minPool, maxSize, idleTimeout, connectionTimeout, maxUses, maxLifetime } =
      this.#pool.engine.settings;
    return {
      ...this.#lender.address,
      min: minPool,
      max: maxSize || Infinity,
      idleTimeoutMillis: idleTimeout,
      connectionTimeoutMillis: connectionTimeout,
      maxUses: maxUses || Infinity,
      maxLifetimeSeconds: maxLifetime / 1000,
      allowExitOnIdle: true,
      // A client made from these options would take its password and TLS mode from pg's defaults.
      stream: () => {
        const message = "the adapter's options cannot open a connection; borrow one with connect()";
        throw new DbPoolError("CONFIG_INVALID", message, { pool: this.#pool.getName() });
      },
    };
  }

  #refuseAsOptions(): never {
    const message =
      "the adapter was taken for pg's options, as Prisma does when it loads another copy of pg than dbpool; " +
      "make `npm ls pg` show one version for both";
    throw new DbPoolError("CONFIG_INVALID", message, { pool: this.#pool.getName() });
  }

  /** The pool refers to the adapter only while that has a listener, so that one without can be collected. */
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

  /** For a connection that no listener has seen. The driver's own client would show its password. */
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
    return answer(
      this.#lender.lend(),
      callback &&
        ((error, client) =>
          callback(error ?? undefined, client, (client as PgClient | undefined)?.release ?? ignore)),
    );
  }

  query(config: unknown, values?: unknown, callback?: unknown): unknown {
    const result = this.#translator.query(this.#target, config, values, callback);
    if (result instanceof Query && !Reflect.get(result, "callback")) makeAwaitable(result);
    return result;
  }

  end(callback?: Callback): Promise<void> | undefined {
    return answer(this.#lender.end(), callback);
  }
}
