import type { Client } from "../../drivers/mysql/internals";
import { escapeValue, formatSql } from "../../drivers/mysql/values/value-options";
import { ignore } from "../../errors";
import { Statement } from "../../session/statements/statement";
import { AdapterClient } from "../adapter-client";
import type { Borrow } from "../borrow";
import type { Callback } from "../callbacks";
import { answer, splitArguments } from "../callbacks";
import type { AdapterConfig } from "./config";
import { PromiseConnection } from "./promise";
import type { Mysql2Call, Mysql2Query } from "./query";
import { answerQuery, mergeOptions, readCall } from "./query";
import { RowEvents } from "./row-events";

/** mysql2's connection, with the methods that only the adapter calls. */
interface RawConnection extends Client {
  prepare(options: unknown, callback: Callback): void;
  changeUser(options: unknown, callback: Callback): void;
  escapeId(value: unknown): string;
}

interface Prepared {
  columns: unknown;
  parameters: unknown;
  close(): void;
}

/** Stands in for mysql2's PoolConnection during one borrow. */
export class Mysql2Connection extends AdapterClient {
  readonly #borrow: Borrow<Client>;
  readonly #adapterConfig: AdapterConfig;
  #config: object | undefined;
  /** The unfinished queries that have no callback, which `pause` and `resume` act on. */
  #emitting: Set<RowEvents> | undefined;

  constructor(borrow: Borrow<Client>, adapterConfig: AdapterConfig) {
    super(borrow);
    this.#borrow = borrow;
    this.#adapterConfig = adapterConfig;
  }

  protected onListener(event: string | symbol): void {
    if (event === "error" || event === "end") this.#borrow.relay(event, this);
  }

  get config(): object {
    return (this.#config ??= this.#adapterConfig.view((change) => this.#borrow.changeValueOptions(change)));
  }

  get threadId(): number | null {
    return this.guardSessionId(this.#borrow.raw.threadId);
  }

  get state(): string {
    return this.#borrow.isReturned || this.#borrow.session.death ? "disconnected" : "authenticated";
  }

  query(sql: unknown, values?: unknown, callback?: unknown): Mysql2Query {
    return this.#run(readCall("query", sql, values, callback));
  }

  execute(sql: unknown, values?: unknown, callback?: unknown): Mysql2Query {
    return this.#run(readCall("execute", sql, values, callback));
  }

  #run(call: Mysql2Call): Mysql2Query {
    const { statement, callback } = call;
    if (callback) {
      statement.rawOptions = mergeOptions(this.#borrow.valueOptions, call);
      return answerQuery(statement.sql, this.#borrow.run(statement), callback);
    }
    if (this.#borrow.session.queue.isBusy) statement.keepValues();
    const query = new RowEvents(call, this.#adapterConfig.warn);
    const emitting = (this.#emitting ??= new Set()).add(query);
    return query.report(
      query.start(this.#borrow, this.#borrow.valueOptions).finally(() => emitting.delete(query)),
    );
  }

  beginTransaction(callback?: Callback): Mysql2Query {
    return this.query("START TRANSACTION", callback);
  }

  commit(callback?: Callback): Mysql2Query {
    return this.query("COMMIT", callback);
  }

  rollback(callback?: Callback): Mysql2Query {
    return this.query("ROLLBACK", callback);
  }

  /** Queues a protocol command, such as a ping, behind the borrower's statements. */
  #command(send: (raw: RawConnection, done: Callback) => void): Promise<unknown> {
    return this.#borrow.run(
      new Statement(""),
      (raw) =>
        new Promise((resolve, reject) =>
          send(raw as RawConnection, (error, result) => (error ? reject(error) : resolve(result))),
        ),
    );
  }

  /**
   * Implements mysql2's `prepare`. Prepares the SQL on the server to learn the columns and parameters, and closes the
   * server's statement at once. The callback gets a substitute statement object, whose `execute` uses the pool's
   * size-limited statement cache. So nothing leaks if the user forgets to call `close`.
   */
  prepare(options: string | { sql: string }, callback: Callback = ignore): void {
    const describe = (raw: RawConnection, done: Callback): void =>
      raw.prepare(options, (error, statement) => {
        (statement as Prepared | undefined)?.close();
        done(error, statement);
      });
    void answer(this.#command(describe), callback, (statement) => [
      {
        query: typeof options === "string" ? options : options.sql,
        columns: (statement as Prepared).columns,
        parameters: (statement as Prepared).parameters,
        execute: (values?: unknown, done?: unknown) => this.execute(options, values, done),
        close: () => this.unprepare(options),
        // mysql2's promise wrapper reads this field.
        _connection: this,
      },
    ]);
  }

  unprepare(options: string | { sql: string }): void {
    const sql = typeof options === "string" ? options : options.sql;
    this.#command((_raw, done) => done(null, this.#borrow.session.executor.forget(sql))).catch(ignore);
  }

  ping(callback: Callback = ignore): void {
    void answer(
      this.#command((raw, done) => raw.ping(done)),
      callback,
    );
  }

  reset(callback: Callback = ignore): void {
    void answer(
      this.#restartSession("reset", (raw, done) => raw.reset(done)),
      callback,
    );
  }

  changeUser(first?: unknown, second?: unknown): void {
    const [options = {}, callback = ignore] = splitArguments(first, second);
    void answer(
      this.#restartSession("changeUser", (raw, done) => raw.changeUser(options, done)),
      callback,
    );
  }

  /**
   * Sends mysql2's `reset` or `changeUser` command. Both wipe the session settings that the pool applied, so the
   * connection is marked to be destroyed when it is released.
   */
  async #restartSession(name: string, send: (raw: RawConnection, done: Callback) => void): Promise<unknown> {
    this.#borrow.handle.assertNotShared(name);
    this.#borrow.handle.discard();
    return this.#command(send);
  }

  connect(callback?: Callback): void {
    void answer(Promise.resolve(this), callback);
  }

  pause(): void {
    this.#emitting?.forEach((query) => query.pause());
  }

  resume(): void {
    this.#emitting?.forEach((query) => query.resume());
  }

  release(): void {
    this.#borrow.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  /**
   * Gives the connection back to the pool instead of closing it, as mysql2's pooled connections do. Drizzle's
   * iterator relies on that behaviour.
   */
  end(callback?: Callback): void {
    this.release();
    void answer(Promise.resolve(), callback);
  }

  destroy(): void {
    this.#borrow.release(true);
  }

  close(): void {
    this.destroy();
  }

  promise(promiseClass?: PromiseConstructor): object {
    return new PromiseConnection(this, promiseClass);
  }

  escape(value: unknown): string {
    return escapeValue(this.#adapterConfig.poolOptions, this.#borrow.valueOptions, value, this.#borrow.raw);
  }

  escapeId(value: unknown): string {
    return (this.#borrow.raw as RawConnection).escapeId(value);
  }

  format(sql: string, values?: unknown): string {
    return formatSql(
      this.#adapterConfig.poolOptions,
      this.#borrow.valueOptions,
      sql,
      values,
      this.#borrow.raw,
    );
  }
}
