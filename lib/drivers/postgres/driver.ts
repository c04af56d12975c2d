import type { Driver, ErrorKind } from "../driver";
import { isRefusedLogin, loginPostgres } from "./login";
import { isFatalConflict, isLost, isStale, isSuspect } from "./errors";
import { canShare } from "./sql";
import { parsePostgresUrl, POSTGRES_URL } from "./url";

const KINDS: Partial<Record<string, ErrorKind>> = {
  "40001": "conflict",
  "40P01": "conflict",
  "25006": "readOnly",
};

/** Loads pg, which a program that only reads its configuration never needs. */
function loadConnection(): typeof import("./connection") {
  return require("./connection") as typeof import("./connection");
}

export const postgresDriver: Driver = {
  name: "postgres",
  autoPrepare: true,
  accepts: (url) => POSTGRES_URL.test(url),
  parseUrl: parsePostgresUrl,
  load: () => void loadConnection(),
  async connect(request) {
    const { PostgresConnection } = loadConnection();
    const { assertInternals } = require("./internals") as typeof import("./internals");
    assertInternals();
    return new PostgresConnection(await loginPostgres(request), request);
  },
  classify(error) {
    if (isStale(error)) return "stale";
    if (isSuspect(error)) return "suspect";
    if (isRefusedLogin(error)) return "refused";
    return isLost(error) ? "lost" : KINDS[String((error as { code?: string } | undefined)?.code)];
  },
  isFatalConflict,
  canShare,
};
