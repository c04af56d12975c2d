import type { ConnectRequest } from "../driver";
import { assertPrivateFields } from "../private-fields";
import { giveRealTicks } from "../real-ticks";
import { Wire } from "../wire";
import { classifyStatementError } from "./errors";
import type { Client, Command, Row } from "./internals";
import { keepEscaping } from "./internals";
import { loginMysql } from "./login/login";
import type { LoginFacts, OwnQuery } from "./login/login-facts";
import { readLoginFacts } from "./login/login-facts";
import { sendOwn, setPoolValues } from "./values/value-options";

type Cancel = (channel: Channel, signal: AbortSignal) => Promise<void>;

/** A logged-in mysql2 connection, its socket, and the driver's own statements on it. */
export class Channel {
  readonly client: Client;
  readonly wire: Wire;
  readonly request: ConnectRequest;
  readonly isPooled: boolean;
  facts: LoginFacts = {};
  #lastCommand: Partial<Command> | undefined;

  static async open(request: ConnectRequest, cancel: Cancel): Promise<Channel> {
    const channel = new Channel((await loginMysql(request)) as unknown as Client, request, cancel);
    const { wire } = channel;
    const destroy = (): void => wire.destroy();
    request.signal.addEventListener("abort", destroy);
    try {
      request.signal.throwIfAborted();
      channel.facts = await readLoginFacts(channel.query, channel.isPooled);
      if (wire.end) throw wire.end.error;
      assertPrivateFields("mysql2", { "Query.options": channel.#lastCommand?.options !== undefined });
      return channel;
    } catch (error) {
      destroy();
      throw error;
    } finally {
      request.signal.removeEventListener("abort", destroy);
    }
  }

  private constructor(client: Client, request: ConnectRequest, cancel: Cancel) {
    this.client = client;
    this.request = request;
    this.isPooled = request.pooler === "transaction";
    this.wire = new Wire(client.stream, request, (signal) => cancel(this, signal));
    client.on("error", (error) => this.wire.lose(error));
    // It reads the packets that came during the pause.
    giveRealTicks(client, "resume");
    if (request.pipeline) giveRealTicks(client, "addCommand");
    setPoolValues(client, request.target.options ?? {});
  }

  /** Whether the greeting gave the thread id of the session, so that no pooler stands between. */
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

  readonly query: OwnQuery = (sql) =>
    new Promise((resolve, reject) => {
      this.#lastCommand = sendOwn(this.client, sql, (error, outcome) => {
        this.wire.pending--;
        if (classifyStatementError(error) === "lost") this.wire.lose(error);
        keepEscaping(this.client);
        if (error) reject(error);
        else resolve(Array.isArray(outcome) ? (outcome as Row[]) : []);
      });
      this.wire.pending++;
    });

  /** The server's own reset. Only ASCII is sure to be understood until a SET NAMES. */
  reset(): Promise<void> {
    const { client } = this;
    client.config.noBackslashEscapes = this.request.target.options?.noBackslashEscapes === true;
    return new Promise((resolve, reject) => {
      const command = client.reset((error) => (error ? reject(error) : resolve()));
      // mysql2 would spend a round trip to ask for the character set.
      command.once("end", () => (client._clientCharsetUnknown = false));
    });
  }

  ping(): Promise<void> {
    return new Promise((resolve, reject) => this.client.ping((error) => (error ? reject(error) : resolve())));
  }

  close(): Promise<void> {
    return this.wire.close(() => this.client.end());
  }
}
