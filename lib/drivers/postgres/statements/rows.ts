import type { Field, Row, Types } from "../internals";

type Parser = (value: string | Buffer) => unknown;

/** Turns the values of one DataRow message into the row that the caller gets. */
export type RowMaker = (values: (string | null)[]) => Row | unknown[];

interface RowShape {
  names: string[];
  /** Each row starts as a copy of this one. That is fast for wide rows, and makes `__proto__` an ordinary column. */
  emptyRow: Row;
}

/** The most recent shape for each number of columns. Making a shape costs more than reading a short result. */
const recentShapes: (RowShape | undefined)[] = [];

function shapeOf(fields: Field[]): RowShape {
  const recent = recentShapes[fields.length];
  if (recent?.names.every((name, i) => name === fields[i]?.name)) return recent;
  const names = fields.map(({ name }) => name);
  const emptyRow = Object.fromEntries(names.map((name) => [name, null]));
  return (recentShapes[fields.length] = { names, emptyRow });
}

/** Returns the function that reads rows with these columns. Its rows are equal to those of pg's `Result`. */
export function rowMaker(fields: Field[], types: Types, isArrayMode: boolean): RowMaker {
  const parsers = fields.map(({ dataTypeID, format }): Parser => {
    const parse = types.getTypeParser(dataTypeID, format) as Parser;
    return format === "binary" && !isArrayMode ? (value) => parse(Buffer.from(value as string)) : parse;
  });
  if (isArrayMode)
    return (values) => values.map((value, i) => (value === null ? null : (parsers[i] as Parser)(value)));
  const { names, emptyRow } = shapeOf(fields);
  return (values) => {
    const row = { ...emptyRow };
    for (let i = 0; i < values.length; i++) {
      const value = values[i] as string | null;
      row[names[i] as string] = value === null ? null : (parsers[i] as Parser)(value);
    }
    return row;
  };
}
