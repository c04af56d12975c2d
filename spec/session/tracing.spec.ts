import { AsyncLocalStorage } from "node:async_hooks";
import { tracingChannel } from "node:diagnostics_channel";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeEachDatabase } from "../support/databases";
import { describeFaults, failure, times, usePools } from "../support/pools";
import { until } from "../support/wait";

const request = new AsyncLocalStorage<unknown>();
const EVENTS = ["start", "end", "error", "asyncStart", "asyncEnd"];

/** Gives a channel's calls in this test. Each has its events, and the requests in whose context they came. */
function useChannel(name: string) {
  const calls = new Map();
  const note = (event: string) => (message) => {
    if (!calls.has(message)) calls.set(message, { events: [], requests: new Set() });
    calls.get(message).events.push(event);
    calls.get(message).requests.add(request.getStore());
  };
  const subscribers = Object.fromEntries(EVENTS.map((event) => [event, note(event)])) as never;
  beforeEach(() => tracingChannel(name).subscribe(subscribers));
  afterEach(() => {
    tracingChannel(name).unsubscribe(subscribers);
    calls.clear();
  });
  return () =>
    Array.from(calls, ([message, { events, requests }]) => ({ ...message, events, requests: [...requests] }));
}

const SUCCESS = EVENTS.filter((event) => event !== "error");
const inRequests = (count: number, work: (id: number) => Promise<unknown>) =>
  Promise.all(times(count, (id) => request.run(id, work, id)));
const byRequest = (calls) => calls.toSorted((a, b) => a.requests[0] - b.requests[0]);

describeFaults("the tracing channels", (db, { pool: makePool, table, either }) => {
  const queries = useChannel("dbpool:query");
  const borrows = useChannel("dbpool:borrow");
  const adapt = (pool) => (db.name === "postgres" ? asPgPool(pool) : asMysql2Pool(pool).promise());

  const ways = {
    "pool.query": (pool, sql) => pool.query(sql),
    "a borrowed connection": (pool, sql) => pool.withConnection((connection) => connection.query(sql)),
    "a prepared statement": (pool, sql) =>
      pool.withConnection((connection) => connection.prepare(sql).execute()),
    "a transaction": (pool, sql) => pool.transaction((tx) => tx.query(sql)),
    "an adapter's pool": (pool, sql) => adapt(pool).query(sql),
    async "an adapter's connection"(pool, sql) {
      const connection = await adapt(pool)[either("connect", "getConnection")]();
      await connection.query(sql).finally(() => connection.release());
    },
  };

  test.each(Object.entries(ways))(
    "%s publishes one borrow and one query, as its caller",
    async (_way, run) => {
      const pool = makePool({ maxSize: 2 });
      await inRequests(12, (id) => run(pool, `select ${id}`));
      const common = (id: number) => ({ pool: "spec", events: SUCCESS, requests: [id] });
      expect(byRequest(borrows())).toMatchObject(times(12, common));
      expect(byRequest(queries())).toMatchObject(
        times(12, (id) => ({ ...common(id), driver: db.driver, sql: `select ${id}` })),
      );
    },
  );

  test.each(Object.entries(ways))("%s publishes the error that its caller gets", async (_way, run) => {
    const error = await request.run("a", () => failure(run(makePool(), "select missing")));
    expect(queries()).toMatchObject([{ events: EVENTS, requests: ["a"], error: { code: error.code } }]);
    expect(borrows()).toMatchObject([{ events: SUCCESS }]);
  });

  test("statements that queue on one connection keep their callers, and show no parameter", async () => {
    await makePool().withConnection((connection) =>
      inRequests(4, (id) => connection.query(db.sql(`select ${id} where 'a' = ?`), ["hunter2"])),
    );
    expect(queries()).toMatchObject(times(4, (id) => ({ requests: [id], batched: false })));
    expect(JSON.stringify(queries())).not.toContain("hunter2");
  });

  test("executeBatch publishes what it sends: a chunk on PostgreSQL, a row on MySQL", async () => {
    const sql = db.sql(`insert into ${(await table()).name} (id) values (?)`);
    await makePool().withConnection((connection) =>
      request.run("a", () => connection.prepare(sql).executeBatch([[1], [2], [3]])),
    );
    expect(queries()).toMatchObject(times(either(1, 3), () => ({ sql, events: SUCCESS, requests: ["a"] })));
  });

  test("a borrow says whether it waited, and why it failed", async () => {
    const pool = makePool({ maxSize: 1, validationInterval: 60_000 });
    for (const sql of ["select 1", "select 2"]) {
      await pool.query(sql);
      await until(() => pool.getFreeCount() === 1);
    }
    await pool.getConnection();
    expect(await request.run("a", () => pool.tryGetConnection(20))).toBeNull();
    await pool.releaseForcibly();
    await request.run("b", () => failure(pool.query("select 1")));
    await until(() => borrows().at(-1).events.includes("asyncEnd"));
    expect(borrows()).toMatchObject([
      ...[true, false, false].map((waited) => ({ waited, events: SUCCESS })),
      { waited: true, events: EVENTS, requests: ["a"], error: { code: "POOL_TIMEOUT" } },
      { events: EVENTS, requests: ["b"], error: { code: "POOL_RELEASED" } },
    ]);
  });

  test("a read on a replica is one borrow from the primary, and a query of the replica", async () => {
    const replica = makePool({ name: "replica", validationInterval: 60_000 });
    const pool = makePool({ replicas: [replica] });
    const read = () => pool.withConnection((connection) => connection.query("select 1"), { readOnly: true });
    for (const id of [0, 1]) await request.run(id, read);
    expect(borrows()).toMatchObject(times(2, (id) => ({ pool: "spec", waited: id === 0, requests: [id] })));
    expect(queries()).toMatchObject(times(2, (id) => ({ pool: "replica", requests: [id] })));
  });

  test("logins, checks and health publish nothing", async () => {
    const pool = makePool({ initSql: "select 1", validationInterval: 0 });
    expect(await pool.health(20_000)).toEqual({ status: "up" });
    expect(await pool.health(20_000)).toEqual({ status: "up" });
    expect([borrows(), queries()]).toEqual([[], []]);
  });
});

describeEachDatabase("the tracing channels in a batch", (db) => {
  const { pool: makePool, table } = usePools(db, { pipeline: true, maxSize: 1 });
  const queries = useChannel("dbpool:query");
  const borrows = useChannel("dbpool:borrow");

  test("each call has its own borrow, and its own result or error", async () => {
    const sql = db.sql(`insert into ${(await table(7)).name} (id) values (?)`);
    const pool = makePool();
    // A statement is sent with others only once it is known to be quick.
    let unusedId = 100;
    await until(async () => {
      await Promise.all(times(2, () => pool.query(sql, [unusedId++])));
      return queries().some(({ batched }) => batched);
    });
    const ofRequests = (calls) => calls().filter(({ requests }) => requests[0] !== undefined);
    await inRequests(40, (id) => pool.query(sql, [id]).catch(() => {}));
    expect(byRequest(ofRequests(borrows))).toMatchObject(
      times(40, (id) => ({ events: SUCCESS, requests: [id] })),
    );
    expect(byRequest(ofRequests(queries))).toMatchObject(
      times(40, (id) => ({
        requests: [id],
        ...(id === 7 ? { events: EVENTS } : { result: { rowCount: 1 } }),
      })),
    );
    expect(ofRequests(queries).filter(({ batched }) => batched).length).toBeGreaterThan(1);
  });

  test("each statement of a transaction is published as its caller's", async () => {
    await makePool().transaction((tx) => inRequests(5, (id) => tx.query(`select ${id} as id`)));
    const batched = db.name === "postgres";
    expect(queries()).toMatchObject(
      times(5, (id) => ({ batched, requests: [id], result: { rows: [{ id }] } })),
    );
  });
});
