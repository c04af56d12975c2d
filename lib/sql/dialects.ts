import type { Syntax } from "./lexer";
import { MysqlReader } from "./readers/mysql";
import { OracleReader } from "./readers/oracle";
import { PostgresReader } from "./readers/postgres";
import type { Reader } from "./readers/reader";

/** One way in which a session may read a text: how it finds the tokens, and what they mean. */
export interface Reading extends Syntax {
  readonly rules: new (sql: string, syntax: Syntax) => Reader;
  /** Whether the reading differs from the one before it only in what a backslash does. */
  readonly isVariant?: boolean;
}

/** How one database reads SQL. */
export interface Dialect {
  /** Each way in which a session may read a text. The first holds under the server's default settings. */
  readonly readings: readonly [Reading, ...Reading[]];
}

const postgres: Reading = { rules: PostgresReader, postgresComments: true, postgresQuotes: true };
const mysql: Reading = { rules: MysqlReader, mysqlComments: true, dashesNeedSpace: true, mysqlQuotes: true };

/** The second reading is for `standard_conforming_strings=off`. */
const POSTGRES: Dialect = { readings: [postgres, { ...postgres, backslashIn: "'", isVariant: true }] };
/** The second reading is for the SQL mode ANSI_QUOTES, and the third for NO_BACKSLASH_ESCAPES. */
export const MYSQL: Dialect = {
  readings: [
    { ...mysql, backslashIn: `'"` },
    { ...mysql, backslashIn: "'", isVariant: true },
    { ...mysql, isVariant: true },
  ],
};
const ORACLE: Dialect = { readings: [{ rules: OracleReader, oracleQuotes: true }] };

/**
 * A user's own driver may speak to any database, so its texts are read in every known way. The first reading takes
 * the most comments and the most statements that steer a transaction.
 */
export const OTHER: Dialect = {
  readings: [
    { rules: PostgresReader, mysqlComments: true, mysqlQuotes: true },
    ...POSTGRES.readings,
    ...MYSQL.readings,
    ...ORACLE.readings,
  ],
};

const BY_DRIVER = new Map([
  ["postgres", POSTGRES],
  ["mysql", MYSQL],
  ["oracle", ORACLE],
]);

/** The dialect for a driver's `name`. */
export function dialectOf(driverName: string): Dialect {
  return BY_DRIVER.get(driverName) ?? OTHER;
}
