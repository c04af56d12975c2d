import { counted, int, join, sized, zeros, type Part } from "./bytes";
import type { Column } from "./database";
import type { OraError } from "./ora-error";
import { encode, isLob, isText, TYPE, type Value } from "./values";

// The messages that a reply is made of. `oracledb` reads them in lib/thin/protocol/messages/base.js and withData.js.

const MESSAGE = {
  outcome: 4,
  rowHeader: 6,
  row: 7,
  parameters: 8,
  status: 9,
  bindDirections: 11,
  lobData: 14,
  description: 16,
  implicitResults: 27,
};
const DIRECTION = { in: 32, inOut: 48 };
const TRANSACTION_IN_PROGRESS = 2;

/** Ends the reply to a call that names no cursor. */
export function status(hasWritten: boolean): Part {
  return [MESSAGE.status, int(hasWritten ? TRANSACTION_IN_PROGRESS : 0), 0];
}

export interface Outcome {
  cursorId?: number;
  rowCount?: number;
  error?: OraError;
  /** For a batch that went on after its errors. */
  rowErrors?: { index: number; error: OraError }[];
}

/** Ends the reply to a statement or a fetch, and to any call that failed. */
export function outcome(
  hasWritten: boolean,
  { cursorId = 0, rowCount = 0, error, rowErrors = [] }: Outcome,
): Part {
  const list = (items: Part[]) => (items.length > 0 ? [int(items.length), 1, items] : 0);
  return [
    [MESSAGE.outcome, int(hasWritten ? TRANSACTION_IN_PROGRESS : 0), zeros(5), int(cursorId)],
    zeros(18), // the error's position, flags, a ROWID, and fields that the client skips
    list(rowErrors.map(({ error }) => int(error.number))),
    list(rowErrors.map(({ index }) => int(index))),
    list(rowErrors.map(({ error }) => [counted(error.message), zeros(2)])),
    [int(error?.number ?? 0), int(rowCount), error ? sized(error.message) : []],
  ];
}

function columnList(columns: Column[]): Part {
  const described = columns.map(({ name, type, precision = 0, scale = 0 }) => {
    const size = int(type === TYPE.number ? 22 : 4000);
    return [
      [type, 0, precision, scale & 0xff, size, zeros(5)],
      [isText(type) ? 1 : 0, size, 0], // the form of its character set, and its size in characters
      [1, 0, counted(name), zeros(4)], // it may be NULL
    ];
  });
  return [0, int(columns.length), 0, described, zeros(6)];
}

export function description(columns: Column[]): Part {
  return [MESSAGE.description, 0, columnList(columns)];
}

/** A value in the type that the client asked for. `locatorOf` keeps a LOB for the client to read later. */
export function field(value: Value, type: number, locatorOf: (content: Buffer) => Buffer): Part {
  const bytes = encode(value, type);
  if (!isLob(type)) return sized(bytes);
  if (value === null) return 0;
  const locator = locatorOf(bytes);
  const length = (value as string | Buffer).length;
  return [int(locator.length), int(length), int(8132), sized(locator)];
}

/** Fetched rows, from their fields. A LONG is followed by two empty indicators. */
export function rows(fields: Part[][], types: number[]): Part {
  const indicators = types.map((type) => zeros(type === TYPE.long || type === TYPE.longRaw ? 2 : 0));
  const messages = fields.map((row) => [MESSAGE.row, row.map((each, index) => [each, indicators[index]])]);
  return fields.length > 0 ? [MESSAGE.rowHeader, zeros(7), messages] : [];
}

/** A cursor that a block opened, as the field of an OUT bind or as an implicit result. */
export function cursorField(cursorId: number, columns: Column[]): Part {
  return [1, columnList(columns), int(cursorId)];
}

/** The fields of a block's binds, with `undefined` for a bind that the block did not set. */
export function outBinds(fields: (Part | undefined)[]): Part {
  const set = fields.filter((each) => each !== undefined);
  if (set.length === 0) return [];
  const directions = fields.map((each) => (each === undefined ? DIRECTION.in : DIRECTION.inOut));
  return [
    [MESSAGE.bindDirections, 0, int(fields.length), zeros(5), directions],
    [MESSAGE.row, set.map((each) => [each, 0])],
  ];
}

/** For each bind of RETURNING INTO, a field for each row that the statement changed. */
export function returned(binds: Part[][]): Part {
  return [MESSAGE.row, binds.map((fields) => [int(fields.length), fields.map((each) => [each, 0])])];
}

export function implicitResults(cursors: { id: number; columns: Column[] }[]): Part {
  const described = cursors.map(({ id, columns }) => [0, columnList(columns), int(id)]);
  return cursors.length > 0 ? [MESSAGE.implicitResults, int(cursors.length), described] : [];
}

export function lobContent(locator: Buffer, content: Buffer): Buffer {
  return join(MESSAGE.lobData, sized(content), MESSAGE.parameters, locator, int(content.length));
}
