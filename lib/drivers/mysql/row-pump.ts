import { onNextTurn, systemClock } from "../../clock";
import { ignore } from "../../errors";
import { factsOf } from "../../sql/facts";
import type { Channel } from "./channel";
import type { Fields, Row } from "./internals";
import { sendRaw } from "./values/value-options";

/** A page of a stream is full at this many rows, or once this many bytes have come for it. */
const PAGE_ROWS = 256;
const PAGE_BYTES = 1024 * 1024;
/** Milliseconds that an abandoned query gets to finish by itself, which saves the login of a cancel. */
const DRAIN_TIME = 100;
const CANCEL_TIME = 10_000;
/** Unread rows to drop in one turn of the event loop. A flood of them would hold up each step of a cancel's login. */
const DROPS_PER_TURN = 4096;

/** A statement for mysql2's `query` or `execute`, with the options for its values. */
export interface PumpedStatement {
  method: "query" | "execute";
  sql: string;
  params: unknown;
  options: object;
}

/** Takes mysql2's events for a statement. Where a result has no rows, its "fields" are undefined. */
export type RowSink = (event: "fields" | "result", value: unknown, resultIndex?: number) => void;

/**
 * Sends one statement, and passes its rows to a sink as they arrive. Both `stream` and the mysql2 adapter read through
 * a pump. The protocol cannot stop a result, so the pump pauses the socket for a slow reader, and drains the rows
 * that nobody will read.
 */
export class RowPump {
  /** Settles with the statement's outcome, once the statement is over and no cancel can hit the next one. */
  readonly done: Promise<void>;
  /** Whether `abandon` may cancel the statement. A cancel would undo what the statement has written. */
  readonly mayCancel: boolean;
  readonly #channel: Channel;
  #state: "reading" | "draining" | "over" = "reading";
  #dropped = 0;
  #stopDrainTimer: (() => void) | undefined;
  #cancelling: Promise<void> | undefined;

  constructor(channel: Channel, { method, sql, params, options }: PumpedStatement, sink: RowSink) {
    const { client, wire } = channel;
    const { mayWrite, access } = factsOf(sql, "mysql");
    this.#channel = channel;
    this.mayCancel = !mayWrite;
    const answered = channel.callUntilEnd<undefined>((resolve, reject) => {
      const command = sendRaw(client, method, sql, params, options);
      const pass: RowSink = (event, value, index) => {
        if (this.#state === "draining") this.#drop();
        else if (!wire.end) sink(event, value, index);
      };
      command.on("fields", (fields: unknown, index?: number) => {
        if (!fields && access === "read") channel.noteNoRows(command.sql);
        pass("fields", fields, index);
      });
      command.on("result", (row: unknown, index?: number) => pass("result", row, index));
      command.on("error", reject).on("end", resolve);
    });
    this.done = answered.finally(() => {
      this.#state = "over";
      this.#stopDrainTimer?.();
      client.resume();
      return this.#cancelling;
    });
  }

  pause(): void {
    if (this.#state === "reading") this.#channel.client.pause();
  }

  resume(): void {
    if (this.#state === "reading") this.#channel.client.resume();
  }

  /** Drops the rows from now on. A query that only reads is cancelled if its rows are slow to run out. */
  abandon(): void {
    if (this.#state !== "reading") return;
    this.#state = "draining";
    const { client, cancel } = this.#channel;
    // If the cancel fails, the rest of the rows are drained, as mysql2 itself would drain them.
    const startCancel = (): void => {
      this.#cancelling = cancel(AbortSignal.timeout(CANCEL_TIME)).catch(ignore);
    };
    if (this.mayCancel) this.#stopDrainTimer = systemClock.setTimer(startCancel, DRAIN_TIME);
    client.resume();
  }

  #drop(): void {
    if (++this.#dropped % DROPS_PER_TURN > 0) return;
    const { client } = this.#channel;
    client.pause();
    onNextTurn(() => this.#state === "draining" && client.resume());
  }
}

/** Runs a query, and gives its rows in pages. Once the iteration has ended, early or not, `onOver` gets the pump's `done`. */
export async function* readPages(
  channel: Channel,
  sql: string,
  params: unknown,
  onOver: (done: Promise<void>) => Promise<void>,
): AsyncGenerator<Row[], void> {
  const { socket } = channel.wire;
  const page: Row[] = [];
  let fullAt = socket.bytesRead + PAGE_BYTES;
  let fields: Fields | undefined;
  let isOver = false as boolean;
  let wake = ignore;
  const pump: RowPump = new RowPump(
    channel,
    { method: "query", sql, params, options: {} },
    (event, value) => {
      if (event === "fields") fields = value as Fields | undefined;
      if (event === "fields" || !fields) return;
      if (page.push(value as Row) >= PAGE_ROWS || socket.bytesRead >= fullAt) pump.pause();
      if (page.length === 1) wake();
    },
  );
  void pump.done.catch(ignore).then(() => {
    isOver = true;
    wake();
  });
  try {
    while (page.length > 0 || !isOver) {
      if (page.length > 0) {
        fullAt = socket.bytesRead + PAGE_BYTES;
        yield page.splice(0);
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve;
          pump.resume();
        });
      }
    }
    await pump.done;
  } finally {
    pump.abandon();
    await onOver(pump.done);
  }
}
