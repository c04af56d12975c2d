import type { EventEmitter } from "node:events";
import { EventEmitterAsyncResource } from "node:events";
import type { ReadableOptions } from "node:stream";
import { Readable } from "node:stream";
import { limitDrain } from "../drivers/mysql/row-reader";
import { DbPoolError, ignore } from "../errors";
import type { Borrow, Flow } from "./borrow";
import type { Callback } from "./callbacks";
import { answer, splitArguments } from "./callbacks";

export interface RawConnection extends EventEmitter {
  threadId: number;
  query(options: object, callback?: Callback): EventEmitter;
  execute(options: object, callback?: Callback): EventEmitter;
  prepare(options: unknown, callback: Callback): void;
  unprepare(options: unknown): unknown;
  ping(callback: Callback): void;
  reset(callback: Callback): void;
  changeUser(options: unknown, callback: Callback): void;
  pause(): void;
  resume(): void;
  escape(value: unknown): string;
  escapeId(value: unknown): string;
  format(sql: string, values?: unknown): string;
}

interface Options {
  sql?: unknown;
  values?: unknown;
  timeout?: number | undefined;
}

/** mysql2 reads the values at the call, so the caller may reuse their array or object while this waits. */
function copy(values: unknown): unknown {
  if (Array.isArray(values)) return values.slice();
  const isPlain = values && Object.getPrototypeOf(values) === Object.prototype;
  return isPlain ? { ...values } : values;
}

/** What `query` and `execute` return. With no callback it emits the rows, in its caller's async context. */
export class Mysql2Query extends EventEmitterAsyncResource implements Flow<RawConnection> {
  readonly sql: string;
  readonly timeout: number | undefined;
  readonly #method: "query" | "execute";
  readonly #options: Options;
  readonly #callback: Callback | undefined;
  readonly #warn: (message: string) => void;
  /** Set while the driver runs it. */
  #running: { raw: RawConnection; cancel: () => void } | undefined;
  #drainTimer: NodeJS.Timeout | undefined;
  #stream: Readable | undefined;
  #isPaused = false;
  #mayPause = true;
  #isAbandoned = false;
  #hasEnded = false;

  constructor(
    method: "query" | "execute",
    [first, second, third]: unknown[],
    warn: (message: string) => void,
  ) {
    super({ name: "dbpool.query" });
    const given = typeof first === "object" && first !== null ? (first as Options) : { sql: first };
    if (typeof given.sql !== "string") throw new DbPoolError("CONFIG_INVALID", "the SQL must be a string");
    const [passed, callback] = splitArguments(second, third);
    // mysql2's two methods differ in which values win.
    const values = method === "query" && passed !== undefined ? passed : (given.values ?? passed);
    this.sql = given.sql;
    this.timeout = given.timeout || undefined;
    this.#method = method;
    // mysql2's own timeout would leave the statement running.
    this.#options = { ...given, sql: given.sql, values: copy(values), timeout: undefined };
    this.#callback = callback;
    this.#warn = warn;
  }

  /** Resolves with the arguments for its callback. */
  async start(borrow: Borrow<RawConnection>): Promise<unknown[]> {
    let fields: unknown;
    const send = (raw: RawConnection): Promise<unknown> =>
      new Promise((resolve, reject) => {
        raw[this.#method](this.#options, (error, rows, columns) => {
          fields = columns;
          if (error) reject(error);
          else resolve(rows);
        });
      });
    const { session } = borrow;
    const { cache, pooler } = session.owner.settings;
    let mayKeep = cache && pooler === "none";
    try {
      const rows = await (this.#callback
        ? borrow.run(this.sql, send, { timeout: this.timeout })
        : borrow.flow(this));
      return [rows, fields];
    } catch (error) {
      mayKeep &&= session.driver.classify(error) !== "stale";
      // Before a return that may follow gives the reader another reason.
      if (!this.#callback) this.#end(error);
      throw error;
    } finally {
      if (this.#method === "execute" && !mayKeep) {
        borrow.run("", (raw) => Promise.resolve(raw.unprepare(this.#options))).catch(ignore);
      }
    }
  }

  /** Gives the outcome of `start` to the callback or the listeners. */
  report(outcome: Promise<unknown[]>): this {
    const callback: Callback = (error, ...results) => {
      if (!this.#callback) return this.#end(error);
      this.#callback(error, ...results);
      this.emit("end");
    };
    void answer(outcome, callback, (results) => results);
    return this;
  }

  send(raw: RawConnection, onFirstRow: () => void, cancel: () => void): Promise<unknown> {
    if (this.#isAbandoned) return Promise.resolve();
    return new Promise<void>((resolve, reject) => {
      const command = raw[this.#method](this.#options);
      this.#running = { raw, cancel };
      if (this.#isPaused) raw.pause();
      command.once("result", onFirstRow).on("error", reject).on("end", resolve);
      for (const event of ["fields", "result"]) {
        command.on(event, (...values: unknown[]) => this.#isAbandoned || this.emit(event, ...values));
      }
    }).finally(() => {
      this.#running = undefined;
      clearTimeout(this.#drainTimer);
      if (this.#isPaused) raw.resume();
    });
  }

  pause(): void {
    if (this.#callback || !this.#mayPause) return;
    this.#isPaused = true;
    this.#running?.raw.pause();
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#running?.raw.resume();
  }

  /** Drops the unread rows. */
  #abandon(): void {
    if (this.#isAbandoned) return;
    this.#isAbandoned = true;
    this.#mayPause = false;
    this.resume();
    if (this.#running) this.#drainTimer = limitDrain(this.sql, this.#running.cancel);
  }

  cutShort(reason: Error): boolean {
    this.#mayPause = false;
    if (!this.#stream && !this.#isPaused) return false;
    this.#end(reason);
    return this.#running !== undefined;
  }

  #end(error: unknown): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (!error) {
      this.#stream?.push(null);
      this.emit("end");
      return;
    }
    this.#abandon();
    // Knex releases first and destroys its stream next, and would not expect an error in between.
    setImmediate(() => {
      const stream = this.#stream;
      if (stream?.destroyed) return void this.emit("end");
      stream?.on("error", ignore).destroy(error as Error);
      if (this.listenerCount("error") > 0) this.emit("error", error);
      // The server's message may quote a parameter.
      else if (!stream)
        this.#warn(`a statement with no callback failed: ${String((error as { code?: string }).code)}`);
      this.emit("end");
    });
  }

  stream(options?: ReadableOptions): Readable {
    const stream = (this.#stream = new Readable({
      ...options,
      objectMode: true,
      read: () => this.resume(),
      destroy: (error, done) => {
        this.#abandon();
        done(error);
      },
    }));
    this.on("fields", (fields) => stream.emit("fields", fields));
    this.on("result", (row, index) => {
      if (!stream.push(row)) this.pause();
      stream.emit("result", row, index);
    });
    return stream;
  }

  /** Awaiting it would otherwise yield at once, with no result. */
  then(): never {
    throw new TypeError("a query of the callback API is not a promise; use promise()");
  }
}
