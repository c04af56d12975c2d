import { EventEmitter } from "node:events";
import * as mysql2 from "mysql2";
import type { ConnectionPool } from "../connection/connection-pool";
import { ignore } from "../errors";
import type { Callback } from "./callbacks";
import { answer } from "./callbacks";
import { Lender } from "./lender";
import { Mysql2Connection } from "./mysql2-connection";
import { PromisePool } from "./mysql2-promise";
import type { RawConnection } from "./mysql2-query";
import { Mysql2Query } from "./mysql2-query";

/** These read nothing of a pool but `config`. */
const helpers = (mysql2 as unknown as { Pool: { prototype: mysql2.Pool } }).Pool.prototype;

/** Stands in for mysql2's callback pool. It must have no `pool` property, which Knex would use instead. */
export class Mysql2PoolAdapter extends EventEmitter {
  readonly #pool: ConnectionPool;
  readonly #lender: Lender<RawConnection, Mysql2Connection>;

  constructor(pool: ConnectionPool) {
    super();
    this.#pool = pool;
    this.#lender = new Lender(pool, {
      name: "asMysql2Pool",
      driver: "mysql",
      wrap: (borrow) => new Mysql2Connection(borrow, this.#connectionConfig(), this.#warn),
      onConnect: (connection) => this.emit("connection", connection),
      onAcquire: (connection) => this.emit("acquire", connection),
      onRelease: (connection) => this.emit("release", connection),
    });
  }

  readonly #warn = (message: string): void => this.#pool.engine.log.warn(message);

  #connectionConfig(): object {
    const { options = {} } = this.#pool.setup.target;
    const { timezone = "local", trace = true, stringifyObjects, noBackslashEscapes } = options;
    const { namedPlaceholders } = options;
    return {
      ...this.#lender.address,
      timezone,
      trace,
      stringifyObjects,
      noBackslashEscapes,
      namedPlaceholders,
    };
  }

  get config(): object {
    const { maxSize, maxPool, idleTimeout, maxWaiting } = this.#pool.engine.settings;
    return {
      connectionConfig: this.#connectionConfig(),
      connectionLimit: maxSize,
      maxIdle: maxPool,
      idleTimeout,
      queueLimit: maxWaiting,
      waitForConnections: true,
    };
  }

  #announceWait(): void {
    if (this.listenerCount("enqueue") === 0) return;
    const { checkedOut, waiting, maxSize } = this.#pool.engine.counts();
    if (maxSize > 0 && checkedOut + waiting >= maxSize) this.emit("enqueue");
  }

  getConnection(callback: Callback): void {
    if (typeof callback !== "function")
      throw new TypeError("getConnection takes a callback; or use promise()");
    this.#announceWait();
    void answer(this.#lender.lend(), callback, ({ client }) => [client]);
  }

  releaseConnection(connection: Mysql2Connection): void {
    connection.release();
  }

  query(...call: unknown[]): Mysql2Query {
    return this.#run(new Mysql2Query("query", call, this.#warn));
  }

  execute(...call: unknown[]): Mysql2Query {
    return this.#run(new Mysql2Query("execute", call, this.#warn));
  }

  #run(query: Mysql2Query): Mysql2Query {
    this.#announceWait();
    return query.report(this.#lender.lendFor((borrow) => query.start(borrow)));
  }

  end(callback: Callback = ignore): void {
    void answer(this.#lender.end(), (error) => callback(error ?? undefined));
  }

  [Symbol.dispose](): void {
    this.end();
  }

  promise(promiseClass?: PromiseConstructor): object {
    return new PromisePool(this, promiseClass);
  }

  escape(value: unknown): string {
    return helpers.escape.call(this, value);
  }

  escapeId(value: string): string {
    return mysql2.escapeId(value);
  }

  format(sql: string, values?: unknown): string {
    return helpers.format.call(this, sql, values);
  }
}
