// Tries one pool of one connection with default settings, and prints what it did. See comparison.spec.ts.
import { createRequire } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import mysql from "mysql2/promise";
import pg from "pg";
import postgres from "postgres";

const { ConnectionPool } = createRequire(import.meta.url)("../../dist");
const [name, url] = process.argv.slice(2);
const isMysql = url.startsWith("mysql:");

/** `borrow` runs a statement on a borrowed connection and returns that. `timed` runs one with a limit of a second. */
const contestants = {
  dbpool() {
    const pool = new ConnectionPool({ url, maxSize: 1 });
    return {
      borrow: (sql) => pool.withConnection(async (connection) => (await connection.query(sql)).rows),
      timed: (sql) => pool.query(sql, [], { timeout: 1000 }),
    };
  },
  "pg.Pool"() {
    const pool = new pg.Pool({ connectionString: url, max: 1 });
    return {
      async borrow(sql) {
        const client = await pool.connect();
        return (await client.query(sql).finally(() => client.release())).rows;
      },
      timed: (text) => pool.query({ text, query_timeout: 1000 }),
    };
  },
  "postgres.js"() {
    const sql = postgres(url, { max: 1, onnotice() {} });
    return {
      async borrow(text) {
        const reserved = await sql.reserve();
        return reserved.unsafe(text).finally(() => reserved.release());
      },
      timed: (text) => postgres(url, { max: 1, query_timeout: 1 }).unsafe(text),
    };
  },
  mysql2() {
    const pool = mysql.createPool({ uri: url, connectionLimit: 1 });
    return {
      async borrow(sql) {
        const connection = await pool.getConnection();
        return (await connection.query(sql).finally(() => connection.release()))[0];
      },
      timed: (sql) => pool.query({ sql, timeout: 1000 }),
    };
  },
};

const pool = contestants[name]();
const observer = contestants[isMysql ? "mysql2" : "pg.Pool"]();

await pool.borrow("delete from entries");
await pool.borrow("begin");
await pool.borrow("insert into entries values (1)");
const rollsBack = (await observer.borrow("select * from entries")).length === 1;
await pool.borrow("rollback");

await pool.borrow(isMysql ? "set time_zone = '+09:00'" : "set timezone = 'Asia/Tokyo'");
const [{ zone }] = await pool.borrow(
  `select ${isMysql ? "@@time_zone" : "current_setting('timezone')"} as zone`,
);
const resets = !/Tokyo|09:00/.test(zone);

// A statement that is not cancelled is still running three seconds after its timeout.
await pool.timed(`select ${isMysql ? "sleep" : "pg_sleep"}(20)`).catch(() => {});
const running = isMysql
  ? "select 1 from information_schema.processlist where info like 'select sleep%'"
  : "select 1 from pg_stat_activity where usename = user and state = 'active' and query like 'select pg_sleep%'";
let cancels = false;
for (let tries = 0; tries < 30 && !cancels; tries++) {
  await sleep(100);
  cancels = (await observer.borrow(running)).length === 0;
}

process.stdout.write(JSON.stringify({ rollsBack, resets, cancels }), () => process.exit());
