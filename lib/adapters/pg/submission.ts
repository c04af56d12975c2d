import { AsyncResource } from "node:async_hooks";
import type { EventEmitter } from "node:events";
import { Query } from "pg";
import type { Client } from "../../drivers/postgres/internals";
import { toValues } from "../../drivers/postgres/internals";
import { ignore } from "../../errors";
import { onNextTurn } from "../../clock";
import type { RawStream } from "../../session/bulk/raw-streams";
import type { Borrow } from "../borrow";
import type { Callback } from "../callbacks";
import { answer } from "../callbacks";

/** An object that speaks pg's protocol itself: a cursor, a query stream, a `pg.Query` or a COPY stream. */
export interface Submittable extends Partial<Pick<EventEmitter, "emit" | "on">> {
  text?: string;
  values?: unknown[] | null;
  rows?: number;
  callback?: Callback;
  /** The one inside a query stream. */
  cursor?: Submittable;
  _result?: { _types?: unknown };
  submit(connection: unknown): unknown;
  handleError(error: unknown, connection?: unknown): void;
  destroy?(error: unknown): void;
  read?(rows: number, callback?: Callback): unknown;
  close?(callback?: Callback): unknown;
}

const FIRST_ROW = ["dataRow", "copyData", "copyInResponse"];

/** Runs a submittable as one statement, and keeps a cursor from reaching the connection after that. */
export class Submission implements RawStream<Client> {
  readonly sql: string;
  readonly #submittable: Submittable;
  /** The cursor's own `close`, if it is a cursor. */
  readonly #closeCursor: (() => void) | undefined;
  readonly #reads = new Set<(error: unknown) => void>();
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
      const batch = this.#read((onBatch) => read(count, onBatch));
      return callback ? answer(batch, callback, (results) => results) : batch.then(([rows]) => rows);
    };
    // The cursor's own would wait for ever on a lost connection, and write to it after an error.
    cursor.close = (callback) => {
      this.#isClosed = true;
      this.#stop();
      return answer(this.#over.then(ignore, ignore), callback);
    };
  }

  #read(read: (onBatch: Callback) => void): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return onNextTurn(reject, this.#failure.error);
      if (this.#isClosed) return resolve([[]]);
      this.#reads.add(reject);
      read((error, ...results) => {
        // A cursor that was cut short gives no rows, which would pass for its end.
        if (this.#failure) return;
        this.#reads.delete(reject);
        if (error) reject(error);
        else resolve(results);
      });
    });
  }

  async start(borrow: Borrow<Client>, types: unknown): Promise<unknown> {
    const submittable = this.#submittable;
    // pg would leave half a message in a buffer that all its connections share.
    if (this.#closeCursor && typeof (submittable.cursor ?? submittable).text !== "string") {
      throw borrow.session.error("CONFIG_INVALID", "the SQL must be a string");
    }
    if (submittable._result) submittable._result._types ??= types;
    if (this.#isQuery) {
      // pg gets out of step when a value fails to serialise, and hangs on an error with `rows`.
      submittable.values = toValues(submittable.values || undefined);
      submittable.rows = undefined;
    }
    // Before a return that may follow gives the reader another reason.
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
        // It has written part of its messages, and pg would wait for ever for the reply.
        connection.stream.destroy(error as Error);
      }
    }));
  }

  #stop(): void {
    if (this.#state !== "sent") return;
    this.#state = "ending";
    this.#closeCursor?.();
  }

  cutShort(reason: Error): boolean {
    if (this.#isQuery) return false;
    if (!this.#isClosed) this.fail(reason);
    return this.#state === "ending";
  }

  /** Tells the reader, unless pg does. */
  fail(error: unknown): void {
    if (this.#failure) return;
    this.#failure = { error };
    const submittable = this.#submittable;
    const wasSent = this.#state !== "waiting";
    this.#stop();
    // Knex releases first and destroys its stream next, and would not expect an error in between.
    onNextTurn(() => {
      for (const reject of this.#reads) reject(error);
      if (!wasSent) submittable.handleError(error);
      if (!this.#closeCursor || !submittable.destroy) return;
      submittable.on?.("error", ignore);
      submittable.destroy(error);
    });
  }
}
