// Puts one ORM through the shared cases for `atomic` and `sandbox`, and prints the error of each case that fails.
import { createRequire } from "node:module";
import { ConnectionPool } from "dbpool";
import { asMysql2Pool } from "dbpool/mysql2";
import { asPgPool } from "dbpool/pg";

const { orm, driver, login, poolOptions, ormOptions, casesFile } = JSON.parse(process.argv[2]);
const cases = createRequire(import.meta.url)(casesFile);
const { open } = await import(`./${orm}.mjs`);

const quiet = { debug() {}, info() {}, warn() {}, error() {} };
const admin = new ConnectionPool(poolOptions);
const readIds = async (pool) =>
  (await pool.query("select id from items order by id")).rows.map(({ id }) => id);

/** The driver's own interface, as the second library. */
function onAdapter(pool) {
  const adapter = driver === "postgres" ? asPgPool(pool) : asMysql2Pool(pool).promise();
  const on = (target) => ({ insert: (id) => target.query(`insert into items values (${id})`) });
  async function transaction(work) {
    const client = await (adapter.connect?.() ?? adapter.getConnection());
    await client.query("begin");
    await work(on(client));
    await client.query("commit");
    client.release();
  }
  return { ...on(adapter), ids: () => readIds(pool), transaction };
}

const failures = {};
for (const [title, run] of Object.entries(cases)) {
  await admin.query("delete from items");
  // A new instance each time, so that the ORM's first query is made inside the case.
  const pool = new ConnectionPool({ ...poolOptions, maxSize: 1, connectionTimeout: 10_000 });
  pool.setLog(quiet);
  const { items, close } = await open({ driver, login, options: ormOptions, pool });
  const given = { pool, library: items, other: onAdapter(pool), stored: () => readIds(admin) };
  failures[title] = await run(given).then(
    () => null,
    (error) => error.stack,
  );
  await close();
  await pool.release(0);
}
console.log(JSON.stringify(failures));
