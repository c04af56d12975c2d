import { serialize } from "pg-protocol";
import { systemClock } from "../../../clock";
import { ignore } from "../../../errors";
import type { Wire } from "../../wire";
import type { Exchange } from "./exchange";
import type { Row, Types } from "../internals";
import { Reply } from "./reply";

/** How many rows the first fetch asks for, when their size is still unknown. */
const FIRST_ROWS = 256;
/**
 * The maximum number of rows per fetch. It is limited because a reader that stops early must wait for the running
 * fetch to finish.
 */
const MOST_ROWS = 4096;
/** The size of a page. Reading from the socket pauses when this many bytes of rows wait for the reader. */
const PAGE_BYTES = 1024 * 1024;
/**
 * The threshold, in milliseconds, between a quick and a slow fetch of rows. After a quick fetch, the stream may
 * prefetch rows and increase the fetch size. After a slow fetch, the stream does neither.
 */
const QUICK_FETCH = 100;

/**
 * Reads one statement's rows in pages, for `stream`. "Portal" is PostgreSQL's protocol-level cursor: the client fetches
 * some rows, and the server suspends the statement until the next fetch.
 *
 * The next page is prefetched while the reader processes the current page, so at most two pages are in memory.
 */
export class Portal {
  readonly #exchange: Exchange;
  readonly #wire: Wire;
  readonly #reply: Reply;
  #state: "fetching" | "suspended" | "closing" | "over" = "fetching";
  #failure: { error: unknown } | undefined = undefined;
  /** The size of the rows that the reader has not taken yet. */
  #unreadBytes = 0;
  #pagesRead = 0;
  /** The running fetch, or the last one. */
  #fetch = { rows: FIRST_ROWS, bytes: 0, startedAt: systemClock.now(), wasQuick: false };
  /**
   * Resolves the pending `wire.call`. Call it when the server has answered, because `socketTimeout` applies for as long
   * as a call is pending.
   */
  #endCall: () => void = ignore;
  #wakeReader: () => void = ignore;

  constructor(exchange: Exchange, wire: Wire, types: Types, sql: string, values: unknown[] | undefined) {
    this.#exchange = exchange;
    this.#wire = wire;
    const reply = (this.#reply = new Reply(1, { types, isArrayMode: false }));
    const messages = [
      serialize.parse({ text: sql }),
      serialize.bind({ values }),
      serialize.describe({ type: "P" }),
      serialize.execute({ rows: FIRST_ROWS }),
    ];
    const succeed = (): void => this.#end(undefined);
    const fail = (error: unknown): void => this.#end({ error });
    this.#startCall();
    // The argument `false` hides this request from tracing libraries. A library's span would measure the reader's
    // processing time as well as the query. dbpool creates its own spans for streams.
    exchange.send({ sql, values, messages, reply, portal: this, succeed, fail }, false);
  }

  /** Resolves with the next page of rows, or with nothing at the end. */
  async read(): Promise<Row[] | undefined> {
    if (this.#state === "suspended" && this.#unreadBytes === 0) this.#fetchMore();
    while (this.#state === "fetching" && this.#unreadBytes < PAGE_BYTES) await this.#change();
    if (this.#wire.end) throw (this.#failure ?? this.#wire.end).error;
    const rows = this.#reply.takeRows();
    const failure = this.#reply.parserFailure ?? this.#failure;
    if (rows.length === 0 && failure) throw failure.error;
    this.#unreadBytes = 0;
    this.#wire.socket.resume();
    // Many readers stop within the first page, so fetching ahead starts with the second.
    const fetchesAhead = ++this.#pagesRead > 1 && this.#fetch.wasQuick;
    if (this.#state === "suspended" && fetchesAhead) this.#fetchMore();
    return rows.length > 0 || this.#state !== "over" ? rows : undefined;
  }

  /**
   * Discards the unread rows, and waits for the running fetch to finish. The fetch is not cancelled, because a cancel
   * would put an open transaction into the failed state.
   */
  async close(): Promise<void> {
    if (this.#state === "over") return;
    if (this.#state === "suspended") this.#startCall();
    this.#state = "closing";
    this.#reply.dropFurtherRows();
    this.#wire.socket.resume();
    this.#exchange.closePortal();
    await this.#change();
    // Two failures are thrown: a lost connection, and a failed commit at the end of the statement. An error while
    // computing the discarded rows is ignored, because the reader never asked for those rows.
    const isReported = this.#wire.end !== undefined || (this.#reply.isComplete && !this.#reply.parserFailure);
    if (this.#failure && isReported) throw this.#failure.error;
  }

  /**
   * Starts the next fetch. The row count is estimated from the previous fetch so that the rows total about
   * `PAGE_BYTES`. The count may grow only if the previous fetch was quick.
   */
  #fetchMore(): void {
    const last = this.#fetch;
    const byTime = last.wasQuick ? 4 * last.rows : Math.min(last.rows, FIRST_ROWS);
    const rows = Math.min(Math.ceil((last.rows * PAGE_BYTES) / last.bytes), byTime, MOST_ROWS);
    this.#fetch = { rows, bytes: 0, startedAt: systemClock.now(), wasQuick: false };
    this.#state = "fetching";
    this.#startCall();
    this.#exchange.fetch(rows);
  }

  onRow(bytes: number): void {
    this.#fetch.bytes += bytes;
    this.#unreadBytes += bytes;
    if (this.#unreadBytes < PAGE_BYTES || this.#state !== "fetching") return;
    // A full page of unread rows has piled up before the fetch has finished, so the rows are larger than estimated.
    // Pause the socket to limit memory use. The remaining rows wait in the network buffers and on the server.
    this.#wire.socket.pause();
    this.#wakeReader();
  }

  onSuspended(): void {
    if (this.#state === "closing") return;
    this.#fetch.wasQuick = systemClock.now() - this.#fetch.startedAt < QUICK_FETCH;
    this.#enter("suspended");
  }

  #end(failure: { error: unknown } | undefined): void {
    this.#failure = failure;
    this.#enter("over");
  }

  #enter(state: "suspended" | "over"): void {
    this.#state = state;
    this.#wire.socket.resume();
    this.#endCall();
    this.#wakeReader();
  }

  #startCall(): void {
    void this.#wire.call((resolve) => (this.#endCall = () => resolve(undefined)));
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wakeReader = resolve));
  }
}
