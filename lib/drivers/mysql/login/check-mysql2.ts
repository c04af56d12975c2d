import type { Socket } from "node:net";
import { assertPrivateFields } from "../../private-fields";
import type { Client, Column, Row, ValueOptions } from "../internals";
import { readBigintsExactly, sendOwn } from "../values/value-options";

// dbpool relies on some undocumented fields and methods of mysql2, listed in internals.ts. A new mysql2 release could
// change them, and make queries silently return wrong values. So this file checks them at login, and fails the login
// with a clear error if any has changed.

/** The first integer that a JavaScript number cannot hold. */
const LARGE = "9007199254740993";
/**
 * A test query that selects an integer too large for a JavaScript number. The query tests mysql2's default parsing, so
 * it overrides any `typeCast` that the user configured.
 */
const PROBE: ValueOptions & { sql: string } = {
  sql: `SELECT ${LARGE} AS n`,
  nestTables: false,
  typeCast: (_field, next) => next(),
};

/** The mysql2 methods that have not yet passed the `PROBE` test query in this process. */
const unproved = new Set(["query", "execute"] as const);

/** Throws if the mysql2 connection lacks a private field that dbpool needs. Called before the handshake. */
export function checkFields(client: Partial<Client>, socket: Socket): void {
  assertPrivateFields("mysql2", {
    stream: client.stream === socket,
    serverStatus: typeof client.serverStatus === "number",
    threadId: "threadId" in client,
    startTLS: typeof client.startTLS === "function",
    addCommand: typeof client.addCommand === "function",
    "config.clientFlags": typeof client.config?.clientFlags === "number",
    "config.charsetNumber": typeof client.config?.charsetNumber === "number",
  });
}

/**
 * Checks that mysql2 still honours the undocumented options that dbpool sets for escaping values and parsing rows. The
 * check runs for both `query` and `execute`. Once a method has passed, this process does not check it again.
 */
export async function checkBehaviour(client: Client, isPooled: boolean): Promise<void> {
  for (const method of unproved) {
    // Behind a pooling proxy, skip `execute`: a prepared statement would pin the connection to one server session.
    if (isPooled && method === "execute") continue;
    checkWriting(client);
    if (await checkReading(client, method)) unproved.delete(method);
  }
}

function checkWriting(client: Client): void {
  const { config } = client;
  const { timezone, noBackslashEscapes } = config;
  Object.assign(config, { timezone: "+01:23", noBackslashEscapes: true });
  const [date, quote] = [client.escape(new Date(0)), client.escape("'")];
  Object.assign(config, { timezone, noBackslashEscapes });
  assertPrivateFields("mysql2", {
    "config.timezone": date.includes("01:23:00"),
    "config.noBackslashEscapes": !quote.includes("\\"),
  });
}

/** Checks that a large BIGINT comes as a string. Resolves with false if the server refused the probe. */
async function checkReading(client: Client, method: "query" | "execute"): Promise<boolean> {
  const statement = { ...PROBE, disableEval: client.config.disableEval };
  const name = method === "query" ? "Query" : "Execute";
  const isPresent: Record<string, boolean> = {};
  const rows = await new Promise((resolve) => {
    const command = sendOwn(client, method, statement, (_error, outcome) => resolve(outcome));
    command.on("fields", (columns: Column[]) => {
      isPresent[`${name}.options`] = "options" in command;
      isPresent[`${name}.statement`] = method === "query" || command.statement !== undefined;
      if ("options" in command) readBigintsExactly.call(command, columns);
    });
  });
  assertPrivateFields("mysql2", isPresent);
  const [row] = (rows ?? []) as Row[];
  if (!row) return false;
  if (method === "execute") client.unprepare(PROBE);
  assertPrivateFields("mysql2", { columnType: row.n === LARGE });
  return true;
}
