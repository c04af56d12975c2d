import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeEachDatabase } from "../support/databases";
import { failure, times, usePools } from "../support/pools";
import { until } from "../support/wait";

describeEachDatabase("pipeline=true", (db) => {
  const { pool, proxied, table, either, isRunning } = usePools(db, { pipeline: true });
  const echo = db.sql(either("select ?::int as n", "select ? as n"));

  /** Runs calls together, and gives how many borrows they took. */
  async function borrowsFor(source, calls: () => Promise<unknown>[]) {
    const before = source.getRequestCount();
    await Promise.allSettled(calls());
    return source.getRequestCount() - before;
  }
  /** A statement shares only once it is known to be quick, which a busy machine may take a few tries to see. */
  const learn = (source, sql: string, params?: unknown[]) =>
    until(async () => (await borrowsFor(source, () => times(4, () => source.query(sql, params)))) === 1);

  test("calls of one turn share a borrow, up to a bounded depth, and each has its own result", async () => {
    const shared = pool();
    await learn(shared, echo, [0]);
    const calls = times(100, (n) => shared.query(echo, [n]));
    expect(await borrowsFor(shared, () => calls)).toBeLessThanOrEqual(4);
    expect((await Promise.all(calls)).map(({ rows }) => rows[0].n)).toEqual(times(100, (n) => n));
    await learn(shared, echo, [0]);
    expect(
      await borrowsFor(shared, () => times(1000, (n) => shared.query(echo, [n]))),
    ).toBeGreaterThanOrEqual(16);
  });

  test("a batch is one write", async () => {
    const one = pool({ maxSize: 1, recycleAfterRaw: true, reset: "never" });
    const raw = await one.withConnection((connection) => connection.getDelegateConnection());
    const socket = either(
      () => raw.connection.stream,
      () => raw.stream,
    )();
    await learn(one, echo, [0]);
    const writes = [jest.spyOn(socket, "_write"), jest.spyOn(socket, "_writev")];
    await Promise.all(times(20, (n) => one.query(echo, [n])));
    expect(writes.flatMap(({ mock }) => mock.calls)).toHaveLength(1);
  });

  test("one call's error is its own, and the others commit", async () => {
    const { name, ids } = await table();
    const shared = pool({ autoCommit: false });
    const insert = db.sql(`insert into ${name} (id) values (?)`);
    await learn(shared, insert, [0]);
    const unserialisable = { toPostgres: () => JSON.parse("{"), toSqlString: () => JSON.parse("{") };
    const outcomes = await Promise.allSettled(
      [1, 0, 2, unserialisable, 3].map((id) => shared.query(insert, [id])),
    );
    expect(outcomes.map(({ status }) => status[0]).join("")).toBe("frfrf");
    expect(await ids()).toEqual([0, 1, 2, 3]);
  });

  test("a statement that fails to parse gives each caller that error", async () => {
    const shared = pool({ maxSize: 1 });
    const sql = db.sql("select nothing_here + ?");
    await learn(shared, sql, [1]);
    for (const error of await Promise.all(times(5, () => failure(shared.query(sql, [1]))))) {
      expect(error.message).toMatch(/nothing_here/);
    }
  });

  test("nothing is sent behind a slow statement, known or new", async () => {
    const shared = pool();
    await learn(shared, echo, [0]);
    const slow = times(2, () => failure(shared.query(db.sleep(60))));
    await Promise.all(times(50, (n) => shared.query(echo, [n])));
    await isRunning(2);
    await Promise.all(times(50, (n) => shared.query(echo, [n])));
    await shared.query(db.sleep(0.2));
    expect(await borrowsFor(shared, () => times(3, () => shared.query(db.sleep(0.2))))).toBe(3);
    await shared.releaseForcibly();
    await Promise.all(slow);
  });

  test("one connection runs calls in the order in which they were made", async () => {
    const { name, ids } = await table();
    const one = pool({ maxSize: 1 });
    const insert = db.sql(`insert into ${name} (id) values (?)`);
    const count = `select count(*) as n from ${name}`;
    await learn(one, insert, [0]);
    await learn(one, count);
    await Promise.all([one.query(insert, [1]), one.query(`truncate table ${name}`), one.query(insert, [2])]);
    expect(await ids()).toEqual([2]);

    const clear = () => one.withConnection((connection) => connection.query(`delete from ${name}`));
    await Promise.all([one.query(insert, [3]), clear(), one.query(insert, [4])]);
    expect(await ids()).toEqual([4]);

    const [before, , after] = await Promise.all([one.query(count), one.query(insert, [5]), one.query(count)]);
    expect([before, after].map(({ rows }) => Number(rows[0].n))).toEqual([1, 2]);
  });

  test("statements that are slow only together are spread over the connections", async () => {
    const shared = pool();
    const sql = db.sleep(0.02);
    await until(async () => (await borrowsFor(shared, () => times(12, () => shared.query(sql)))) === 6);
  });

  test.each(["suspend", "releaseAsync"])("a call cannot join a batch after %s()", async (stop) => {
    const shared = pool();
    await learn(shared, echo, [0]);
    await until(() => shared.getCheckedOut() === 0);
    const early = shared.query(echo, [1]);
    shared[stop]();
    const late = failure(shared.query(echo, [2]));
    await early;
    await shared.release();
    expect(await late).toMatchObject({ code: "POOL_RELEASED" });
  });

  test.each([
    ["BEGIN", "begin", undefined],
    ["SET", either("set timezone = 'Asia/Tokyo'", "set time_zone = '+09:00'"), undefined],
    ["a hidden change", either("select set_config('a.b', 'c', false)", "select @a := 1"), undefined],
    ["two statements", "select 1; select 2", undefined],
    ["a timeout", "select 1", { timeout: 10_000 }],
    ["a signal", "select 1", { signal: new AbortController().signal }],
  ])("%s never shares", async (_, sql, options) => {
    const shared = pool();
    await learn(shared, "select 1");
    for (let round = 0; round < 2; round++) {
      expect(await borrowsFor(shared, () => times(3, () => shared.query(sql, [], options)))).toBe(3);
    }
  });

  test("an adapter's pool.query shares too", async () => {
    const shared = pool();
    const adapter = either(asPgPool, (each) => asMysql2Pool(each).promise())(shared);
    await learn(shared, echo, [0]);
    let calls;
    expect(await borrowsFor(shared, () => (calls = times(20, (n) => adapter.query(echo, [n]))))).toBe(1);
    const results = await Promise.all(calls);
    expect(results.map((result) => (result.rows ?? result[0])[0].n)).toEqual(times(20, (n) => n));
  });

  test.each([
    "update T set n = n where id = 1",
    "select * from T where id = 1 for update",
    "select touch_T()",
  ])("a plain read never waits behind %j", async (template) => {
    const { name } = await table(1);
    const sql = template.replace("T", name);
    const touch = `update ${name} set n = n + 1`;
    await db.admin(
      either(
        `create function touch_${name}() returns int language sql as '${touch} returning 1'`,
        `create function touch_${name}() returns int deterministic begin ${touch}; return 1; end`,
      ),
    );
    const shared = pool();
    await learn(shared, echo, [0]);
    await learn(shared, sql);
    await db.admin(`begin; ${touch}`);
    const blocked = shared.query(sql);
    try {
      expect((await shared.query(echo, [7])).rows).toEqual([{ n: 7 }]);
    } finally {
      await db.admin("commit");
    }
    await blocked;
  });

  test("under queryTimeout it shares, and the rest of a batch that is given up is told so", async () => {
    const { name } = await table(1, 2);
    const { proxy, pool } = await proxied({ queryTimeout: 1000, maxSize: 1 });
    const add = db.sql(`update ${name} set n = n + ? where id = ?`);
    await learn(pool, add, [0, 1]);
    // A cancel must find the next statement waiting for the lock, not on its way there.
    proxy.delay({ connect: 10 });
    await db.admin(`begin; update ${name} set n = 0 where id = 1`);
    try {
      const first = pool.query(add, [1, 2]);
      const [slow, behind] = await Promise.all(times(2, () => failure(pool.query(add, [1, 1]))));
      expect((await first).rowCount).toBe(1);
      expect(slow).toMatchObject({ code: "QUERY_TIMEOUT", message: expect.stringContaining("cancelled") });
      expect(behind).toMatchObject({
        code: "QUERY_TIMEOUT",
        message: expect.stringContaining("group was given up"),
      });
      await until(async () => (await db.running()).length === 0);
    } finally {
      await db.admin("commit");
    }
    expect((await pool.query(`select n from ${name} order by id`)).rows).toEqual([{ n: 0 }, { n: 1 }]);
  });

  test("borrowers are not starved by a flood, and can stream afterwards", async () => {
    const one = pool({ maxSize: 1 });
    let isOver = false;
    const flood = times(100, async () => {
      while (!isOver) await one.query(echo, [1]);
    });
    for (let i = 0; i < 5; i++) {
      await using connection = await one.getConnection(5000);
      for await (const row of connection.stream(echo, [i])) expect(row).toEqual({ n: i });
    }
    isOver = true;
    await Promise.all(flood);
  });

  test("a lost connection fails its whole batch, and nothing is sent again", async () => {
    const { name } = await table(1);
    const { proxy, pool } = await proxied({ maxSize: 1 });
    const update = `update ${name} set n = n + 1`;
    await learn(pool, update);
    await db.admin(`update ${name} set n = 0`);
    proxy.swallow("n + 1");
    const calls = times(5, () => failure(pool.query(update)));
    await until(() => pool.getCheckedOut() === 1);
    proxy.resetAll();
    await Promise.all(calls);
    await pool.query("select 1");
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 0 }]);
  });

  test("a call that joins a waiting batch has its own deadline", async () => {
    const one = pool({ maxSize: 1, connectionTimeout: 1000 });
    await learn(one, echo, [0]);
    const held = await one.getConnection();
    const early = failure(one.query(echo, [1]));
    await failure(one.getConnection(600));
    const late = one.query(echo, [2]);
    expect(await early).toMatchObject({ code: "POOL_TIMEOUT" });
    await held.close();
    expect((await late).rows).toEqual([{ n: 2 }]);
  });
});
