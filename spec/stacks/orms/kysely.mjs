// Uses kyselyDialect with the features that only Kysely 0.29 has, and prints what it saw.
import { createRequire } from "node:module";
import { setTimeout as pause } from "node:timers/promises";
import { ConnectionPool } from "dbpool";

const { how, poolOptions, sleep } = JSON.parse(process.argv[2]);
const load = how === "require" ? createRequire(import.meta.url) : (name) => import(name);
const { Kysely, sql } = await load("kysely");
const { kyselyDialect } = await load("dbpool/kysely");

const [pool, observer] = [1, 2].map(
  () => new ConnectionPool({ ...poolOptions, maxSize: 1, connectionTimeout: 20_000 }),
);
pool.setLog({ debug() {}, info() {}, warn() {}, error() {} });
const db = new Kysely({ dialect: kyselyDialect(pool) });
const add = (on, name) => on.insertInto("items").values({ name }).executeTakeFirst();
const seen = { insertId: String((await add(db, "a")).insertId), names: [] };

const tx = await db.startTransaction().execute();
const saved = await tx.savepoint("before").execute();
await add(saved, "b");
await saved.rollbackToSavepoint("before").execute();
await add(tx, "c");
await tx.commit().execute();
for await (const { name } of db.selectFrom("items").select("name").orderBy("id").stream())
  seen.names.push(name);

const runningSql = sleep.includes("pg_")
  ? `select 1 from pg_stat_activity where state = 'active' and query = '${sleep}' and usename = user`
  : `select 1 from information_schema.processlist where info = '${sleep}'`;
async function untilRunning(count) {
  while ((await observer.query(runningSql)).rowCount !== count) await pause(10);
}

for (const inflightQueryAbortStrategy of ["cancel query", "kill session"]) {
  const controller = new AbortController();
  const query = sql.raw(sleep).execute(db, { signal: controller.signal, inflightQueryAbortStrategy });
  await untilRunning(1);
  controller.abort();
  const error = await query.catch(({ name }) => name);
  await untilRunning(0);
  await sql`select 1`.execute(db);
  seen[inflightQueryAbortStrategy] = { error, created: pool.getStats().created };
}
await db.destroy();
console.log(JSON.stringify(seen));
