import { Socket } from "node:net";
import { Client as PgClient } from "pg";
import { ignore } from "../../errors";
import { assertPrivateFields } from "../private-fields";
import { uninstrumented } from "../uninstrumented";
import type { Client } from "./internals";
import { toValues } from "./internals";

/**
 * One step of the simulated conversation with pg:
 * - `message`: a server message, as its type letter followed by its body.
 * - `event`: the event that pg must emit for the message.
 * - `method`: the method that pg must call on the running custom query object (a "submittable").
 * - `carries`: text that must appear in the JSON of the argument that the event and the method receive.
 */
type Step = [message: string, event: string, method?: string, carries?: string];

const LOGIN: Step[] = [
  ["R\0\0\0\x03", "authenticationCleartextPassword"],
  ["R\0\0\0\x05salt", "authenticationMD5Password"],
  ["R\0\0\0\x0aM\0\0", "authenticationSASL", undefined, '"mechanisms":["M"]'],
  ["K\0\0\0\x07\0\0\0\x09", "backendKeyData"],
  ["ZI", "readyForQuery"],
];

const COLUMN = "\0\x01a\0\0\0\0\0\0\0\0\0\0\x19\0\0\0\0\0\0\0\0";
const ANSWERS: Step[] = [
  ["1", "parseComplete"],
  ["2", "bindComplete"],
  [`T${COLUMN}`, "rowDescription", "handleRowDescription", '"dataTypeID":25'],
  ["D\0\x01\0\0\0\x01x", "dataRow", "handleDataRow", '"length":11,"fields":["x"]'],
  ["s", "portalSuspended", "handlePortalSuspended"],
  ["CSET\0", "commandComplete", "handleCommandComplete", '"text":"SET"'],
  ["I", "emptyQuery", "handleEmptyQuery"],
  ["G\0\0\0", "copyInResponse", "handleCopyInResponse"],
  ["Sa\0b\0", "parameterStatus", undefined, '"parameterName":"a","parameterValue":"b"'],
  ["ZT", "readyForQuery", "handleReadyForQuery"],
  ["EC22012\0\0", "errorMessage", "handleError", '"code":"22012"'],
  ["ZE", "readyForQuery"],
];

function encode(message: string): Buffer {
  const bytes = Buffer.from(`${message[0]}....${message.slice(1)}`, "latin1");
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

/**
 * Throws unless the installed pg behaves as `internals.ts` declares. The check feeds scripted server messages to a pg
 * client whose socket is never connected. It therefore needs no round trip, and can cover messages that do not occur
 * in a real login.
 */
export function checkInternals(): void {
  const socket = Object.assign(new Socket(), { connect: ignore, write: ignore });
  // The two TLS options keep pg from reading PGSSLMODE and the like.
  const options = { ssl: false, sslnegotiation: "postgres" as const, connectionTimeoutMillis: 0 };
  const client = new PgClient({ ...options, stream: () => socket }) as unknown as Client;
  const { connection } = client;
  const isPresent: Record<string, boolean> = {};
  for (const name of ["ssl", "connectionParameters", "getStartupConf", "getTransactionStatus"])
    isPresent[`client.${name}`] = Reflect.get(client, name) !== undefined;
  for (const name of ["stream", "ssl", "attachListeners", "execute", "sync"])
    isPresent[`client.connection.${name}`] = Reflect.get(Object(connection) as object, name) !== undefined;
  assertPrivateFields("pg", isPresent);

  const play = ([message, event, method, carries = ""]: Step): void => {
    const note = (name: string): ((received: unknown) => void) => {
      isPresent[name] = false;
      return (received) => (isPresent[name] = carries === "" || JSON.stringify(received).includes(carries));
    };
    // "R" messages ask for a password. Remove pg's own listener, because it would try to answer the request.
    if (message.startsWith("R")) connection.removeAllListeners(event);
    connection.once(event, note(`the event ${event}`));
    if (method) submittable[method] = note(`the call of ${method}`);
    try {
      socket.emit("data", encode(message));
    } catch {
      isPresent[`the event ${event}`] = false;
    }
  };
  const submittable: Record<string, unknown> = { submit: ignore };
  client.connectionParameters.query_timeout = false;
  client.on("error", ignore);
  uninstrumented(Reflect.get(client, "connect")).call(client, ignore);
  LOGIN.forEach(play);
  for (const step of ANSWERS) {
    // Submit the fake query twice: once for the statement that succeeds, and once for the statement that fails.
    if (step[1] === "parseComplete" || step[1] === "errorMessage")
      uninstrumented(Reflect.get(client, "query")).call(client, submittable);
    play(step);
  }
  isPresent["client.processID and secretKey"] = client.processID === 7 && client.secretKey === 9;
  isPresent["client.getTransactionStatus"] = client.getTransactionStatus() === "E";
  isPresent["utils.prepareValue"] = convertsValues();
  assertPrivateFields("pg", isPresent);
}

function convertsValues(): boolean {
  try {
    return toValues([[1]])?.[0] === '{"1"}';
  } catch {
    return false;
  }
}
