import net from "node:net";
import { host, listenOnFreePort } from "../free-port";
import type { Row } from "./database";
import { Interpreter } from "./interpreter";
import { ServerSession, type Instance } from "./server-session";
import type { Script } from "./statements";
import type { Value } from "./values";

/**
 * A loopback server that answers the real, unchanged `oracledb` in Thin mode, in the wire format of Oracle 19c.
 *
 * It is no Oracle Database. Its wire format comes from the module's source, and its rules for transactions from
 * Oracle's documentation. So it shows what dbpool and the module do, given a server that keeps to those rules.
 *
 * From the socket up: transport.ts (packets, breaks), requests.ts and replies.ts (messages), login.ts,
 * server-session.ts (one connection), statements.ts and cursors.ts, interpreter.ts (SQL), database.ts (transactions).
 */
export class OracleStandIn implements Instance {
  readonly host = host;
  port = 0;
  service = "spec";
  password = "tiger";
  openCursors = 300;
  role: Instance["role"] = "PRIMARY";
  readonly tables: Instance["tables"] = new Map();
  readonly scripts = new Map<string, Script>();
  /** Every session so far, closed ones too, oldest first. */
  readonly sessions: ServerSession[] = [];
  /** Errors in the stand-in itself or in a script. Each ended its connection. */
  readonly faults: unknown[] = [];
  #lastId = 0;

  readonly #listener = net.createServer({ noDelay: true }, (socket) => {
    const onFault = (error: unknown) => {
      this.faults.push(error);
      socket.destroy();
    };
    this.sessions.push(new ServerSession(++this.#lastId, socket, this, onFault));
  });

  async start() {
    this.port = await listenOnFreePort(this.#listener);
  }

  stop() {
    this.#listener.close();
    for (const { socket } of this.sessions) socket.destroy();
  }

  get lastSession(): ServerSession {
    return this.sessions.at(-1)!;
  }

  /** Runs and commits a statement outside any session. Gives the rows of a query. */
  run(sql: string, binds: Value[] = []): Row[] {
    const interpreter = new Interpreter(this.tables, () => null);
    const { selection } = interpreter.run(sql, binds);
    interpreter.end("commit");
    if (!selection) return [];
    const { columns, rows } = selection;
    return Array.from({ [Symbol.iterator]: () => rows }, (values) =>
      Object.fromEntries(columns.map(({ name }, index) => [name, values[index]])),
    );
  }
}
