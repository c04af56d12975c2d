import { AsyncResource } from "node:async_hooks";
import type { ReadableOptions } from "node:stream";
import { Readable } from "node:stream";
import type { Client } from "../../drivers/mysql/internals";
import { limitDrain } from "../../drivers/mysql/row-reader";
import { sendRaw } from "../../drivers/mysql/values/value-options";
import { ignore } from "../../errors";
import { onNextTurn } from "../../clock";
import type { RawStream } from "../../session/bulk/raw-streams";
import type { Borrow } from "../borrow";
import { answer } from "../callbacks";
import type { Mysql2Call } from "./query";
import { mergeOptions, Mysql2Query } from "./query";

/** Unread rows to drop in one turn of the event loop. A flood would hold up each step of their cancel's login. */
const DROPS_PER_TURN = 4096;

/** mysql2's streams end even when they are destroyed, and programs release their connection then. */
function endAtClose(this: Readable): void {
  if (!this.readableEnded) this.emit("end");
}

/** A query with no callback: emits its rows as they come, in its caller's async context. */
export class RowEvents extends Mysql2Query implements RawStream<Client> {
  readonly timeout: number | undefined;
  readonly #call: Mysql2Call;
  readonly #warn: (message: string) => void;
  readonly #context = new AsyncResource("dbpool");
  #options: object = {};
  /** Set while the driver runs it. */
  #running: { raw: Client; cancel: () => void } | undefined;
  #stopDrainTimer: (() => void) | undefined;
  #stream: Readable | undefined;
  #isPaused = false;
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

  async start(borrow: Borrow<Client>, baseOptions: object): Promise<void> {
    this.#options = mergeOptions(baseOptions, this.#call);
    try {
      await borrow.stream(this);
    } catch (error) {
      // Before a return that may follow gives the reader another reason.
      this.#end(error);
      throw error;
    }
  }

  /** Gives the outcome of `start` to the listeners. */
  report(outcome: Promise<unknown>): this {
    void answer(outcome, (error) => this.#end(error));
    return this;
  }

  send(raw: Client, onFirstRow: () => void, cancel: () => void): Promise<unknown> {
    if (this.#isAbandoned) return Promise.resolve();
    return new Promise<void>((resolve, reject) => {
      const { sql, params, isPrepared } = this.#call.statement;
      const command = sendRaw(raw, isPrepared ? "execute" : "query", sql, params, this.#options);
      this.#running = { raw, cancel };
      if (this.#isPaused) raw.pause();
      command.once("result", onFirstRow).on("error", reject).on("end", resolve);
      for (const event of ["fields", "result"]) {
        command.on(event, (...values: unknown[]) => this.#isAbandoned || this.emit(event, ...values));
      }
      let dropped = 0;
      command.on("result", () => {
        if (!this.#isAbandoned || ++dropped % DROPS_PER_TURN > 0) return;
        raw.pause();
        onNextTurn(() => raw.resume());
      });
    }).finally(() => {
      this.#running = undefined;
      this.#stopDrainTimer?.();
      if (this.#isPaused) raw.resume();
      // The pool's cache does not know of it.
      if (this.#call.statement.isPrepared && !raw.stream.destroyed)
        raw.unprepare({ ...this.#options, sql: this.sql });
    });
  }

  pause(): void {
    if (!this.#mayPause) return;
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
    if (this.#running) this.#stopDrainTimer = limitDrain(this.sql, this.#running.cancel);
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
    onNextTurn(() => {
      const stream = this.#stream;
      if (stream?.destroyed) return void this.emit("end");
      // With the failure unheard, an end would pass for success.
      if (stream?.listenerCount("error") === 0) stream.on("error", ignore).off("close", endAtClose);
      stream?.destroy(error as Error);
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
    stream.on("close", endAtClose);
    this.on("fields", (fields) => stream.emit("fields", fields));
    this.on("result", (row, index) => {
      if (!stream.push(row)) this.pause();
      stream.emit("result", row, index);
    });
    return stream;
  }
}
