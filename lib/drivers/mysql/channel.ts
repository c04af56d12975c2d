import { raceDeadline } from "../../deadline";
import { hasCode, ignore } from "../../errors";
import { factsOf } from "../../sql/facts";
import type { ConnectRequest } from "../driver";
import { giveRealTicks } from "../real-ticks";
import { Wire } from "../wire";
import { classifyStatementError } from "./errors";
import type { Client, Row } from "./internals";
import { keepEscaping } from "./internals";
import { checkBehaviour } from "./login/check-mysql2";
import { loginMysql } from "./login/login";
import type { LoginFacts, OwnQuery } from "./login/login-facts";
import { readLoginFacts } from "./login/login-facts";
import { sendOwn, setPoolValues } from "./values/value-options";

type Cancel = (channel: Channel, signal: AbortSignal) => Promise<void>;

/**
 * Returns mysql2's id for the session's character set if that is GBK or a similar set, and otherwise undefined. In
 * these sets, the last byte of a character can equal a backslash. mysql2 must then encode SQL in exactly the session's
 * set. With any other encoding, the server could read an escaping backslash as the end of the previous character, which
 * would leave a quote unescaped.
 */
function backslashCharset({ state }: LoginFacts): number | undefined {
  const name = state?.charset.toUpperCase() ?? "";
  if (!["BIG5", "CP932", "GB18030", "GBK", "SJIS"].includes(name)) return undefined;
  return (require("mysql2") as { Charsets: Record<string, number> }).Charsets[name];
}

const channels = new WeakMap<Client, Channel>();

/**
 * Wraps a logged-in mysql2 connection. The channel owns the socket, knows which server and session it reached, and runs
 * dbpool's internal statements. It closes the connection if a reply does not match the request that was sent.
 */
export class Channel {
  readonly client: Client;
  readonly wire: Wire;
  readonly request: ConnectRequest;
  /** Stops the running statement from another session. */
  readonly cancel: (signal: AbortSignal) => Promise<void>;
  /** Whether the pool has `pooler=transaction`. */
  readonly isPooled: boolean;
  facts: LoginFacts = {};
  /** The character set in which mysql2 encoded SQL right after the login. */
  #charsetNumber = 0;
  /** Set once a reply from the server did not match its request. From then on, every command fails. */
  #misfit: Error | undefined;

  /** Logs in, and asks the server about itself. */
  static async open(request: ConnectRequest, cancel: Cancel): Promise<Channel> {
    const channel = new Channel((await loginMysql(request)) as unknown as Client, request, cancel);
    try {
      await raceDeadline({ signal: request.signal }, channel.#examine());
      return channel;
    } catch (error) {
      channel.wire.destroy();
      throw error;
    }
  }

  /** The channel of a mysql2 connection that this driver opened. */
  static of(client: Client): Channel {
    return channels.get(client) as Channel;
  }

  private constructor(client: Client, request: ConnectRequest, cancel: Cancel) {
    this.client = client;
    this.request = request;
    this.cancel = (signal) => cancel(this, signal);
    this.isPooled = request.pooler === "transaction";
    this.wire = new Wire(client.stream, request, this.cancel);
    channels.set(client, this);
    client.on("error", (error: Error) => this.#onError(error));
    // mysql2's `resume` parses the packets that arrived during a pause, and delivers their results. Make `resume` use
    // the real `process.nextTick`, as the socket's data handler does, so that a test's fake timers cannot block the
    // results.
    giveRealTicks(client, "resume");
    if (request.pipeline) giveRealTicks(client, "addCommand");
    setPoolValues(client, request.target.options ?? {});
  }

  async #examine(): Promise<void> {
    const { client, wire } = this;
    const warnings: Error[] = [];
    client.once("warn", (warning: Error) => warnings.push(warning));
    this.facts = await readLoginFacts(this.query, this.isPooled);
    await checkBehaviour(client, this.isPooled);
    if (wire.end) throw wire.end.error;
    this.#charsetNumber = backslashCharset(this.facts) ?? client.config.charsetNumber;
    // A packet with the wrong sequence number suggests a reply to a different request. mysql2 only warns about such a
    // packet, so close the connection on that warning. The exception is a server that caused the warning during the
    // login: some MySQL-compatible servers always number their packets wrongly.
    if (warnings.length === 0) client.on("warn", (warning: Error) => this.#endForMisfit(warning.message));
  }

  #onError(error: Error): void {
    const isMisfit = hasCode(error, "PROTOCOL_ERROR") || hasCode(error, "PROTOCOL_UNEXPECTED_PACKET");
    if (!isMisfit || this.wire.end) return this.wire.lose(error);
    this.#endForMisfit(error.message);
    // After a protocol error, mysql2 drops the current command without calling its callback. Emit a socket error,
    // because mysql2 then fails every pending command.
    this.client.stream.emit("error", this.#misfit);
  }

  #endForMisfit(detail: string): void {
    const message = `the server's answer does not fit its request, so the connection was closed: ${detail}`;
    this.#misfit ??= Object.assign(new Error(message), { code: "PROTOCOL_ERROR", fatal: true });
    this.wire.lose(this.#misfit);
  }

  /**
   * Call this when the server's reply to the SQL `sent` has no result set. If `sent` is a plain SELECT, this method
   * closes the connection. A SELECT always returns a result set, so the reply must belong to another request.
   */
  noteNoRows(sent: string): void {
    if (factsOf(sent, "mysql").access === "read") this.#endForMisfit("a query got no result set");
  }

  /**
   * Chooses the error to report for a statement. Normally that is `error`, from mysql2. Once a server reply has not
   * matched its request, the mismatch error is reported instead. One exception: a server error such as "connection was
   * killed" is kept. Its packet is often out of sequence and so looks like a mismatch, but it names the real cause.
   */
  failureOf(error: Error | null | undefined): Error | null | undefined {
    if (!this.#misfit) return error;
    return error && "sqlState" in error && classifyStatementError(error) === "lost" ? error : this.#misfit;
  }

  /**
   * Whether the connection reaches the server without a proxy. A proxy's greeting contains a thread id of its own,
   * which differs from the session's real thread id.
   */
  get isDirect(): boolean {
    return this.facts.threadId === this.client.threadId;
  }

  /**
   * Whether this connection can safely use the thread id of `other`, as in `KILL <id>`. Both connections must reach the
   * same server without a proxy. The server must not have restarted between the two logins, because a restarted server
   * reuses thread ids.
   */
  canIdentify(other: Channel): boolean {
    const { server } = this.facts;
    return this.isDirect && other.isDirect && server !== undefined && server === other.facts.server;
  }

  /**
   * Calls `send`, and returns a promise that `send` settles. The promise also rejects if the connection ends. Use this
   * for a mysql2 statement that has no callback, such as a stream, because mysql2 reports a lost connection only to
   * statements with a callback.
   */
  callUntilEnd<T>(send: (resolve: (value: T) => void, reject: (error: unknown) => void) => void): Promise<T> {
    const { wire } = this;
    let onEnd = ignore;
    const call = wire.call<T>((resolve, reject) => {
      wire.onEnd.add((onEnd = () => reject(wire.end?.error)));
      send(resolve, reject);
    });
    return call.finally(() => wire.onEnd.delete(onEnd));
  }

  /** Sends one of dbpool's internal commands, such as a ping, and resolves with its result. */
  #call(send: (done: (error?: Error | null, outcome?: unknown) => void) => void): Promise<unknown> {
    return this.wire.call((resolve, reject) =>
      send((reported, outcome) => {
        const error = this.failureOf(reported);
        if (classifyStatementError(error) === "lost") this.wire.lose(error);
        keepEscaping(this.client);
        if (error) reject(error);
        else resolve(outcome);
      }),
    );
  }

  readonly query: OwnQuery = async (sql) => {
    const outcome = await this.#call((done) => sendOwn(this.client, "query", { sql }, done));
    return Array.isArray(outcome) ? (outcome as Row[]) : [];
  };

  /**
   * Switches mysql2 back to the character set that it used at the login. The server's `init_connect` SQL may have
   * selected a different set, and the reply to any SET statement may report that set. mysql2 then adopts the reported
   * set for encoding SQL, and corrupts any character that the set lacks.
   */
  restoreCharset(): void {
    this.client.config.charsetNumber = this.#charsetNumber;
  }

  /**
   * Asks the server to reset the session. That also resets the character set, so send only ASCII until the next SET
   * NAMES.
   */
  async reset(): Promise<void> {
    const { client } = this;
    client.config.noBackslashEscapes = this.request.target.options?.noBackslashEscapes === true;
    await this.#call((done) =>
      // After a reset, mysql2 marks the character set as unknown, and would spend a round trip asking the server for
      // it. Clear the mark to save that round trip.
      client.reset(done).once("end", () => (client._clientCharsetUnknown = false)),
    );
  }

  async ping(): Promise<void> {
    await this.#call((done) => this.client.ping(done));
  }

  close(): Promise<void> {
    return this.wire.close(() => this.client.end());
  }
}
