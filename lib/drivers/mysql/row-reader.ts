import * as timers from "node:timers";
import type { Wire } from "../wire";
import type { Client, Row } from "./internals";
import { SELECT } from "./sql";
import { sendRaw } from "./values/value-options";

// Taken at load, and from the module: a test runner's fake timers replace the globals.
const { setTimeout, clearTimeout } = timers;

const BATCH = 256;
/** How long an abandoned SELECT may take to run out. */
const DRAIN_TIME = 100;

/**
 * Calls `cancel` if the rows that nobody reads are slow to run out. A write is left to finish: a cancel would
 * undo it. Returns the function to call once they have.
 */
export function limitDrain(sql: string, cancel: () => void): () => void {
  const timer = SELECT.test(sql) ? setTimeout(cancel, DRAIN_TIME).unref() : undefined;
  return () => clearTimeout(timer);
}

/** Reads a statement's rows as they are asked for. The protocol has no pause, so the socket is paused. */
export class RowReader {
  isOver = false;
  #batch: Row[] = [];
  #isDiscarding = false;
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  readonly #client: Client;

  constructor(client: Client, wire: Wire, sql: string, params: unknown) {
    this.#client = client;
    const finish = (): void => {
      if (this.isOver) return;
      wire.pending--;
      // mysql2 tells a statement without a callback nothing of a lost connection.
      this.#failure ??= wire.end;
      this.isOver = true;
      wire.onEnd.delete(finish);
      this.#wake?.();
    };
    let hasRows = false;
    sendRaw(client, "query", sql, params, {})
      .on("fields", (fields) => (hasRows = fields !== undefined))
      .on("result", (row: Row) => {
        if (!hasRows || this.#isDiscarding) return;
        if (this.#batch.push(row) >= BATCH) client.pause();
        this.#wake?.();
      })
      .on("error", (error) => {
        this.#failure = { error };
        finish();
      })
      .on("end", finish);
    wire.pending++;
    wire.onEnd.add(finish);
  }

  /** The next rows, or nothing at the end. */
  async read(): Promise<Row[] | undefined> {
    if (this.#batch.length === 0) this.#client.resume();
    while (this.#batch.length === 0 && !this.isOver) await this.#change();
    if (this.#batch.length > 0) return this.#batch.splice(0);
    if (this.#failure) throw this.#failure.error;
    return undefined;
  }

  /** Drops the unread rows, and resolves at the statement's end, with its failure if it had one. */
  async discard(sql: string, cancel: () => void): Promise<{ error: unknown } | undefined> {
    const stopTimer = this.isOver ? undefined : limitDrain(sql, cancel);
    this.#isDiscarding = true;
    this.#client.resume();
    while (!this.isOver) await this.#change();
    stopTimer?.();
    return this.#failure;
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }
}
