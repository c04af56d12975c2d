import type { Reader } from "./bytes";
import { MAX_STRING_SIZE } from "./login";
import { bindNamesOf, isPlSql } from "./sql-text";
import { decode, TYPE, type Value } from "./values";

// Reads what a client sends. `oracledb` writes it in the `encode` methods of lib/thin/protocol/messages/.

const MESSAGE = { protocol: 1, dataTypes: 2 };
const CALLS = {
  4: "reexecute",
  5: "fetch",
  9: "logOff",
  14: "commit",
  15: "rollback",
  78: "reexecuteAndFetch",
  94: "execute",
  96: "readLob",
  105: "closeCursors",
  115: "answerChallenge",
  118: "askForChallenge",
  120: "cancelCursors",
  147: "ping",
  163: "releasePooledServer",
} as const;
const OPTION = { execute: 0x20, fetch: 0x40, commit: 0x100, batchErrors: 0x80000 };
const LOB_READ = 2;

/** The type of a bind, or the type in which the client wants a column. */
export interface Variable {
  type: number;
  size: number;
}

/** What the server keeps of a statement, since a client sends its text and bind types only once. */
export interface Parsed {
  sql: string;
  binds: Variable[];
}

export interface Execute extends Parsed {
  call: "execute";
  /** 0 asks for a new cursor. */
  cursorId: number;
  /** One list of values for each time that the statement is to run. None if the call only defines or fetches. */
  runs: Value[][];
  defines?: Variable[];
  rowsToFetch: number;
  commits: boolean;
  collectsErrors: boolean;
}

export type Request =
  | Execute
  | { call: "protocol" | "dataTypes" | "commit" | "rollback" | "ping" | "logOff" | "releasePooledServer" }
  | { call: "askForChallenge" | "answerChallenge"; user: string; mode: number; pairs: Record<string, string> }
  | { call: "closeCursors" | "cancelCursors"; cursorIds: number[] }
  | { call: "fetch"; cursorId: number; rowsToFetch: number }
  | { call: "readLob"; locator: Buffer };

type ParsedOf = (cursorId: number) => Parsed;

/** Reads one request. Throws `Incomplete` if it has not all arrived. */
export function readRequest(reader: Reader, parsedOf: ParsedOf): Request {
  const message = reader.byte();
  if (message === MESSAGE.protocol) return readProtocol(reader);
  if (message === MESSAGE.dataTypes) return readDataTypes(reader);
  const [code] = reader.raw(2); // and a sequence number
  const call = CALLS[code as keyof typeof CALLS];
  switch (call) {
    case "askForChallenge":
    case "answerChallenge":
      return { call, ...readLogin(reader) };
    case "execute":
      return readExecute(reader, parsedOf);
    case "reexecute":
    case "reexecuteAndFetch":
      return readReexecute(reader, parsedOf, call === "reexecuteAndFetch");
    case "fetch":
      return { call, cursorId: reader.int(), rowsToFetch: reader.int() };
    case "closeCursors":
    case "cancelCursors":
      reader.byte();
      return { call, cursorIds: reader.ints(reader.int()) };
    case "readLob":
      return { call, locator: readLobLocator(reader) };
    case "releasePooledServer":
      reader.ints(3);
      return { call };
    case undefined:
      throw new Error(`The Oracle stand-in does not know the call ${code}`);
    default:
      return { call };
  }
}

function readProtocol(reader: Reader): Request {
  reader.raw(2); // versions
  while (reader.byte() !== 0); // the driver's name
  return { call: "protocol" };
}

function readDataTypes(reader: Reader): Request {
  reader.raw(5); // character sets and flags
  reader.sized(); // compile-time capabilities
  reader.sized(); // run-time capabilities
  while (reader.raw(2).readUInt16BE() !== 0) reader.raw(6); // a type and its conversion
  return { call: "dataTypes" };
}

function readLogin(reader: Reader) {
  reader.byte();
  const [userLength, mode] = reader.ints(2);
  reader.byte();
  const pairCount = reader.int();
  reader.raw(2);
  const user = userLength > 0 ? reader.sized().toString() : "";
  const pairs: Record<string, string> = {};
  for (let index = 0; index < pairCount; index++) {
    pairs[reader.counted()] = reader.counted();
    reader.int(); // flags
  }
  return { user, mode, pairs };
}

/** A list's length, which follows a byte that says whether there is a list. */
function readLength(reader: Reader): number {
  reader.byte();
  return reader.int();
}

function readExecute(reader: Reader, parsedOf: ParsedOf): Execute {
  const [options, cursorId] = reader.ints(2);
  const sqlLength = readLength(reader);
  const numberCount = readLength(reader);
  reader.raw(3);
  const [prefetch] = reader.ints(2); // and the longest LONG
  const bindCount = readLength(reader);
  reader.raw(5);
  const defineCount = readLength(reader);
  reader.raw(18); // fields for features that dbpool does not use
  const sql = sqlLength > 0 ? reader.sized().toString() : parsedOf(cursorId).sql;
  const numbers = reader.ints(numberCount);
  const isQuery = numbers[7] === 1;
  const defines = defineCount > 0 ? readVariables(reader, defineCount) : undefined;
  const binds = defines ? parsedOf(cursorId).binds : readVariables(reader, bindCount);
  const runCount = options & OPTION.execute ? (isQuery ? 1 : numbers[1]) : 0;
  return {
    call: "execute",
    cursorId,
    sql,
    binds,
    defines,
    runs: readRuns(reader, { sql, binds }, runCount),
    rowsToFetch: options & OPTION.fetch ? prefetch : 0,
    commits: Boolean(options & OPTION.commit),
    collectsErrors: Boolean(options & OPTION.batchErrors),
  };
}

function readReexecute(reader: Reader, parsedOf: ParsedOf, fetches: boolean): Execute {
  const [cursorId, count, , commitFlag] = reader.ints(4);
  const { sql, binds } = parsedOf(cursorId);
  return {
    call: "execute",
    cursorId,
    sql,
    binds,
    runs: readRuns(reader, { sql, binds }, fetches ? 1 : count),
    rowsToFetch: fetches ? count : 0,
    commits: commitFlag === 1,
    collectsErrors: false,
  };
}

function readVariables(reader: Reader, count: number): Variable[] {
  return Array.from({ length: count }, () => {
    const [type] = reader.raw(4); // and flags, precision and scale
    const [size] = reader.ints(6); // and the fields for arrays, objects and the character set
    reader.byte();
    reader.ints(2);
    return { type, size };
  });
}

/** The client sends no value for a bind of RETURNING INTO, and outside PL/SQL it sends long values last. */
function readRuns(reader: Reader, { sql, binds }: Parsed, count: number): Value[][] {
  const sent = [...binds.keys()].slice(0, bindNamesOf(sql.replace(/\breturning\b.*/is, "")).length);
  const isLong = (index: number) => !isPlSql(sql) && binds[index].size > MAX_STRING_SIZE;
  const order = [...sent.filter((index) => !isLong(index)), ...sent.filter(isLong)];
  return Array.from({ length: count }, () => {
    const values: Value[] = [];
    if (order.length > 0) reader.byte(); // a row of values follows
    for (const index of order) {
      const [bytes, { type }] = [reader.sized(), binds[index]];
      values[index] = type === TYPE.cursor ? null : decode(bytes, type);
    }
    return values;
  });
}

/** Of the LOB operations only a read is known, and it gives the whole value. */
function readLobLocator(reader: Reader): Buffer {
  const length = readLength(reader);
  readLength(reader); // of a second locator
  reader.raw(5);
  const operation = reader.int();
  if (operation !== LOB_READ) throw new Error(`The Oracle stand-in does not know LOB operation ${operation}`);
  reader.raw(2);
  reader.ints(2); // offsets
  reader.raw(7);
  const locator = reader.raw(length);
  reader.int(); // the amount
  return locator;
}
