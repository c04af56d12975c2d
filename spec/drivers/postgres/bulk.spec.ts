import pg from "pg";
import { systemClock } from "../../../lib/clock";
import { runScript } from "../../support/child";
import { describeDatabase } from "../../support/databases";
import { failure, times, usePools } from "../../support/pools";
import { until } from "../../support/wait";

const MB = 1024 * 1024;

describeDatabase("postgres", "a failed executeBatch", (db) => {
  const { pool, table } = usePools(db);
  const circular = {};
  Object.assign(circular, { circular });

  test.each([
    ["a duplicate", [[1], [2], [1], [3]], 2],
    ["a bad value in the first row", [["one"], [2]], 0],
    ["a value that cannot be sent", [[1], [circular]], 1],
  ])("names the row of %s", async (_, rows, rowIndex) => {
    const { name } = await table();
    await using connection = await pool().getConnection();
    const error = await failure(
      connection.prepare(`insert into ${name} (id) values ($1)`).executeBatch(rows),
    );
    expect(error.rowIndex).toBe(rowIndex);
  });

  test("names no row for an error in the SQL", async () => {
    await using connection = await pool().getConnection();
    const error = await failure(connection.prepare("insert into missing values ($1)").executeBatch([[1]]));
    expect([error.code, error.rowIndex]).toEqual(["42P01", undefined]);
  });
});

describeDatabase("postgres", "a large result", (db) => {
  const { pool } = usePools(db);

  test("has pg's rows from the first to the last, whatever its columns are called", async () => {
    const names = [
      "__proto__",
      "constructor",
      "7",
      "twice",
      "twice",
      'a"b\\',
      "}; throw 1; //",
      "two\nlines\u2028",
    ];
    const columns = names.map((name, i) => `nullif(n % 9, ${i}) as ${pg.escapeIdentifier(name)}`);
    const sql = `select ${columns.join()} from generate_series(1, 5000) n`;
    await using connection = await pool().getConnection();
    const { rows } = await connection.query(sql);
    const plain = await connection.getDelegateConnection().query(sql);
    expect(JSON.stringify(rows)).toBe(JSON.stringify(plain.rows));
    expect(Object.getPrototypeOf(rows[4999])).toBe(Object.getPrototypeOf(rows[0]));
  });

  test("is read in a process that forbids code generation", async () => {
    const source = `new (require("dbpool").ConnectionPool)(${JSON.stringify(db.options())})
      .query("select generate_series(1, 5000) as n").then(({ rows }) => console.log(rows.at(-1).n));`;
    const { stdout } = await runScript(source, { nodeArgs: ["--disallow-code-generation-from-strings"] })
      .exited;
    expect(stdout).toBe("5000\n");
  });
});

describeDatabase("postgres", "a stream", (db) => {
  const { pool, proxied, table } = usePools(db, { maxSize: 1 });
  /** `small` short rows, and then `large` rows of 1 MB. */
  const rows = (small: number, large: number) =>
    `select n, repeat('x', case when n > ${small} then ${MB} else 1 end) as text
    from generate_series(1, ${small + large}) n`;

  /** Makes every fetch count as quick, however busy the machine is. */
  const stopClock = () => jest.spyOn(systemClock, "now").mockReturnValue(systemClock.now());
  afterEach(() => jest.restoreAllMocks());

  test("gives every row once and in order, in few round trips", async () => {
    const { proxy, pool: one } = await proxied();
    await using connection = await one.getConnection();
    const before = proxy.counts.roundTrips;
    const seen = [];
    stopClock();
    for await (const { n } of connection.stream(rows(20_000, 3))) seen.push(n);
    expect(seen).toEqual(times(20_003, (i) => i + 1));
    expect(proxy.counts.roundTrips - before).toBeLessThan(20_000 / 256 / 2);
  });

  test("fetches ahead from its second page on", async () => {
    await db.admin("create sequence fetched");
    const fetched = async () => (await db.admin("select last_value::int as n from fetched"))[0].n;
    await using connection = await pool().getConnection();
    stopClock();
    for await (const { n } of connection.stream(
      "select nextval('fetched')::int as n from generate_series(1, 9000)",
    )) {
      if (n === 256) expect(await fetched()).toBe(256);
      if (n === 257) await until(async () => (await fetched()) > 256 + 1024);
    }
  });

  test("does not fetch ahead after a slow fetch, so a break waits for nothing", async () => {
    await db.admin("create sequence slowly");
    await using connection = await pool().getConnection();
    const sql = "select nextval('slowly')::int as n, pg_sleep(0.001) from generate_series(1, 9000)";
    for await (const { n } of connection.stream(sql)) if (n === 257) break;
    expect(await db.admin("select last_value::int as n from slowly")).toEqual([{ n: 512 }]);
  });

  test.each([0, 3000])("holds few rows of 1 MB that follow %d small ones", async (small) => {
    let parsed = 0;
    const getTypeParser = (oid) => (oid === 23 ? (text) => (parsed = Number(text)) : String);
    await using connection = await pool({ types: { getTypeParser } }).getConnection();
    const isBlocked = "select from pg_stat_activity where wait_event = 'ClientWrite' and usename = ?";
    let mostAhead = 0;
    for await (const { n } of connection.stream(rows(small, 60))) {
      if (n === small + 1) await until(async () => (await db.admin(isBlocked, [db.user])).length > 0);
      if (n > small) mostAhead = Math.max(mostAhead, parsed - n);
    }
    expect(parsed).toBe(small + 60);
    expect(mostAhead).toBeLessThanOrEqual(2);
  });

  test.each([1, 256, 257, 3000, 3002])(
    "leaves the transaction usable after a break at row %d",
    async (last) => {
      const { name, ids } = await table();
      await pool().transaction(async (tx) => {
        await tx.query(`insert into ${name} values (1)`);
        for await (const { n } of tx.stream(rows(3000, 30))) if (n === last) break;
        await tx.query(`insert into ${name} values (2)`);
      });
      expect(await ids()).toEqual([1, 2]);
    },
  );

  test.each([
    ["the server", "select n, 1 / (2000 - n) from generate_series(1, 9000) n", "division by zero"],
    ["a type parser", "select generate_series(1, 9000) as n", "no such number"],
  ])("gives the rows before an error of %s, and then the error", async (source, sql, message) => {
    const parse = (text) => {
      if (text === "2000" && source !== "the server") throw new Error("no such number");
      return Number(text);
    };
    await using connection = await pool({ types: { getTypeParser: () => parse } }).getConnection();
    let last = 0;
    const readAll = async () => {
      for await (const { n } of connection.stream(sql)) last = n;
    };
    expect([(await failure(readAll())).message, last]).toEqual([message, 1999]);
    expect((await connection.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
  });
});
