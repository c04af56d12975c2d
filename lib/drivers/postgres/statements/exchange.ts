import { DatabaseError } from "pg";
import { serialize } from "pg-protocol";
import { DbPoolError, ignore } from "../../../errors";
import { uninstrumented } from "../../uninstrumented";
import type { Wire } from "../../wire";
import { isLost } from "../errors";
import type { Client, Field } from "../internals";
import type { Reply } from "./reply";

/** A statement that is sent to the server, and where its answer goes. */
export interface Request {
  readonly sql: string;
  readonly values: unknown[] | undefined;
  /** The request's protocol messages, without the final Sync or Flush. */
  readonly messages: Buffer[];
  readonly reply: Reply;
  /** Set for a stream, whose rows are fetched in pages. The request stays unsettled from one page to the next. */
  readonly portal?: { onRow(bytes: number): void; onSuspended(): void };
  succeed(): void;
  fail(error: unknown): void;
}

interface Pending {
  request: Request;
  /**
   * Whether the server will send ReadyForQuery after answering this request. The server sends one ReadyForQuery for
   * each Sync message. The requests of a pipelined transaction share one Sync, so only the last of them sets this.
   */
  endsInReady: boolean;
  /** The callback that a tracing library installed for this request. It is called when the request settles. */
  notify: Exchange["callback"];
}

const SYNC = serialize.sync();
const FLUSH = serialize.flush();
const CLOSE_PORTAL = serialize.close({ type: "P" });

/**
 * Creates the error for a pipelined statement that never ran, because an earlier statement in the same transaction
 * failed. The code is 25P02 ("current transaction is aborted"), to match what the server returns without pipelining.
 */
function skippedAfter(cause: unknown): Error {
  const error = new DatabaseError("not run: a statement before it failed the transaction", 0, "error");
  return Object.assign(error, { severity: "ERROR", code: "25P02", cause });
}

/**
 * Sends one connection's requests, and matches the server's messages to them. The server answers in order, so each
 * message belongs to the oldest unanswered request. An unexpected message destroys the connection, because later
 * answers could otherwise go to the wrong callers.
 *
 * This object is passed to pg's `client.query` as a custom query (a "submittable"). pg then delivers the server's
 * messages to the `handle...` methods. pg considers the query finished at each ReadyForQuery message, so this object is
 * passed to pg again if any request is still unanswered.
 */
export class Exchange {
  // Tracing libraries that wrap `client.query` read `text` and `values`, and replace `callback`.
  text = "";
  values: unknown[] | undefined = undefined;
  callback: (error: unknown, result?: unknown) => void = ignore;
  /**
   * Do not remove this field. Some tracing libraries add comments to the SQL, and do so on a copy of any query object
   * that has no `name`. pg would then deliver the answers to the copy, and the statement would hang.
   */
  readonly name = "";

  readonly #client: Client;
  readonly #wire: Wire;
  /** The unanswered requests, oldest first. */
  readonly #pending: Pending[] = [];
  #unsent: Buffer[] = [];
  /** `queued`: this object waits in pg's queue. `active`: pg passes it the server's messages. */
  #state: "idle" | "queued" | "active" = "idle";
  #gathering: "independent" | "chained" | undefined = undefined;
  /**
   * The error that the server sent for the oldest request. The request is not rejected until ReadyForQuery arrives,
   * because only that message reports the transaction's new status.
   */
  #failure: { error: unknown } | undefined = undefined;

  constructor(client: Client, wire: Wire) {
    this.#client = client;
    this.#wire = wire;
    // pg does not pass these two messages to a submittable.
    client.connection.on("parseComplete", () => {
      if (this.#state === "active" && this.#reply) this.#reply.isParsed = true;
    });
    client.connection.on("bindComplete", () => {
      if (this.#state === "active" && !this.#reply?.onBind()) this.#onMisfit("BindComplete");
    });
    wire.onEnd.add(() => this.#failure && this.#failAll(wire.end?.error));
  }

  get isChaining(): boolean {
    return this.#gathering === "chained";
  }

  /** Whether the server has been sent a request that it has yet to answer. */
  get awaitsAnswer(): boolean {
    return this.#state === "active" && this.#reply?.isComplete === false;
  }

  /**
   * The number of unanswered requests, where a whole pipelined transaction counts as one request. The server runs each
   * of these requests even if an earlier request fails.
   */
  get independentRequests(): number {
    return this.#pending.filter(({ endsInReady }) => endsInReady).length;
  }

  /** Queues a message to be sent with the next write. Nothing waits for an answer to that message. */
  add(message: Buffer): void {
    this.#unsent.push(message);
  }

  /** Sends a request. Tracing libraries see the request only if `isTraced` is set and the request is not pipelined. */
  send(request: Request, isTraced: boolean): void {
    const pending: Pending = { request, endsInReady: !this.isChaining && !request.portal, notify: ignore };
    for (const message of request.messages) this.add(message);
    if (request.reply.isExtended) this.add(pending.endsInReady ? SYNC : FLUSH);
    this.#pending.push(pending);
    if (this.#gathering) return;
    if (!isTraced || this.#state !== "idle") return this.#flush();
    this.text = request.sql;
    this.values = request.values;
    this.#state = "queued";
    this.#client.query(this);
    pending.notify = this.callback;
    this.callback = ignore;
    this.values = undefined;
  }

  /**
   * Calls `send`, buffers the requests that `send` makes, and writes them to the socket together. After an error, the
   * server skips everything up to the next Sync message. `how` decides where the Syncs go:
   * - "independent": after each request, so a failure does not affect the other requests.
   * - "chained": only after the last request, so a failure skips the remaining requests.
   */
  gather<R>(how: "independent" | "chained", send: () => R): R {
    if (this.#gathering) return send();
    this.#gathering = how;
    try {
      return send();
    } finally {
      this.#gathering = undefined;
      const last = this.#pending.at(-1);
      if (last && !last.endsInReady) {
        last.endsInReady = true;
        this.#unsent[this.#unsent.lastIndexOf(FLUSH)] = SYNC;
      }
      if (last) this.#flush();
    }
  }

  /** Asks the suspended portal for up to `rows` more rows. */
  fetch(rows: number): void {
    this.#reply?.resume();
    this.#unsent.push(serialize.execute({ rows }), FLUSH);
    this.#write();
  }

  /**
   * Closes the open portal (a streamed statement), if there is one. The portal's request settles after the server has
   * sent the rows that were already requested.
   */
  closePortal(): void {
    const oldest = this.#pending[0];
    if (!oldest?.request.portal || oldest.endsInReady) return;
    oldest.endsInReady = true;
    this.#unsent.push(CLOSE_PORTAL, SYNC);
    this.#write();
  }

  /**
   * Sends the buffered messages. If this object is pg's active query, the messages are written immediately. If not,
   * this object is added to pg's query queue, and the messages are written when pg calls `submit`.
   */
  #flush(): void {
    if (this.#state === "active") this.#write();
    if (this.#state !== "idle") return;
    this.#state = "queued";
    uninstrumented(Reflect.get(this.#client, "query")).call(this.#client, this);
  }

  #write(): void {
    const messages = this.#unsent;
    if (messages.length === 0) return;
    this.#unsent = [];
    const { socket } = this.#wire;
    if (socket.writable)
      socket.write(messages.length > 1 ? Buffer.concat(messages) : (messages[0] as Buffer));
  }

  /** The reply to which the server's next message belongs. */
  get #reply(): Reply | undefined {
    return this.#pending[0]?.request.reply;
  }

  #settleOldest(failure: { error: unknown } | undefined): Pending {
    const pending = this.#pending.shift() as Pending;
    const { request, notify } = pending;
    failure = request.reply.parserFailure ?? failure;
    notify(failure?.error ?? null, request.reply.sets[0]);
    if (failure) request.fail(failure.error);
    else request.succeed();
    return pending;
  }

  /**
   * Rejects every pending request after the connection has died. If the server had sent an error, the oldest request is
   * rejected with that server error. All other requests are rejected with `error`, because their outcome is unknown.
   */
  #failAll(error: unknown): void {
    const failure = this.#failure;
    this.#state = "idle";
    this.#failure = undefined;
    this.#unsent = [];
    if (failure && this.#pending.length > 0) this.#settleOldest(failure);
    while (this.#pending.length > 0) this.#settleOldest({ error });
  }

  #onMisfit(message: string): void {
    const reason = `the server sent a ${message} that does not fit the request, so the connection was ended`;
    this.#wire.lose(new DbPoolError("CONNECTION_CLOSED", reason));
    this.#failAll(this.#wire.end?.error);
  }

  // The methods that pg calls on a submittable.

  submit(): void {
    this.#state = "active";
    this.#write();
  }

  handleRowDescription({ fields }: { fields: Field[] }): void {
    if (!this.#reply?.onDescription(fields)) this.#onMisfit("RowDescription");
  }

  handleDataRow({ fields, length }: { fields: (string | null)[]; length: number }): void {
    const request = this.#pending[0]?.request;
    if (request?.reply.onRow(fields)) request.portal?.onRow(length);
    else this.#onMisfit("DataRow");
  }

  handlePortalSuspended(): void {
    const request = this.#pending[0]?.request;
    if (request?.portal && request.reply.onSuspended()) request.portal.onSuspended();
    else this.#onMisfit("PortalSuspended");
  }

  handleCommandComplete({ text }: { text: string }): void {
    const oldest = this.#pending[0];
    if (!oldest?.request.reply.onCompletion(text)) this.#onMisfit("CommandComplete");
    else if (oldest.request.portal) this.closePortal();
    else if (!oldest.endsInReady) this.#settleOldest(undefined);
  }

  handleEmptyQuery(): void {
    this.handleCommandComplete({ text: "" });
  }

  handleError(error: unknown): void {
    if (isLost(error)) this.#wire.lose(error);
    if (this.#wire.end) return this.#failAll(error);
    this.#failure = { error };
    // After an error, the server ignores all messages until it receives a Sync. A stream sends its Sync only when it is
    // closed, so close the open stream, if there is one.
    this.closePortal();
    // After an error, pg forgets this query object and will not call its `handleReadyForQuery`. So listen for the
    // ReadyForQuery message directly.
    this.#client.connection.once("readyForQuery", () => this.#failure && this.handleReadyForQuery());
  }

  handleReadyForQuery(): void {
    const failure = this.#failure;
    const oldest = this.#pending[0];
    if (!oldest || !(failure || (oldest.endsInReady && oldest.request.reply.isComplete)))
      return this.#onMisfit("ReadyForQuery");
    this.#failure = undefined;
    this.#state = "idle";
    let settled = this.#settleOldest(failure);
    while (!settled.endsInReady) settled = this.#settleOldest({ error: skippedAfter(failure?.error) });
    if (this.#pending.length > 0) this.#flush();
  }

  /**
   * Aborts a COPY FROM STDIN, because there is no data to send. The server ignores Sync messages during a COPY, so
   * the request's Sync has to be sent again.
   */
  handleCopyInResponse(): void {
    const oldest = this.#pending[0];
    this.add(serialize.copyFail("No source stream defined"));
    if (oldest?.endsInReady && oldest.request.reply.isExtended) this.add(SYNC);
    this.#write();
  }

  readonly handleCopyData = ignore;
}
