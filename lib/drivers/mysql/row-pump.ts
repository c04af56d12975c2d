import { onNextTurn, systemClock } from "../../clock";
import { ignore } from "../../errors";
import { factsOf } from "../../sql/facts";
import type { Channel } from "./channel";
import type { Fields, Row } from "./internals";
import { sendRaw } from "./values/value-options";

/** A stream delivers its rows in pages. The socket is paused when a page has this many rows, or `PAGE_BYTES` bytes. */
const PAGE_ROWS = 256;
const PAGE_BYTES = 1024 * 1024;
/**
 * How many milliseconds a streamed query may keep running after the application stops reading its rows. The query is
 * cancelled only after this delay, because a cancel costs an extra login.
 */
const DRAIN_TIME = 100;
const CANCEL_TIME = 10_000;
/**
 * When the application abandons a stream, the remaining rows are discarded, at most this many per event loop turn.
 * Cancelling the query needs a second login, and an unlimited flood of rows would delay each step of that login.
 */
const DROPS_PER_TURN = 4096;

/** A statement for mysql2's `query` or `execute`, with the options for its values. */
export interface PumpedStatement {
  method: "query" | "execute";
  sql: string;
  params: unknown;
  options: object;
}

/**
 * Receives mysql2's "fields" and "result" events. For a statement without a result set, the "fields" value is
 * undefined.
 */
export type RowSink = (event: "fields" | "result", value: unknown, resultIndex?: number) => void;

/**
 * Sends one statement, and passes its rows to a callback as they arrive. Both `stream` and the mysql2 adapter use this
 * class. The MySQL protocol cannot stop a result midway. So for a slow consumer, the class pauses the socket. If the
 * consumer stops early, the class reads and discards the remaining rows.
 */
export class RowPump {
  /**
   * Settles when the statement has ended and any KILL sent for it has finished. Waiting for the KILL keeps it from
   * hitting the connection's next statement.
   */
  readonly done: Promise<void>;
  /**
   * Whether `abandon` may cancel the statement. False if the statement may write, because a cancel would undo its
   * writes.
   */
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

  /**
   * Discards all further rows. If the query is read-only and has not ended within `DRAIN_TIME`, it is also cancelled.
   */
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

/**
 * Runs a query, and yields its rows in pages. When the iteration ends, even early, `onOver` is called with a promise
 * that settles once the statement has ended on the server.
 */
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
