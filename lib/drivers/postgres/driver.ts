import { factsOf } from "../../sql/facts";
import type { Driver, ErrorKind } from "../driver";
import { isFatalConflict, isLost, isStale, isSuspect } from "./errors";
import { isRefusedLogin, loginPostgres } from "./login";
import { parsePostgresUrl, POSTGRES_URL } from "./url";

const KINDS: Partial<Record<string, ErrorKind>> = {
  "40001": "conflict",
  "40P01": "conflict",
  "25006": "readOnly",
};

/**
 * Loads the connection module, and with it pg, on demand. A program that only reads its configuration never needs pg.
 */
function loadConnection(): typeof import("./connection") {
  return require("./connection") as typeof import("./connection");
}

/** The built-in driver for PostgreSQL, which uses the pg package. */
export const postgresDriver: Driver = {
  name: "postgres",
  autoPrepare: true,
  accepts: (url) => POSTGRES_URL.test(url),
  parseUrl: parsePostgresUrl,
  load() {
    require("./check-internals");
    loadConnection();
  },
  async connect(request) {
    const client = await loginPostgres(request);
    return new (loadConnection().PostgresConnection)(client, request);
  },
  classify(error) {
    if (isStale(error)) return "stale";
    if (isSuspect(error)) return "suspect";
    if (isRefusedLogin(error)) return "refused";
    return isLost(error) ? "lost" : KINDS[String((error as { code?: string } | undefined)?.code)];
  },
  isFatalConflict,
  canShare(sql) {
    const { isData, changesSession } = factsOf(sql, "postgres");
    return isData && !changesSession;
  },
};
