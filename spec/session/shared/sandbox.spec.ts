import { once } from "node:events";
import { createServer } from "node:http";
import { ConnectionPool } from "../../../lib";
import { describeDatabase, describeEachDatabase } from "../../support/databases";
import { describeFaults, failure, times, usePools } from "../../support/pools";

const REFUSED = { code: "CONFIG_INVALID" };

describeEachDatabase("a sandbox around each test of an HTTP service", (db) => {
  let pool, server, sandbox;
  const post = async (id) => {
    const response = await fetch(`http://127.0.0.1:${server.address().port}/${id}`, { method: "POST" });
    return response.status;
  };
  const ids = async () => (await pool.query("select id from orders order by id")).rows.map(({ id }) => id);

  beforeAll(async () => {
    await db.admin("create table orders (id int primary key)");
    pool = new ConnectionPool(db.options({ maxSize: 1 }));
    server = createServer((request, response) => {
      const insert = () =>
        pool.query(db.sql("insert into orders values (?)"), [Number(request.url.slice(1))]);
      pool.atomic(insert, { isolation: "serializable" }).then(
        () => response.writeHead(201).end(),
        () => response.writeHead(409).end(),
      );
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
  });
  afterAll(async () => {
    server.close().closeAllConnections();
    await pool.release();
    expect(await db.admin("select id from orders")).toEqual([]);
  });

  beforeEach(async () => {
    sandbox = await pool.sandbox();
  });
  afterEach(() => sandbox.close());

  test.each(["first", "second"])("the %s test starts empty, and sees what its requests wrote", async () => {
    expect(await ids()).toEqual([]);
    expect([await post(1), await post(1)]).toEqual([201, 409]);
    expect(await Promise.all([2, 3, 4].map(post))).toEqual([201, 201, 201]);
    expect(await ids()).toEqual([1, 2, 3, 4]);
  });
});

describeFaults("a sandbox", (db, { pool: makePool, table, either }) => {
  async function setUp(options = {}) {
    const { name, ids } = await table();
    const pool = makePool({ maxSize: 1, ...options });
    const insert = (id, source = pool) => source.query(`insert into ${name} (id) values (${id})`);
    const seen = async () =>
      (await pool.query(`select id from ${name} order by id`)).rows.map(({ id }) => id);
    return { pool, name, ids, insert, seen };
  }

  test("is not spoilt by a lone statement, batch or stream that fails", async () => {
    const { pool, name, insert, seen } = await setUp();
    const sandbox = await pool.sandbox();
    const outcomes = await Promise.allSettled([1, 1, 2].map((id) => insert(id)));
    expect(outcomes.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
    await pool.withConnection(async (connection) => {
      await failure(
        connection.prepare(db.sql(`insert into ${name} (id) values (?)`)).executeBatch([[3], [1]]),
      );
      const failsLate = either("select 1 / (20000 - n) from generate_series(1, 20000) n", "select nothing");
      await failure(
        (async () => {
          for await (const row of connection.stream(failsLate)) void row;
        })(),
      );
    });
    await pool.transaction((tx) => insert(4, tx));
    expect(await seen()).toEqual([1, 2, 4]);
    await sandbox.close();
  });

  test("takes in every borrow, applies no option, and leaves the pool as it was", async () => {
    const { pool, ids, insert, seen } = await setUp({ autoCommit: false });
    const opening = pool.sandbox();
    await insert(1);
    const sandbox = await opening;
    await pool.atomic(() => pool.outside(() => insert(2)));
    await pool.transaction((tx) => insert(3, tx), { readOnly: true, isolation: "serializable" });
    const kept = await pool.getConnection();
    await insert(4, kept);
    await kept.commit();
    expect(await seen()).toEqual([1, 2, 3, 4]);
    expect(await failure(pool.sandbox())).toMatchObject(REFUSED);

    await Promise.all(times(2, () => sandbox.close()));
    expect(await failure(insert(5, kept))).toMatchObject({ code: "TRANSACTION_ROLLED_BACK" });
    await insert(6);
    expect(await ids()).toEqual([6]);
  });

  test("fails, and does not lose the write in silence, at a rollback around outside", async () => {
    const { pool, insert, seen } = await setUp();
    const sandbox = await pool.sandbox();
    await failure(
      pool.atomic(() => pool.outside(() => insert(1)).then(() => Promise.reject(new Error("mine")))),
    );
    expect(await failure(seen())).toMatchObject({ code: "TRANSACTION_ROLLED_BACK" });
    await sandbox.close();
  });

  test("leaves validators and health checks outside", async () => {
    const { pool, name, insert } = await setUp({ maxSize: 2, minPool: 2 });
    const counts = [];
    pool.setValidator({
      isValid: async (connection) =>
        counts.push((await connection.query(`select id from ${name}`)).rowCount) > 0,
    });
    const sandbox = await pool.sandbox();
    await insert(1);
    await pool.init();
    counts.length = 0;
    expect(await pool.health(20_000)).toEqual({ status: "up" });
    expect(new Set(counts)).toEqual(new Set([0]));
    await sandbox.close();
  });
});

describeDatabase("mariadb", "a sandbox", (db) => {
  const { pool: makePool, table } = usePools(db, { maxSize: 1 });

  test("refuses what would commit it, but not a temporary table", async () => {
    const { name, ids } = await table();
    const pool = makePool();
    const sandbox = await pool.sandbox();
    await pool.query(`insert into ${name} (id) values (1)`);
    for (const sql of ["create table made (a int)", `truncate ${name}`, `lock tables ${name} write`]) {
      expect(await failure(pool.query(sql))).toMatchObject(REFUSED);
    }
    await pool.query("create temporary table scratch (a int)");
    await sandbox.close();
    expect(await ids()).toEqual([]);
  });

  test.each([
    ["commits", "commit"],
    ["commits_and_begins", "begin commit; start transaction; end"],
  ])(
    "is loud at its close after a procedure that %s, and keeps later work inside",
    async (procedure, body) => {
      const { name, ids } = await table();
      await db.admin(`create procedure ${procedure}() ${body}`);
      const pool = makePool();
      const sandbox = await pool.sandbox();
      await pool.query(`insert into ${name} (id) values (1)`);
      await pool.query(`call ${procedure}()`);
      await pool.query(`insert into ${name} (id) values (2)`);
      await expect(sandbox.close()).rejects.toThrow("may have been committed");
      expect([await ids(), pool.getCheckedOut()]).toEqual([[1], 0]);
    },
  );

  test.each([false, true])(
    "is loud after a write to a table without transactions (has failed: %s)",
    async (fails) => {
      await db.admin("create table if not exists plain (a int) engine MyISAM");
      const pool = makePool();
      const sandbox = await pool.sandbox();
      const insert = () => pool.query("insert into plain values (1)");
      if (fails)
        await failure(pool.transaction(() => insert().then(() => Promise.reject(new Error("mine")))));
      else await insert();
      await expect(sandbox.close()).rejects.toThrow("MyISAM");
    },
  );
});
