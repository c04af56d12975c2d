/**
 * Matches the HikariCP DataSource properties that make up the server's address, such as `serverName` in
 * `dataSource.serverName`. The input must be in lower case, without `-` and `_`.
 */
export const ADDRESS_KEYS = /^(servernames?|port|portnumbers?|databasename|servicename|drivertype)$/;

const VENDORS = /postgres|mariadb|mysql|oracle|sqlserver|jtds|sqlite|h2|hsqldb|derby|db2|firebird|informix/i;

/**
 * Builds the JDBC URL that a Java DataSource class would connect to, or returns undefined for an unknown
 * class. `address` contains the class's properties under lower-case names, such as "servername".
 */
export function dataSourceUrl(className: string, address: ReadonlyMap<string, string>): string | undefined {
  const vendor = /pgjdbc|\.PG/.test(className) ? "postgres" : VENDORS.exec(className)?.[0].toLowerCase();
  if (vendor === undefined) return undefined;
  const list = (...keys: string[]): string[] =>
    keys.flatMap((key) => address.get(key)?.match(/[^\s,]+/g) ?? []);
  const ports = list("portnumber", "portnumbers", "port").filter((port) => port !== "0");
  const names = list("servername", "servernames");
  const hosts = (names.length > 0 ? names : ["localhost"]).map((name, i) => {
    const port = ports[i] ?? ports[0] ?? (vendor === "oracle" ? "1521" : undefined);
    return (/^[^[]*:.*:/.test(name) ? `[${name}]` : name) + (port === undefined ? "" : `:${port}`);
  });
  const database = address.get("databasename") ?? "";
  if (vendor === "oracle") {
    const service = address.get("servicename");
    return `jdbc:oracle:thin:@${service ? `//${hosts.join()}/${service}` : `${hosts.join()}:${database}`}`;
  }
  const scheme = vendor === "postgres" ? "postgresql" : vendor;
  return `jdbc:${scheme}://${hosts.join()}/${encodeURIComponent(Buffer.from(database).toString())}`;
}
