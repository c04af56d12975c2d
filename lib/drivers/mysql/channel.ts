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
 * mysql2's number for the session's character set, if a character of that set can end in the byte of a backslash.
 * Such a set must be written as it is: text in any other could hide the backslash that escapes a quote.
 */
function backslashCharset({ state }: LoginFacts): number | undefined {
  const name = state?.charset.toUpperCase() ?? "";
  if (!["BIG5", "CP932", "GB18030", "GBK", "SJIS"].includes(name)) return undefined;
  return (require("mysql2") as { Charsets: Record<string, number> }).Charsets[name];
}

const channels = new WeakMap<Client, Channel>();

/**
 * A mysql2 connection that has logged in. The channel owns the socket, knows which server and session it reached,
 * runs the driver's own statements, and ends the connection when an answer does not fit its request.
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
  /** The character set in which mysql2 wrote at the login. */
  #charsetNumber = 0;
  /** Set once an answer did not fit its request. No result is given to any caller after that. */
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
    // `resume` parses the packets that came during the pause, so it delivers results as the socket does.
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
    // mysql2 only warns of a packet with the wrong sequence number. Some compatible servers never number them right.
    if (warnings.length === 0) client.on("warn", (warning: Error) => this.#endForMisfit(warning.message));
  }

  #onError(error: Error): void {
    const isMisfit = hasCode(error, "PROTOCOL_ERROR") || hasCode(error, "PROTOCOL_UNEXPECTED_PACKET");
    if (!isMisfit || this.wire.end) return this.wire.lose(error);
    this.#endForMisfit(error.message);
    // mysql2 would drop the current command without calling it back. An error of the socket fails every command.
    this.client.stream.emit("error", this.#misfit);
  }

  #endForMisfit(detail: string): void {
    const message = `the server's answer does not fit its request, so the connection was closed: ${detail}`;
    this.#misfit ??= Object.assign(new Error(message), { code: "PROTOCOL_ERROR", fatal: true });
    this.wire.lose(this.#misfit);
  }

  /** Call when `sent` was answered without a result set. If that text is a plain query, the answer was another's. */
  noteNoRows(sent: string): void {
    if (factsOf(sent, "mysql").access === "read") this.#endForMisfit("a query got no result set");
  }

  /**
   * The error that a command ends with, given the error that mysql2 reported, if any. After a misfit every command
   * fails. The error with which a server ends a session is kept, as it often has the wrong sequence number.
   */
  failureOf(error: Error | null | undefined): Error | null | undefined {
    if (!this.#misfit) return error;
    return error && "sqlState" in error && classifyStatementError(error) === "lost" ? error : this.#misfit;
  }

  /** Whether the server's greeting gave the session's own thread id. A proxy greets with an id of its own. */
  get isDirect(): boolean {
    return this.facts.threadId === this.client.threadId;
  }

  /**
   * Whether the other channel's thread id is proved to name its session when this channel uses it. That takes two
   * direct sessions in the same run of one server, since a server gives out an id again only after a restart.
   */
  canIdentify(other: Channel): boolean {
    const { server } = this.facts;
    return this.isDirect && other.isDirect && server !== undefined && server === other.facts.server;
  }

  /** As `Wire.call`, and also rejects when the connection ends. mysql2 tells that only to commands with a callback. */
  callUntilEnd<T>(send: (resolve: (value: T) => void, reject: (error: unknown) => void) => void): Promise<T> {
    const { wire } = this;
    let onEnd = ignore;
    const call = wire.call<T>((resolve, reject) => {
      wire.onEnd.add((onEnd = () => reject(wire.end?.error)));
      send(resolve, reject);
    });
    return call.finally(() => wire.onEnd.delete(onEnd));
  }

  /** Sends a command of the driver's own, and resolves with its outcome. */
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
   * Makes mysql2 write in the character set of the login again. The answer to any SET may report the character set
   * that `init_connect` chose, and mysql2 then adopts it, which damages text that the login's would have kept.
   */
  restoreCharset(): void {
    this.client.config.charsetNumber = this.#charsetNumber;
  }

  /** Has the server reset the session. Until a SET NAMES follows, only ASCII is sure to be understood. */
  async reset(): Promise<void> {
    const { client } = this;
    client.config.noBackslashEscapes = this.request.target.options?.noBackslashEscapes === true;
    await this.#call((done) =>
      // Without this, mysql2 would spend a round trip to ask for the character set.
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
