import type { Socket } from "node:net";
import { assertPrivateFields } from "../../private-fields";
import type { Client, Column, Row, ValueOptions } from "../internals";
import { readBigintsExactly, sendOwn } from "../values/value-options";

// Checks the parts of mysql2 that internals.ts lists. A mysql2 that has changed one fails the login with a clear
// error, where it might otherwise give wrong values.

/** The first integer that a JavaScript number cannot hold. */
const LARGE = "9007199254740993";
/** Selects that integer, and lets mysql2 read it as usual, whatever the pool's own `typeCast` does. */
const PROBE: ValueOptions & { sql: string } = {
  sql: `SELECT ${LARGE} AS n`,
  nestTables: false,
  typeCast: (_field, next) => next(),
};

/** The methods that have yet to pass the probe in this process. */
const unproved = new Set(["query", "execute"] as const);

/** Checks, before the handshake, that the fields are there. */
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

/** Checks that mysql2 writes and reads values as the driver tells it to. Only a process's first logins do so. */
export async function checkBehaviour(client: Client, isPooled: boolean): Promise<void> {
  for (const method of unproved) {
    // A prepared statement would tie a pooler's connection to one server session.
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
