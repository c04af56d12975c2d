import type { Driver } from "../drivers/driver";
import { drivers } from "./registry";

/** The built-in drivers. Each one is loaded only when a driver's name or a URL's scheme matches it. */
const BUILT_IN: { names: RegExp; urls: RegExp; load(): Driver }[] = [
  {
    names: /^(pg|postgres(ql)?|org\.postgresql\..*)$/i,
    urls: /postgres/i,
    load: () =>
      (require("../drivers/postgres/driver") as typeof import("../drivers/postgres/driver")).postgresDriver,
  },
  {
    names: /^(mysql2?|mariadb|(com\.mysql|org\.mariadb|org\.gjt\.mm\.mysql)\..*)$/i,
    urls: /mysql|mariadb/i,
    load: () => (require("../drivers/mysql/driver") as typeof import("../drivers/mysql/driver")).mysqlDriver,
  },
  {
    names: /^(oracle(db)?|oracle\.jdbc\..*)$/i,
    urls: /oracle/i,
    load: () =>
      (require("../drivers/oracle/driver") as typeof import("../drivers/oracle/driver")).oracleDriver,
  },
];

/**
 * Databases with no built-in driver. Each pattern matches a word in that database's URL scheme or driver class, so
 * that the "no driver" error can name the database.
 */
const UNSUPPORTED: Record<string, RegExp> = {
  "SQL Server": /sqlserver|jtds/i,
  H2: /\bh2\b/i,
  HSQLDB: /hsqldb/i,
  Derby: /derby/i,
  SQLite: /sqlite/i,
  Db2: /db2/i,
};

const JAVA_CLASS = /^([a-z]\w*\.)+[A-Za-z]\w*(Driver|DataSource|JDBC)\w*$|^([a-z]\w*\.)+(Driver|JDBC)$/;

function schemeOf(url: string): string | undefined {
  return /^\s*(jdbc:[\w+-]+(?=:)|[a-z][\w+-]*(?=:\/\/))/i.exec(url)?.[1];
}

/**
 * Whether a URL's scheme names a known database that has no built-in driver, such as SQLite. Returns false
 * for an unknown or misspelt scheme.
 */
export function isForUnsupportedDatabase(url: string): boolean {
  return Object.values(UNSUPPORTED).some((pattern) => pattern.test(schemeOf(url) ?? ""));
}

/**
 * Thrown when no driver exists for a JDBC class name or URL scheme. If the name came from the manager's
 * `drivers` list, the error is reported only as a warning.
 */
export class NoDriverError extends Error {
  constructor(name: string) {
    const database = Object.keys(UNSUPPORTED).find((known) => UNSUPPORTED[known]?.test(name));
    const what = database ? `${database} (${name})` : name;
    super(
      `there is no driver for ${what}: PostgreSQL, MySQL, MariaDB and Oracle are built in; add one with registerDriver`,
    );
  }
}

/**
 * Finds a driver by name. The name can be a JDBC class, an npm package, a name passed to `registerDriver`, or a
 * module path.
 */
export function driverNamed(name: string | Driver, directory: string): Driver {
  if (typeof name === "string" && !drivers.registered.has(name.toLowerCase())) {
    const builtIn = BUILT_IN.find(({ names }) => names.test(name));
    if (builtIn) return builtIn.load();
    if (JAVA_CLASS.test(name)) throw new NoDriverError(name);
  }
  return drivers.create(name, directory);
}

/**
 * Finds the first driver that accepts the URL. It tries the drivers from the `drivers` setting (`listed`), then the
 * drivers from `registerDriver`, then the built-in drivers.
 */
export function driverFor(url: string, listed: readonly Driver[]): Driver {
  const accepts = (driver: Driver): boolean => driver.accepts(url);
  // Errors quote only the URL's scheme, because the rest may hold a password.
  const scheme = schemeOf(url);
  const driver =
    listed.find(accepts) ??
    [...drivers.registered.keys()].map((name) => drivers.create(name, ".")).find(accepts) ??
    BUILT_IN.find(({ urls }) => urls.test(scheme ?? ""))?.load();
  if (driver && accepts(driver)) return driver;
  if (scheme && !driver) throw new NoDriverError(scheme);
  throw new Error(
    "the URL must start with jdbc:postgresql:, jdbc:mysql:, jdbc:mariadb:, jdbc:oracle:thin:, postgres:// or mysql://",
  );
}
