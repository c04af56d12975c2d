import { EventEmitter } from "node:events";
import { escapeId } from "mysql2";
import type { ConnectionPool } from "../../connection/connection-pool";
import type { Client } from "../../drivers/mysql/internals";
import { escapeValue, formatSql } from "../../drivers/mysql/values/value-options";
import { ignore } from "../../errors";
import type { Callback } from "../callbacks";
import { answer, withUndefinedError } from "../callbacks";
import { endPool } from "../end-pool";
import { Lender } from "../lender";
import { AdapterConfig } from "./config";
import { Mysql2Connection } from "./connection";
import { PromisePool } from "./promise";
import type { Mysql2Call, Mysql2Query } from "./query";
import { answerQuery, mergeOptions, readCall } from "./query";
import { RowEvents } from "./row-events";

/**
 * Stands in for mysql2's callback pool, and lends the connections of a ConnectionPool. It must have no
 * property named `pool`, because Knex would use that property in place of the adapter.
 */
export class Mysql2PoolAdapter extends EventEmitter {
  readonly #pool: ConnectionPool;
  readonly #lender: Lender<Client, Mysql2Connection>;
  readonly #config: AdapterConfig;

  constructor(pool: ConnectionPool, options: object) {
    super();
    this.#pool = pool;
    this.#lender = new Lender(pool, this, {
      name: "asMysql2Pool",
      driver: "mysql",
      connectEvent: "connection",
      valueOptions: () => this.#config.options,
      createClient: (borrow) => new Mysql2Connection(borrow, this.#config),
      emitRelease: (connection) => this.emit("release", connection),
    });
    this.#config = new AdapterConfig(pool, options);
  }

  get config(): object {
    const config = this.#config;
    const { maxSize, maxPool, idleTimeout, maxWaiting } = this.#pool.engine.settings;
    return {
      connectionConfig: config.view((change) => (config.options = { ...config.options, ...change })),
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
    if (typeof callback !== "function") {
      throw new TypeError("getConnection takes a callback; or use promise()");
    }
    this.#announceWait();
    void answer(this.#lender.lend(), callback);
  }

  releaseConnection(connection: Mysql2Connection): void {
    connection.release();
  }

  query(sql: unknown, values?: unknown, callback?: unknown): Mysql2Query {
    return this.#run(readCall("query", sql, values, callback));
  }

  execute(sql: unknown, values?: unknown, callback?: unknown): Mysql2Query {
    return this.#run(readCall("execute", sql, values, callback));
  }

  #run(call: Mysql2Call): Mysql2Query {
    const { statement, callback } = call;
    this.#announceWait();
    if (callback) {
      const outcome = this.#lender.query(statement, (valueOptions) => {
        statement.rawOptions = mergeOptions(valueOptions, call);
      });
      return answerQuery(statement.sql, outcome, callback);
    }
    const query = new RowEvents(call, this.#config.warn);
    return query.report(this.#lender.lendFor((borrow) => query.start(borrow, borrow.valueOptions)));
  }

  end(callback: Callback = ignore): void {
    void answer(endPool(this.#pool), withUndefinedError(callback), () => []);
  }

  [Symbol.dispose](): void {
    this.end();
  }

  promise(promiseClass?: PromiseConstructor): object {
    return new PromisePool(this, promiseClass);
  }

  escape(value: unknown): string {
    return escapeValue(this.#config.poolOptions, this.#config.options, value);
  }

  escapeId(value: string): string {
    return escapeId(value);
  }

  format(sql: string, values?: unknown): string {
    return formatSql(this.#config.poolOptions, this.#config.options, sql, values);
  }
}
