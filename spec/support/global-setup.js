const { givenServer } = require("./given-server");
const { startMariaDb } = require("./mariadb-server");
const { startPostgres } = require("./postgres-server");
const { Sandbox } = require("./sandbox");
const { describeMissing, findTool, optionalTools } = require("./tools");

/** Starts the servers that spec files share, and tells the workers of them through the environment. */
module.exports = async function setUp() {
  const missing = Object.keys(optionalTools).filter((tool) => !findTool(tool));
  if (missing.length > 0 && process.env.DBPOOL_REQUIRE_ALL === "1") {
    throw new Error(`DBPOOL_REQUIRE_ALL is set, but ${missing.map(describeMissing).join("; ")}`);
  }
  for (const tool of missing) console.warn(`Skipping some specs: ${describeMissing(tool)}`);

  const givenPostgres = await givenServer("POSTGRES");
  const givenMysql = await givenServer("MYSQL");
  const [temp, postgres, mariadb] = await Promise.all([
    Sandbox.open("specs"),
    givenPostgres ?? startPostgres(),
    givenMysql ?? (missing.includes("mariadbd") ? undefined : startMariaDb()),
  ]);
  process.env.DBPOOL_TEST_TEMP = temp.dir;
  process.env.DBPOOL_TEST_SERVERS = JSON.stringify({ postgres, mariadb });
  globalThis.stopTestServers = () => Promise.all([temp.close(), postgres.stop(), mariadb?.stop()]);
};
