import { ignore } from "../errors";
import type { Borrow } from "./borrow";
import type { Callback } from "./callbacks";
import { answer, splitArguments } from "./callbacks";
import { KnexAware } from "./knex";
import { PromiseConnection } from "./mysql2-promise";
import type { RawConnection } from "./mysql2-query";
import { Mysql2Query } from "./mysql2-query";

interface Prepared {
  columns: unknown;
  parameters: unknown;
  close(): void;
}

/** Stands in for mysql2's PoolConnection during one borrow. */
export class Mysql2Connection extends KnexAware<RawConnection> {
  readonly config: object;
  readonly #borrow: Borrow<RawConnection>;
  readonly #warn: (message: string) => void;
  /** In the order in which they run. */
  readonly #queries = new Set<Mysql2Query>();

  constructor(borrow: Borrow<RawConnection>, config: object, warn: (message: string) => void) {
    super(borrow);
    this.config = config;
    this.#borrow = borrow;
    this.#warn = warn;
    this.on("newListener", (event: string) => {
      if (event === "error" || event === "end") borrow.relay(event, this);
    });
  }

  get threadId(): number | null {
    return this.guardSessionId(this.#borrow.raw.threadId);
  }

  get state(): string {
    return this.#borrow.isReturned || this.#borrow.session.death ? "disconnected" : "authenticated";
  }

  query(...call: unknown[]): Mysql2Query {
    return this.#run(new Mysql2Query("query", call, this.#warn));
  }

  execute(...call: unknown[]): Mysql2Query {
    return this.#run(new Mysql2Query("execute", call, this.#warn));
  }

  #run(query: Mysql2Query): Mysql2Query {
    this.#queries.add(query);
    return query.report(query.start(this.#borrow).finally(() => this.#queries.delete(query)));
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

  /** A command that is no statement. */
  #command(send: (raw: RawConnection, done: Callback) => void): Promise<unknown> {
    return this.#borrow.run(
      "",
      (raw) =>
        new Promise((resolve, reject) =>
          send(raw, (error, result) => (error ? reject(error) : resolve(result))),
        ),
    );
  }

  /** The statement runs through `execute`, whose cache is bounded, so one that is never closed leaks nothing. */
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
        execute: (...call: unknown[]) => this.execute(options, ...call),
        close: () => this.unprepare(options),
        // Read by the promise wrapper.
        _connection: this,
      },
    ]);
  }

  unprepare(options: string | { sql: string }): void {
    this.#command((raw, done) => done(null, raw.unprepare(options))).catch(ignore);
  }

  ping(callback: Callback = ignore): void {
    void answer(
      this.#command((raw, done) => raw.ping(done)),
      callback,
    );
  }

  /** Like `changeUser`, it undoes what the pool has set up, so the connection is not lent again. */
  reset(callback: Callback = ignore): void {
    this.#borrow.retire();
    void answer(
      this.#command((raw, done) => raw.reset(done)),
      callback,
    );
  }

  changeUser(first?: unknown, second?: unknown): void {
    const [options = {}, callback = ignore] = splitArguments(first, second);
    this.#borrow.retire();
    void answer(
      this.#command((raw, done) => raw.changeUser(options, done)),
      callback,
    );
  }

  connect(callback?: Callback): void {
    void answer(Promise.resolve(this), callback);
  }

  pause(): void {
    for (const query of this.#queries) query.pause();
  }

  resume(): void {
    for (const query of this.#queries) query.resume();
  }

  release(): void {
    this.#borrow.release();
  }

  [Symbol.dispose](): void {
    this.release();
  }

  /** Returns it, as mysql2's pool does. Drizzle's iterator relies on that. */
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
    return this.#borrow.raw.escape(value);
  }

  escapeId(value: unknown): string {
    return this.#borrow.raw.escapeId(value);
  }

  format(sql: string, values?: unknown): string {
    return this.#borrow.raw.format(sql, values);
  }
}
