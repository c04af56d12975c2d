import type { Driver } from "../driver";
import { classifyStatementError } from "./errors";
import { isRefusedLogin } from "./login/login";
import { canShare, NEXT_TRANSACTION } from "./sql";
import { MYSQL_URL, parseMysqlUrl } from "./url/url";

export const mysqlDriver: Driver = {
  name: "mysql",
  accepts: (url) => MYSQL_URL.test(url),
  parseUrl: parseMysqlUrl,
  connect(request) {
    const { MysqlConnection } = require("./connection") as typeof import("./connection");
    return MysqlConnection.open(request);
  },
  classify: (error) => (isRefusedLogin(error) ? "refused" : classifyStatementError(error)),
  canShare,
  precedesTransaction: (sql) => NEXT_TRANSACTION.test(sql),
};
