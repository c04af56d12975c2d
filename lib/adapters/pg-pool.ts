import { Pool } from "pg";
import type { ConnectionPool } from "../connection/connection-pool";
import { DbPoolError, ignore } from "../errors";
import type { Borrow } from "./borrow";
import type { Callback } from "./callbacks";
import { answer } from "./callbacks";
import { Lender } from "./lender";
import { PgClient } from "./pg-client";
import type { RawClient } from "./pg-query";
import { query } from "./pg-query";

/** pg's typings call its getters fields, which a subclass could not override. */
const Base = Pool as new () => NodeJS.EventEmitter;

/** Extends `pg.Pool` because Drizzle and Prisma test for it. Nothing of pg's own pooling is used. */
export class PgPoolAdapter extends Base {
  readonly #pool: ConnectionPool;
  readonly #lender: Lender<RawClient, PgClient>;
  /** The last borrow of each connection whose loss or end is to be announced. */
  readonly #watched = new WeakMap<RawClient, { client: PgClient; borrow: Borrow<RawClient> }>();

  constructor(pool: ConnectionPool) {
    super();
    this.#pool = pool;
    this.#lender = new Lender(pool, {
      name: "asPgPool",
      driver: "postgres",
      wrap: (borrow) => new PgClient(borrow),
      onConnect: (client) => this.emit("connect", client),
      onAcquire: (client, borrow) => {
        this.#watch(client, borrow);
        this.emit("acquire", client);
      },
      onRelease: (client, error) => this.emit("release", error, client),
    });
    Object.defineProperties(this, {
      options: { get: () => this.#options() },
      ending: { get: () => pool.isReleased() },
      ended: { get: () => pool.isReleased() && pool.getSize() === 0 },
    });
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

  #watch(client: PgClient, borrow: Borrow<RawClient>): void {
    const { raw } = borrow;
    const known = this.#watched.get(raw);
    if (known) return void Object.assign(known, { client, borrow });
    if (this.listenerCount("error") + this.listenerCount("remove") === 0) return;
    const last = { client, borrow };
    this.#watched.set(raw, last);
    raw.once("end", () => this.emit("remove", last.client));
    raw.once("error", (error) => {
      // A borrower hears of the loss itself, and the pool's own closing of a socket is no news.
      const { slot, death } = last.borrow.session;
      if (!slot && death?.cause === error && this.listenerCount("error") > 0) {
        this.emit("error", error, last.client);
      }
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
    const lent = this.#lender.lend().then(({ client }) => client);
    return answer(
      lent,
      callback &&
        ((error, client) =>
          callback(error ?? undefined, client, (client as PgClient | undefined)?.release ?? ignore)),
    );
  }

  query(config: unknown, values?: unknown, callback?: unknown): unknown {
    return query((work) => this.#lender.lendFor(work), config, values, callback);
  }

  end(callback?: Callback): Promise<void> | undefined {
    return answer(this.#lender.end(), callback);
  }
}
