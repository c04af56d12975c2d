import { factsOf } from "../../sql/facts";
import type { Driver } from "../driver";
import { classifyStatementError } from "./errors";
import { isRefusedLogin } from "./login/login";
import { MYSQL_URL, parseMysqlUrl } from "./url/url";

/**
 * Loads mysql2 and the connection class on demand, because a program that only reads its configuration needs neither.
 */
function loadConnection(): typeof import("./connection") {
  require("mysql2");
  return require("./connection") as typeof import("./connection");
}

/** The built-in driver for MySQL and MariaDB, on top of mysql2. */
export const mysqlDriver: Driver = {
  name: "mysql",
  accepts: (url) => MYSQL_URL.test(url),
  parseUrl: parseMysqlUrl,
  load: () => void loadConnection(),
  connect: (request) => loadConnection().MysqlConnection.open(request),
  classify: (error) => (isRefusedLogin(error) ? "refused" : classifyStatementError(error)),
  canShare(sql) {
    const { isData, changesSession } = factsOf(sql, "mysql");
    return isData && !changesSession;
  },
  precedesTransaction: (sql) => factsOf(sql, "mysql").firstControl?.kind === "set-transaction",
};
