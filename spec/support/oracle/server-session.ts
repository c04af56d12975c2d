import type { Socket } from "node:net";
import { Incomplete, join, Reader, type Part } from "./bytes";
import { Cursors } from "./cursors";
import type { Tables } from "./database";
import { Interpreter } from "./interpreter";
import { dataTypesReply, PasswordCheck, protocolReply } from "./login";
import { OraError } from "./ora-error";
import * as reply from "./replies";
import { readRequest, type Execute, type Request } from "./requests";
import { Statements, type Answer, type Script } from "./statements";
import { Transport } from "./transport";

/** What all sessions of a stand-in share. A spec may change any of it. */
export interface Instance {
  service: string;
  /** The password of every user. */
  password: string;
  openCursors: number;
  role: "PRIMARY" | "PHYSICAL STANDBY";
  tables: Tables;
  /** Scripts by the exact text that they stand in for. "commit()", "rollback()" and "ping()" run before those calls. */
  scripts: Map<string, Script>;
}

/** The server's side of one connection: reads its requests, answers each, and keeps a record for the specs. */
export class ServerSession {
  /** The connect descriptor that the client sent. */
  descriptor = "";
  /** Set once the login has succeeded. */
  login: { user: string; mode: number; pairs: Record<string, string> } | undefined;
  /**
   * Each statement that ran, with " x3" for three rows of values and " +commit" if it asked for a commit.
   * Also "commit()", "rollback()", "ping()", "break()" and "logOff()". Fetches are left out.
   */
  readonly calls: string[] = [];
  /** The statement that is running now. */
  running: string | undefined;
  readonly cursors: Cursors;
  readonly interpreter: Interpreter;
  readonly transport: Transport;
  readonly #statements: Statements;
  #passwordCheck: PasswordCheck | undefined;
  #unread: Buffer = Buffer.alloc(0);
  #call = new AbortController();

  constructor(
    readonly id: number,
    readonly socket: Socket,
    private readonly instance: Instance,
    private readonly onFault: (error: unknown) => void,
  ) {
    this.cursors = new Cursors(instance.openCursors);
    this.interpreter = new Interpreter(instance.tables, (name) => (name === "SID" ? `${id}` : instance.role));
    this.#statements = new Statements(this.interpreter, this.cursors, instance.scripts);
    this.transport = new Transport(socket, {
      onConnect: (descriptor) => this.#connect(descriptor),
      onData: (bytes) => this.#read(bytes),
      onBreak: () => {
        this.calls.push("break()");
        this.#unread = Buffer.alloc(0);
        this.#call.abort();
      },
      onReset: () => this.transport.send(join(this.#outcome({ error: new OraError(1013) }))),
    });
    socket.on("error", () => {}).on("close", () => this.#call.abort());
  }

  get isOpen() {
    return !this.socket.destroyed;
  }

  #connect(descriptor: string) {
    this.descriptor = descriptor;
    if (descriptor.includes(`(SERVICE_NAME=${this.instance.service})`)) this.transport.accept();
    else this.transport.refuse(12514);
  }

  /** The oldest `oracledb` does not mark the end of a request, so each new packet leads to another try at reading it. */
  #read(bytes: Buffer) {
    this.#unread = Buffer.concat([this.#unread, bytes]);
    try {
      while (this.#unread.length > 0) {
        const reader = new Reader(this.#unread);
        const request = readRequest(reader, (cursorId) => this.cursors.get(cursorId));
        this.#unread = this.#unread.subarray(reader.position);
        this.#serve(request).catch(this.onFault);
      }
    } catch (error) {
      if (!(error instanceof Incomplete)) this.onFault(error);
    }
  }

  async #serve(request: Request) {
    const { signal } = (this.#call = new AbortController());
    const answer = await this.#answer(request, signal).catch((error) =>
      this.#outcome(this.#failure(error, signal)),
    );
    // After a break, the client waits for the reset marker and ORA-01013 instead.
    if (!signal.aborted) this.transport.send(join(answer));
  }

  #failure(error: unknown, signal: AbortSignal): Answer {
    if (error instanceof OraError) return { error };
    if (signal.aborted) return {};
    throw error;
  }

  async #answer(request: Request, signal: AbortSignal): Promise<Part> {
    switch (request.call) {
      case "protocol":
        return protocolReply();
      case "dataTypes":
        return dataTypesReply();
      case "askForChallenge":
        this.#passwordCheck = new PasswordCheck(this.instance.password);
        return [this.#passwordCheck.challenge(), this.#outcome({})];
      case "answerChallenge": {
        const welcome = this.#passwordCheck!.verify(request.pairs, this.instance.openCursors);
        this.login = request;
        return [welcome, this.#outcome({})];
      }
      case "execute":
        return this.#outcome(await this.#execute(request, signal));
      case "fetch": {
        const { rows, error } = this.cursors.fetch(this.cursors.get(request.cursorId), request.rowsToFetch);
        return this.#outcome({ messages: rows, error, cursorId: request.cursorId });
      }
      case "readLob":
        return [reply.lobContent(request.locator, this.cursors.lob(request.locator)), this.#outcome({})];
      // These three get no reply. The first two travel in front of another request.
      case "closeCursors":
        for (const id of request.cursorIds) this.cursors.close(id);
        return [];
      case "cancelCursors":
      case "releasePooledServer":
        return [];
      default:
        return this.#control(request.call, signal);
    }
  }

  async #control(call: "commit" | "rollback" | "ping" | "logOff", signal: AbortSignal): Promise<Part> {
    this.calls.push(`${call}()`);
    await this.instance.scripts.get(`${call}()`)?.(this.#statements.scriptContext({}, signal));
    if (call === "commit" || call === "rollback") this.interpreter.end(call);
    return reply.status(this.interpreter.transaction.hasWritten);
  }

  async #execute(request: Execute, signal: AbortSignal): Promise<Answer> {
    const { sql, runs, commits } = request;
    if (runs.length > 0)
      this.calls.push(sql + (runs.length > 1 ? ` x${runs.length}` : "") + (commits ? " +commit" : ""));
    const cursor = request.cursorId === 0 ? this.cursors.open() : this.cursors.get(request.cursorId);
    this.running = sql;
    try {
      const answer = await this.#statements.execute(request, cursor, signal);
      // Only a call that succeeds commits.
      if (commits && !answer.rowErrors?.length) this.interpreter.end("commit");
      return { ...answer, cursorId: cursor.id };
    } catch (error) {
      return { ...this.#failure(error, signal), cursorId: cursor.id };
    } finally {
      this.running = undefined;
    }
  }

  #outcome({ messages = [], ...outcome }: Answer): Part {
    return [messages, reply.outcome(this.interpreter.transaction.hasWritten, outcome)];
  }
}
