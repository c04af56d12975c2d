import type { Syntax } from "./lexer";
import { MysqlReader } from "./readers/mysql";
import { OracleReader } from "./readers/oracle";
import { PostgresReader } from "./readers/postgres";
import type { Reader } from "./readers/reader";

/**
 * One parsing mode of a database, such as MySQL with ANSI_QUOTES. A mode consists of the lexer's options and the
 * `Reader` class that interprets the tokens.
 */
export interface Reading extends Syntax {
  readonly rules: new (sql: string, syntax: Syntax) => Reader;
  /**
   * True if this parsing mode differs from the previous mode in the list only in how it treats backslashes. If the SQL
   * has no backslash before a quote, both modes give the same result, so this mode is skipped.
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
 * PostgreSQL's two parsing modes. By default, a backslash in a string is an ordinary character. With
 * `standard_conforming_strings=off`, a backslash escapes the next character.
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
 * The dialect for a custom driver. The database is unknown, so SQL is parsed once with each known database's rules. The
 * first entry mixes PostgreSQL and MySQL rules, to recognise as many comment styles and transaction-control statements
 * as possible.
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
