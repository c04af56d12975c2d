import { Socket } from "node:net";
import { Client as PgClient } from "pg";
import { ignore } from "../../errors";
import { assertPrivateFields } from "../private-fields";
import { uninstrumented } from "../uninstrumented";
import type { Client } from "./internals";
import { toValues } from "./internals";

/**
 * One step of a simulated conversation, in which a fake server sends a message to pg:
 * - `message`: the server message, as its type letter followed by its body.
 * - `event`: the event that pg must emit for the message.
 * - `method`: the method that pg must call on the running query object, such as `handleDataRow`.
 * - `carries`: text that must appear in the JSON of the event's argument and the method's argument.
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
 * Checks the undocumented parts of pg that dbpool uses, and throws if the installed pg behaves differently. The check
 * feeds scripted server messages to a pg client with a fake socket. So the check needs no server, and can include
 * messages that a real login never produces.
 */
export function checkInternals(): void {
  const socket = Object.assign(new Socket(), { connect: ignore, write: ignore });
  // Set both TLS options explicitly, to stop pg from reading environment variables such as PGSSLMODE.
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
    // A message of type "R" is a password request. Remove pg's listener, so that pg does not try to send a password.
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
