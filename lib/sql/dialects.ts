/** One way to cut a text into tokens. What is left out is off. */
export interface Syntax {
  /** The quotes inside which a backslash escapes the next character. */
  readonly backslashIn?: string;
  /** `/*` opens another comment inside a comment, and a carriage return ends a `--` comment. */
  readonly postgresComments?: boolean;
  /** `#` opens a comment, and the server runs the inside of a comment that starts with `!`. */
  readonly mysqlComments?: boolean;
  /** `--` opens a comment only before a space or a control character. */
  readonly dashesNeedSpace?: boolean;
  /** `$tag$...$tag$` and `E'...'` are literals. */
  readonly postgresQuotes?: boolean;
  /** `"..."` may be a literal, and names stand in backticks, or in brackets in MariaDB's MSSQL mode. */
  readonly mysqlQuotes?: boolean;
  /** `q'[...]'` is a literal. */
  readonly oracleQuotes?: boolean;
}

/** How one database reads SQL. */
export interface Dialect {
  readonly name: "postgres" | "mysql" | "oracle" | "other";
  /** Each way in which a session may read a text. The first holds under the server's default settings. */
  readonly readings: readonly [Syntax, ...Syntax[]];
}

const POSTGRES: Syntax = { postgresComments: true, postgresQuotes: true };
const MYSQL: Syntax = { mysqlComments: true, dashesNeedSpace: true, mysqlQuotes: true };
const ORACLE: Syntax = { oracleQuotes: true };

const BUILT_IN: readonly Dialect[] = [
  // The second reading is for `standard_conforming_strings=off`.
  { name: "postgres", readings: [POSTGRES, { ...POSTGRES, backslashIn: "'" }] },
  // The second reading is for the SQL mode ANSI_QUOTES, and the third for NO_BACKSLASH_ESCAPES.
  { name: "mysql", readings: [{ ...MYSQL, backslashIn: `'"` }, { ...MYSQL, backslashIn: "'" }, MYSQL] },
  { name: "oracle", readings: [ORACLE] },
];

/** A user's own driver may speak to any database, so its texts are read in every way that is known. */
const OTHER: Dialect = {
  name: "other",
  readings: [{ mysqlComments: true, mysqlQuotes: true }, ...BUILT_IN.flatMap(({ readings }) => readings)],
};

/** The dialect for a driver's `name`. */
export function dialectOf(driverName: string): Dialect {
  return BUILT_IN.find(({ name }) => name === driverName) ?? OTHER;
}
