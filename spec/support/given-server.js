/**
 * The server that DBPOOL_TEST_POSTGRES_URL or DBPOOL_TEST_MYSQL_URL names, or undefined if that is not set.
 * The URL holds a login that may create users and databases: `scheme://user:password@host:port/database`.
 */
async function givenServer(kind) {
  const variable = `DBPOOL_TEST_${kind}_URL`;
  const text = process.env[variable]?.replace(/^jdbc:/, "");
  if (!text) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.username || !url.hostname || url.pathname.length < 2 || url.search) {
    throw new Error(`${variable} must be scheme://user:password@host:port/database, with no parameters`);
  }
  const login = {
    host: url.hostname,
    port: Number(url.port || (kind === "MYSQL" ? 3306 : 5432)),
    user: decodeURIComponent(url.username),
    password: decodeURIComponent(url.password),
    database: decodeURIComponent(url.pathname.slice(1)),
  };
  // Log in once, so that a wrong URL gives one error instead of one in every spec.
  const version = await (kind === "MYSQL" ? mysqlVersion : postgresVersion)(login).catch((error) => {
    throw new Error(`The server of ${variable} cannot be used: ${error.message}`);
  });
  return { ...login, isOraclesMysql: kind === "MYSQL" && !version.includes("MariaDB"), stop() {} };
}

async function postgresVersion(login) {
  const client = new (require("pg").Client)({ ...login, ssl: false });
  await client.connect();
  return (await client.query("select version()").finally(() => client.end())).rows[0].version;
}

async function mysqlVersion(login) {
  const connection = await require("mysql2/promise").createConnection(login);
  return (await connection.query("select version() as version").finally(() => connection.end()))[0][0]
    .version;
}

module.exports = { givenServer };
