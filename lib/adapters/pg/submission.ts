import { AsyncResource } from "node:async_hooks";
import type { EventEmitter } from "node:events";
import { Query } from "pg";
import type { Client } from "../../drivers/postgres/internals";
import { toValues } from "../../drivers/postgres/internals";
import { ignore } from "../../errors";
import { onNextTurn, systemClock } from "../../clock";
import type { RawStream } from "../raw-streams";
import type { Borrow } from "../borrow";
import type { Callback } from "../callbacks";
import { answer } from "../callbacks";

/** An object that speaks pg's protocol itself: a cursor, a query stream, a `pg.Query` or a COPY stream. */
export interface Submittable extends Partial<Pick<EventEmitter, "emit" | "on" | "listenerCount">> {
  text?: string;
  values?: unknown[] | null;
  rows?: number;
  callback?: Callback;
  /** The cursor that a query stream reads from. */
  cursor?: Submittable;
  _result?: { _types?: unknown };
  submit(connection: unknown): unknown;
  handleError(error: unknown, connection?: unknown): void;
  destroy?(error: unknown): void;
  read?(rows: number, callback?: Callback): unknown;
  close?(callback?: Callback): unknown;
}

/** The protocol messages that show that the server has started to answer. */
const FIRST_ROW = ["dataRow", "copyData", "copyInResponse"];

/**
 * Runs a submittable (a pg cursor, query stream or similar) as one statement on a borrowed connection. It replaces a
 * cursor's `read` and `close` methods, so that the cursor cannot use the connection after the statement has ended. By
 * then another borrower may hold the connection.
 */
export class Submission implements RawStream<Client> {
  readonly sql: string;
  readonly #submittable: Submittable;
  /** The original `close`, if the submittable is a cursor or a query stream. */
  readonly #closeCursor: (() => void) | undefined;
  /** The `reject` function of each `cursor.read` call that is still waiting for rows. */
  readonly #reads = new Set<(error: unknown) => void>();
  #lastReadAt = systemClock.now();
  #state: "waiting" | "sent" | "ending" | "over" = "waiting";
  #over: Promise<unknown> = Promise.resolve();
  #failure: { error: unknown } | undefined;
  #isClosed = false;

  constructor(submittable: Submittable, callback: Callback | undefined) {
    const cursor = submittable.cursor ?? submittable;
    this.sql = cursor.text ?? "";
    this.#submittable = submittable;
    const done = submittable.callback ?? callback;
    if (done) submittable.callback = AsyncResource.bind(done);
    if (submittable.emit) submittable.emit = AsyncResource.bind(submittable.emit.bind(submittable));
    if (!cursor.read || !cursor.close) return;

    const read = cursor.read.bind(cursor);
    this.#closeCursor = cursor.close.bind(cursor, ignore);
    cursor.read = (count, callback) => {
      const page = this.#read((onPage) => read(count, onPage));
      return callback ? answer(page, callback, (results) => results) : page.then(([rows]) => rows);
    };
    // The original `close` would hang on a lost connection, and would write to the connection after an error.
    cursor.close = (callback) => {
      this.#isClosed = true;
      this.#stop();
      return answer(this.#over.then(ignore, ignore), callback);
    };
  }

  #read(read: (onPage: Callback) => void): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return onNextTurn(reject, this.#failure.error);
      if (this.#isClosed) return resolve([[]]);
      this.#reads.add(reject);
      read((error, ...results) => {
        // After a failure, ignore pg's answer; the `fail` method rejects this read instead. `fail` has closed the
        // cursor, so pg answers with zero rows. The reader would mistake zero rows for the normal end of the result.
        if (this.#failure) return;
        this.#reads.delete(reject);
        this.#lastReadAt = systemClock.now();
        if (error) reject(error);
        else resolve(results);
      });
    });
  }

  /** Runs the submittable on the borrowed connection. Settles when pg is done with it. */
  async start(borrow: Borrow<Client>): Promise<unknown> {
    const submittable = this.#submittable;
    // Reject a cursor whose SQL is not a string. Otherwise pg would throw while serializing it, and leave half a
    // message in a buffer that all pg connections share.
    if (this.#closeCursor && typeof (submittable.cursor ?? submittable).text !== "string") {
      throw borrow.session.error("CONFIG_INVALID", "the SQL must be a string");
    }
    if (submittable._result)
      submittable._result._types ??= (borrow.valueOptions as { types?: unknown }).types;
    if (this.#isQuery) {
      // Work around two bugs in pg. First, if converting a parameter throws while pg sends the query, pg loses track
      // of the server's replies. So convert the parameters now. Second, if the `rows` option is set, pg hangs when
      // the query fails. So clear that option.
      submittable.values = toValues(submittable.values || undefined);
      submittable.rows = undefined;
    }
    // If the statement fails, report the error to the reader of the rows now, before the connection is released. The
    // release closes open cursors with CONNECTION_CLOSED, which would hide the real error.
    return borrow.stream(this).catch((error: unknown) => this.fail(error));
  }

  get #isQuery(): boolean {
    return this.#submittable instanceof Query;
  }

  send(raw: Client, onFirstRow: () => void): Promise<unknown> {
    if (this.#isClosed || this.#failure) return this.#over;
    const { connection } = raw;
    this.#state = "sent";
    return (this.#over = new Promise<void>((resolve, reject) => {
      let failure: unknown;
      const onError = (error: unknown): void => {
        this.#state = "ending";
        failure ??= error;
      };
      const finish = (): void => {
        this.#state = "over";
        raw.off("drain", finish).off("end", finish).off("error", onError);
        connection.off("errorMessage", onError);
        for (const event of FIRST_ROW) connection.off(event, onFirstRow);
        if (failure) reject(failure);
        else resolve();
      };
      raw.on("drain", finish).on("end", finish).on("error", onError);
      connection.on("errorMessage", onError);
      for (const event of FIRST_ROW) connection.once(event, onFirstRow);
      try {
        raw.query(this.#submittable);
      } catch (error) {
        // The submittable may have written only some of its messages, so pg would wait for ever for a reply.
        connection.stream.destroy(error as Error);
      }
    }));
  }

  #stop(): void {
    if (this.#state !== "sent") return;
    this.#state = "ending";
    this.#closeCursor?.();
  }

  get hasReader(): boolean {
    const hears = (event: string): boolean => Boolean(this.#submittable.listenerCount?.(event));
    return !this.#closeCursor || this.#reads.size > 0 || hears("data") || hears("readable");
  }

  get readerIdleTime(): number {
    return this.#closeCursor && this.#reads.size === 0 ? systemClock.now() - this.#lastReadAt : 0;
  }

  cutShort(reason: Error): boolean {
    if (this.#isQuery) return false;
    if (!this.#isClosed) this.fail(reason);
    return this.#state === "ending";
  }

  /**
   * Closes the cursor, and reports the error to the code that reads the rows. Once pg has received the cursor or
   * query object, pg calls the object's `handleError` itself. So this method calls `handleError` only for an object
   * that never reached pg.
   */
  fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    const submittable = this.#submittable;
    const wasSent = this.#state !== "waiting";
    this.#stop();
    // Wait one turn: Knex releases the connection just before it destroys its stream, and expects no error in between.
    onNextTurn(() => {
      for (const reject of this.#reads) reject(error);
      if (!wasSent) submittable.handleError(error);
      if (!this.#closeCursor || !submittable.destroy) return;
      submittable.on?.("error", ignore);
      submittable.destroy(error);
    });
  }
}
