import { AsyncResource } from "node:async_hooks";
import type { ReadableOptions } from "node:stream";
import { Readable } from "node:stream";
import { onNextTurn, systemClock } from "../../clock";
import { Channel } from "../../drivers/mysql/channel";
import type { Client } from "../../drivers/mysql/internals";
import { RowPump } from "../../drivers/mysql/row-pump";
import { ignore } from "../../errors";
import type { RawStream } from "../raw-streams";
import type { Borrow } from "../borrow";
import { answer } from "../callbacks";
import type { Mysql2Call } from "./query";
import { mergeOptions, Mysql2Query } from "./query";

/**
 * Emits "end" on a stream that was destroyed early, as mysql2's streams do. Applications often release their
 * connection in an "end" listener, and would leak the connection without the event.
 */
function endAtClose(this: Readable): void {
  if (!this.readableEnded) this.emit("end");
}

/**
 * The object that the mysql2 adapter's `query` and `execute` return when no callback is given. It emits each row as
 * an event, in the caller's async context, and `stream()` wraps those events in a Readable.
 */
export class RowEvents extends Mysql2Query implements RawStream<Client> {
  readonly timeout: number | undefined;
  readonly #call: Mysql2Call;
  readonly #warn: (message: string) => void;
  readonly #context = new AsyncResource("dbpool");
  #options: object = {};
  /** Set while the statement runs. */
  #pump: RowPump | undefined;
  #stream: Readable | undefined;
  /** When the reader paused the rows. Undefined while they flow. */
  #pausedAt: number | undefined;
  #mayPause = true;
  #isAbandoned = false;
  #hasEnded = false;

  constructor(call: Mysql2Call, warn: (message: string) => void) {
    super(call.statement.sql);
    this.timeout = call.statement.timeout;
    this.#call = call;
    this.#warn = warn;
  }

  override emit(event: string | symbol, ...values: unknown[]): boolean {
    return this.#context.runInAsyncScope(() => super.emit(event, ...values));
  }

  /** Queues the statement on a borrowed connection, and settles when the statement is over. */
  async start(borrow: Borrow<Client>, baseOptions: object): Promise<void> {
    this.#options = mergeOptions(baseOptions, this.#call);
    try {
      await borrow.stream(this);
    } catch (error) {
      // Report the statement's error to the reader of the rows now, before the connection is released. The release
      // closes open streams with CONNECTION_CLOSED, which would hide the real error.
      this.#end(error);
      throw error;
    }
  }

  /** Emits "end" or "error" when `outcome`, the promise of `start`, settles. */
  report(outcome: Promise<unknown>): this {
    void answer(outcome, (error) => this.#end(error));
    return this;
  }

  async send(raw: Client, onFirstRow: () => void): Promise<void> {
    if (this.#isAbandoned) return;
    const { sql, params, isPrepared } = this.#call.statement;
    const method = isPrepared ? "execute" : "query";
    const options = this.#options;
    let hasRow = false;
    this.#pump = new RowPump(Channel.of(raw), { method, sql, params, options }, (event, value, index) => {
      if (event === "result" && !hasRow) {
        hasRow = true;
        onFirstRow();
      }
      this.emit(event, value, index);
    });
    if (this.#pausedAt !== undefined) this.#pump.pause();
    try {
      await this.#pump.done;
    } finally {
      this.#pump = undefined;
      // Close the prepared statement here. It was prepared outside the pool's statement cache, so nothing else would
      // close it.
      if (isPrepared && !raw.stream.destroyed) raw.unprepare({ ...options, sql });
    }
  }

  get hasReader(): boolean {
    const stream = this.#stream;
    if (!stream) return this.#pausedAt === undefined;
    return !stream.destroyed && stream.listenerCount("data") + stream.listenerCount("readable") > 0;
  }

  get readerIdleTime(): number {
    return this.#pausedAt === undefined ? 0 : systemClock.now() - this.#pausedAt;
  }

  pause(): void {
    if (!this.#mayPause) return;
    this.#pausedAt ??= systemClock.now();
    this.#pump?.pause();
  }

  resume(): void {
    if (this.#pausedAt === undefined) return;
    this.#pausedAt = undefined;
    this.#pump?.resume();
  }

  /** Discards the unread rows. If the statement is still queued, it will not be sent. */
  #abandon(): void {
    this.#isAbandoned = true;
    this.#mayPause = false;
    this.#pausedAt = undefined;
    this.#pump?.abandon();
  }

  cutShort(reason: Error): boolean {
    this.#mayPause = false;
    // Let the query finish if the user reads the rows through event listeners and has not paused the query. The
    // listeners then receive every row, as they would from mysql2.
    if (!this.#stream && this.#pausedAt === undefined) return false;
    this.#end(reason);
    return this.#pump?.mayCancel ?? false;
  }

  /** Emits "end", preceded by "error" if the query failed. Only the first call has an effect. */
  #end(error: unknown): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    if (!error) {
      this.#stream?.push(null);
      this.emit("end");
      return;
    }
    this.#abandon();
    // Emit the error one event-loop turn later. Knex releases the connection and then destroys its stream, and does not
    // expect an error between those two steps.
    onNextTurn(() => {
      const stream = this.#stream;
      if (stream?.destroyed) return void this.emit("end");
      // If the stream has no "error" listener, swallow the error. In that case also suppress the stream's "end"
      // event, because "end" without an error would look like success.
      if (stream?.listenerCount("error") === 0) stream.on("error", ignore).off("close", endAtClose);
      stream?.destroy(error as Error);
      if (this.listenerCount("error") > 0) this.emit("error", error);
      // Log only the error's code, since the server's message may quote a parameter.
      else if (!stream)
        this.#warn(`a statement with no callback failed: ${String((error as { code?: string }).code)}`);
      this.emit("end");
    });
  }

  /** The rows as a Readable. Destroying it drops the rest of them. */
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
    stream.on("close", endAtClose);
    this.on("fields", (fields) => stream.emit("fields", fields));
    this.on("result", (row, index) => {
      if (!stream.push(row)) this.pause();
      stream.emit("result", row, index);
    });
    return stream;
  }
}
