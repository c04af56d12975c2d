import { SlowStatements } from "../../lib/session/statements/slow-statements";
import { describeFaults, failure, times } from "../support/pools";

describeFaults("slowQueryThreshold", (db, { pool: makePool, logged, either }) => {
  const sleep = either("pg_sleep", "sleep");
  const slowLines = () => logged.filter((line) => line.includes("a statement took"));

  test("logs and lists a slow statement, without its literals and parameters", async () => {
    const pool = makePool({ slowQueryThreshold: 40 });
    const quoted = either("$$hunter2$$", '"hunter2"');
    for (const seconds of [0.05, 0.1]) {
      await pool.query(
        db
          .sql(`select ${sleep}(${seconds}), ${quoted} as a, concat(?, '') /* hunter2 */`)
          .replace("$1", "$1::text"),
        ["hunter2"],
      );
    }
    const sql = `select ${sleep}(?), ? as a, concat(${either("$1::text", "?")}, ?)`;
    expect(slowLines().map((line) => line.replace(/\d+ ms/, "N ms"))).toEqual(
      times(2, () => `spec: a statement took N ms: ${sql}`),
    );
    const [entry, ...others] = pool.getStats().slowStatements!;
    expect([entry.sql, entry.count, others]).toEqual([sql, 2, []]);
    expect(entry.mean).toBeGreaterThan(70);
    expect(entry.max).toBeGreaterThan(Math.max(95, entry.mean));
  });

  test("counts a statement that fails", async () => {
    const pool = makePool({ slowQueryThreshold: 40, queryTimeout: 100 });
    await failure(pool.query(db.sleep(30)));
    await pool.release();
    expect(pool.getStats().slowStatements).toMatchObject([{ count: 1 }]);
  });

  test("does not count the wait for a connection, or for the statement ahead", async () => {
    const pool = makePool({ slowQueryThreshold: 900, maxSize: 1 });
    await Promise.all([
      pool.transaction((tx) => Promise.all([tx.query(db.sleep(1)), tx.query("select 1 as behind")])),
      pool.query("select 1 as waiting"),
    ]);
    expect(slowLines()).toEqual([expect.stringContaining("sleep")]);
  });

  test("is off by default", async () => {
    const pool = makePool();
    await pool.query(db.sleep(0.05));
    expect(slowLines()).toEqual([]);
    expect(pool.getStats()).not.toHaveProperty("slowStatements");
  });
});

test("the list keeps the slowest, the longest first, and has room for the newest", () => {
  const list = new SlowStatements();
  for (const time of [4000, 1000, 1000]) list.record("often", time);
  for (let time = 1; time <= 1000; time++) list.record(`once ${time}`, time);
  list.record("newest", 5);
  expect(list.snapshot()[0]).toEqual({ sql: "often", count: 3, mean: 2000, max: 4000 });
  expect(list.snapshot().map(({ max }) => max)).toEqual([4000, ...times(48, (i) => 1000 - i), 5]);
});
