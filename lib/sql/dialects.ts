import type { Syntax } from "./lexer";
import { MysqlReader } from "./readers/mysql";
import { OracleReader } from "./readers/oracle";
import { PostgresReader } from "./readers/postgres";
import type { Reader } from "./readers/reader";

/**
 * One way in which a server may parse SQL, depending on its settings. It combines the lexer's options with the `Reader`
 * class that interprets the tokens.
 */
export interface Reading extends Syntax {
  readonly rules: new (sql: string, syntax: Syntax) => Reader;
  /**
   * True if this parsing mode is the same as the one before it in `Dialect.readings`, except for how it treats
   * backslashes. The mode can then be skipped for SQL that has no backslash before a quote.
   */
  readonly isVariant?: boolean;
}

/** How one database reads SQL. */
export interface Dialect {
  /**
   * Every way in which a session may parse SQL, depending on its settings. The first entry is for the default settings.
   */
  readonly readings: readonly [Reading, ...Reading[]];
}

const postgres: Reading = { rules: PostgresReader, postgresComments: true, postgresQuotes: true };
const mysql: Reading = { rules: MysqlReader, mysqlComments: true, dashesNeedSpace: true, mysqlQuotes: true };

/**
 * PostgreSQL parses SQL in two ways: by default, and with `standard_conforming_strings=off`, where a backslash escapes.
 */
const POSTGRES: Dialect = { readings: [postgres, { ...postgres, backslashIn: "'", isVariant: true }] };
/**
 * MySQL parses quotes in three ways, listed in this order: the default SQL mode, ANSI_QUOTES, and NO_BACKSLASH_ESCAPES.
 */
export const MYSQL: Dialect = {
  readings: [
    { ...mysql, backslashIn: `'"` },
    { ...mysql, backslashIn: "'", isVariant: true },
    { ...mysql, isVariant: true },
  ],
};
const ORACLE: Dialect = { readings: [{ rules: OracleReader, oracleQuotes: true }] };

/**
 * The dialect for a custom driver. Its database is unknown, so SQL is parsed by the rules of every known database. The
 * first entry is a mix that recognises the most comment styles and the most transaction-control statements.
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
