import { getEventListeners } from "node:events";
import { describeDatabase, describeEachDatabase, sequence } from "../support/databases";
import { describeFaults, failure, times, usePools } from "../support/pools";
import { until } from "../support/wait";

const NASTY = ["it's \\' \\\\ \" --", "\\", "縗' or 1=1 -- ", "?; $1 \n\t\x1a"];

describeFaults("statements", (db, { pool, proxied, table, idOf, either, isRunning, logged }) => {
  test.each([
    [either("BEGIN", "START TRANSACTION"), "QUERY_TIMEOUT"],
    ["SAVEPOINT", "QUERY_TIMEOUT"],
    ["ROLLBACK", "mine"],
  ])("%s hangs: the slot is freed, and the first error is reported", async (step, code) => {
    const { proxy, pool } = await proxied({ maxSize: 1, validationTimeout: 300, queryTimeout: 1000 });
    proxy.swallow(step);
    const work = (tx) =>
      tx.transaction(() => Promise.reject(Object.assign(new Error("first"), { code: "mine" })));
    expect(await failure(pool.transaction(work))).toMatchObject({ code });
    await pool.query("select 1");
    expect(pool.getStats()).toMatchObject({ size: 1, created: 2 });
  });

  test.each([either("BEGIN", "START TRANSACTION"), "ROLLBACK"])(
    "%s breaks the connection: the slot is freed",
    async (step) => {
      const { proxy, pool } = await proxied({ maxSize: 1 });
      proxy.dropReplyTo(step);
      const work = (tx) => tx.query("select 1").then(() => Promise.reject(new Error("first")));
      const error = await failure(pool.transaction(work));
      expect(error.message === "first").toBe(step === "ROLLBACK");
      await pool.query("select 1");
    },
  );

  test("the BEGIN of autoCommit=false hangs: the slot is freed", async () => {
    const { proxy, pool } = await proxied({
      maxSize: 1,
      autoCommit: false,
      validationTimeout: 300,
      queryTimeout: 500,
    });
    proxy.swallow(either("BEGIN", "START TRANSACTION"));
    expect(await failure(pool.withConnection((connection) => connection.query("select 1")))).toMatchObject({
      code: "QUERY_TIMEOUT",
    });
    await pool.query("select 1");
  });

  test("the rollback on return hangs: close() still resolves", async () => {
    const { proxy, pool } = await proxied({ maxSize: 1, validationTimeout: 300 });
    const connection = await pool.getConnection();
    await connection.query("begin");
    proxy.blackHole();
    await connection.close();
    expect(pool.getSize()).toBe(0);
  });

  test("timeouts and aborts on a full pool are cancelled on the server, and keep their connections", async () => {
    const { proxy, pool } = await proxied({ maxSize: 4 });
    await pool.init(4);
    const sessions = await db.sessions();
    const controller = new AbortController();
    const options = [
      { timeout: 500 },
      { timeout: 500 },
      { signal: controller.signal },
      { signal: controller.signal },
    ];
    const errors = options.map((each) => failure(pool.query(db.sleep(60), [], each)));
    await until(() => pool.getCheckedOut() === 4);
    controller.abort("my reason");
    expect(await Promise.all(errors)).toMatchObject([
      { code: "QUERY_TIMEOUT" },
      { code: "QUERY_TIMEOUT" },
      "my reason",
      "my reason",
    ]);
    await until(() => pool.getFreeCount() === 4);
    await isRunning(0);
    await until(async () => (await db.sessions()).join() === sessions.join(), "the same sessions");
    // PostgreSQL's cancel sockets are no sessions.
    expect(proxy.counts.peakOpen).toBeLessThanOrEqual(either(8, 5));
  });

  test("many cancels at once all land, over a slow network too", async () => {
    const { proxy, pool } = await proxied({ maxSize: 30, validationTimeout: 20_000 });
    const controller = new AbortController();
    const calls = times(30, () => failure(pool.query(db.sleep(60), [], { signal: controller.signal })));
    await isRunning(30);
    proxy.delay({ traffic: 10 });
    controller.abort();
    await Promise.all(calls);
    await until(() => pool.getFreeCount() === 30);
    // A login for each would not fit in the time that a cancel has.
    if (db.name === "mariadb") expect(proxy.counts.accepted).toBeLessThan(35);
  });

  test("queryTimeout applies by default, and a call may lift it", async () => {
    const limited = pool({ queryTimeout: 100 });
    expect(await failure(limited.query(db.sleep(60)))).toMatchObject({ code: "QUERY_TIMEOUT" });
    await limited.query(db.sleep(0.2), [], { timeout: 0 });
  });

  test("a late cancel never hits the next statement", async () => {
    const { proxy, pool } = await proxied({ maxSize: 1 });
    await pool.init(1);
    proxy.delay({ connect: 200 });
    const late = failure(pool.query(db.sleep(0.1), [], { timeout: 20 }));
    const { rows } = await pool.query(db.sleep(0.4));
    expect(Object.values(rows[0])).toEqual([either("", 0)]);
    expect(await late).toMatchObject({ code: "QUERY_TIMEOUT" });
  });

  test("a cancel that cannot be delivered costs the connection", async () => {
    const { proxy, pool } = await proxied({ maxSize: 1, validationTimeout: 300 });
    const id = await idOf(pool);
    proxy.blackHole();
    expect(await failure(pool.query("select 1", [], { timeout: 50 }))).toMatchObject({
      code: "QUERY_TIMEOUT",
    });
    expect(await idOf(pool)).not.toBe(id);
  });

  test("a statement that is aborted while it queues is never sent", async () => {
    const { name, ids } = await table();
    await using connection = await pool().getConnection();
    const controller = new AbortController();
    const first = connection.query(db.sleep(0.05));
    const second = failure(
      connection.query(`insert into ${name} (id) values (1)`, [], { signal: controller.signal }),
    );
    controller.abort("stop");
    expect(await second).toBe("stop");
    await first;
    await connection.query("select 1");
    expect(await ids()).toEqual([]);
  });

  test.each(["aborted", "timed out"])(
    "a statement that is %s during its BEGIN is never sent",
    async (how) => {
      const { name, ids } = await table();
      const { proxy, pool } = await proxied({ autoCommit: false });
      await using connection = await pool.getConnection();
      proxy.delay({ traffic: 20 });
      const controller = new AbortController();
      const options = how === "aborted" ? { signal: controller.signal } : { timeout: 1 };
      const insert = failure(connection.query(`insert into ${name} (id) values (1)`, [], options));
      controller.abort();
      await insert;
      // The cancel may have hit the BEGIN.
      await connection.commit().catch(() => {});
      expect(await ids()).toEqual([]);
    },
  );

  test("a COMMIT that is aborted before its turn is never sent", async () => {
    await using connection = await pool().getConnection();
    const { name, ids } = await table();
    await connection.query("begin");
    await connection.query(`insert into ${name} (id) values (1)`);
    expect(await failure(connection.query("commit", [], { signal: AbortSignal.abort("stop") }))).toBe("stop");
    expect(await ids()).toEqual([]);
  });

  describe("on the driver's own object", () => {
    const endless = either(db.sleep(60), "select benchmark(1e10, md5('sleep'))");

    test.each(["close", "release"])("an endless one is cancelled at %s", async (end) => {
      const one = pool({ validationTimeout: 1000 });
      const connection = await one.getConnection();
      connection.getDelegateConnection().query(endless, () => {});
      await isRunning();
      await (end === "close" ? connection.close() : one.releaseForcibly());
      await until(async () => (await db.sessions()).length === 0);
    });

    test("a short one finishes before the connection is destroyed", async () => {
      const connection = await pool().getConnection();
      const done = jest.fn();
      connection.getDelegateConnection().query(db.sleep(0.7), (error) => done(error));
      await connection.close();
      expect(done.mock.calls).toEqual([[null]]);
    });
  });

  test("a migration changes a cached statement's result: it is prepared again", async () => {
    const { name } = await table(1);
    const one = pool({ maxSize: 1 });
    const sql = db.sql(`select * from ${name} where id = ?`);
    const prepared = () => one.withConnection((connection) => connection.prepare(sql).execute([1]));
    await prepared();
    await db.admin(`alter table ${name} add column a int`);
    expect((await prepared()).rows).toEqual([{ id: 1, n: 0, a: null }]);
    await Promise.all(times(5, () => one.query(sql, [1])));
    await db.admin(`alter table ${name} add column b int`);
    for (const { rows } of await Promise.all(times(5, () => one.query(sql, [1])))) {
      expect(rows).toEqual([{ id: 1, n: 0, a: null, b: null }]);
    }
  });

  test("a parameter stays text", async () => {
    const one = pool({ maxSize: 1 });
    await using connection = await one.getConnection();
    const select = db.sql(either("select ?::text as v", "select ? as v"));
    for (const mode of either(
      ["set client_encoding = 'UTF8'"],
      ["set sql_mode = ''", "set sql_mode = 'NO_BACKSLASH_ESCAPES'", "set sql_mode = ''", "set names gbk"],
    )) {
      await connection.query(mode);
      for (const v of NASTY) {
        expect((await connection.query(select, [v])).rows).toEqual([{ v }]);
        expect((await connection.prepare(select).execute([v])).rows).toEqual([{ v }]);
      }
    }
  });

  test("a schema and a pool name with quotes and line breaks stay text", async () => {
    const schema = `${db.user}"'\`;\nx`;
    const quoted = either(`"${schema.replace('"', '""')}"`, `\`${schema.replace("`", "``")}\``);
    await db.admin(
      either(`create schema ${quoted}`, `create database ${quoted}; grant all on ${quoted}.* to ${db.user}`),
    );
    try {
      const odd = pool({ name: 'a"\nb', schema, debug: true, reset: "always", maxSize: 1 });
      for (let i = 0; i < 2; i++) {
        expect(
          (await odd.query(either("select current_schema() as s", "select database() as s"))).rows,
        ).toEqual([{ s: schema }]);
      }
      expect(logged.join()).toContain('a"\\nb');
      expect(logged.join()).not.toContain("\n");
    } finally {
      await db.admin(`drop schema ${quoted}`);
    }
  });
});

describeEachDatabase("a pipelined batch behind a lock", (db) => {
  const { pool, proxied, table } = usePools(db, { pipeline: true, maxSize: 1 });

  if (db.name === "postgres")
    test("can have many cancels on one signal, as none leaves a listener", async () => {
      const { driverConnection } = (await pool().getConnection()).use();
      const { signal } = new AbortController();
      await driverConnection.cancel(signal);
      expect(getEventListeners(signal, "abort").length).toBe(0);
    });

  test("is stopped whole by a forced release", async () => {
    const { name } = await table(1);
    const { proxy, pool } = await proxied();
    const add = (n: number) => pool.query(db.sql(`update ${name} set n = n + ? where id = 1`), [n]);
    // A cancel must find the next statement waiting for the lock, not on its way there.
    proxy.delay({ connect: 10 });
    for (let i = 0; i < 3; i++) await add(0);
    await db.admin(`begin; update ${name} set n = 0`);
    try {
      const calls = times(3, () => failure(add(1)));
      await until(async () => (await db.running()).length > 0);
      await Promise.all([pool.releaseForcibly(), ...calls]);
      await until(async () => (await db.sessions()).length === 0);
    } finally {
      await db.admin("commit");
    }
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 0 }]);
  });
});

describeDatabase("postgres", "cached statements", (db) => {
  const { pool, table } = usePools(db);

  test("inside a transaction a stale one is not retried, and works the next time", async () => {
    const { name } = await table(1);
    const one = pool({ maxSize: 1 });
    const read = () => one.transaction((tx) => tx.prepare(`select * from ${name}`).execute());
    await read();
    await db.admin(`alter table ${name} add column a int`);
    expect(await failure(read())).toMatchObject({ code: "0A000" });
    expect((await read()).fields).toHaveLength(3);
  });

  test.each(["deallocate all", "do $$ begin execute 'deallocate all'; end $$"])(
    "the server forgets them by %s",
    async (sql) => {
      await using connection = await pool().getConnection();
      const statement = connection.prepare("select 1 as n");
      await statement.execute();
      await connection.query(sql);
      expect((await statement.execute()).rows).toEqual([{ n: 1 }]);
    },
  );

  test("the same error from inside a function is not retried", async () => {
    await using connection = await pool().getConnection();
    await connection.query(`create sequence runs;
      create function fails() returns int language plpgsql as $$ begin perform nextval('runs'); execute 'execute gone'; end $$`);
    expect(await failure(connection.prepare("select fails()").execute())).toMatchObject({ code: "26000" });
    expect((await connection.query("select last_value from runs")).rows).toEqual([{ last_value: "1" }]);
  });

  test("a parameter that cannot be serialised harms nothing", async () => {
    await using connection = await pool().getConnection();
    const statement = connection.prepare("select $1::json as v");
    const circular: Record<string, unknown> = {};
    circular.self = circular;
    await statement.execute([{}]);
    expect((await failure(statement.execute([circular]))).message).toMatch(/circular/);
    expect((await failure(statement.execute({ named: 1 }))).message).toMatch(/array/);
    expect((await statement.execute([{ a: 1 }])).rows).toEqual([{ v: { a: 1 } }]);
  });

  test("a raw COMMIT that the server would answer with ROLLBACK is an error", async () => {
    await using connection = await pool().getConnection();
    await connection.query("begin");
    await failure(connection.query("select 1/0"));
    expect(await failure(connection.query("commit"))).toMatchObject({
      code: "TRANSACTION_ROLLED_BACK",
      cause: { code: "22012" },
    });
    await connection.query("select 1");
  });

  test("a COMMIT that the server refuses gives the server's error", async () => {
    const one = pool({ maxSize: 1 });
    await one.query("create table late (id int unique deferrable initially deferred)");
    expect(
      await failure(one.transaction((tx) => tx.query("insert into late values (1), (1)"))),
    ).toMatchObject({ code: "23505" });
    await one.query("select 1");
    expect(one.getStats().created).toBe(1);
  });
});

describeDatabase("mariadb", "a server of its own", (db) => {
  const { pool } = usePools(db);

  test("caps prepared statements: the cache makes room", async () => {
    const { url, user, password } = await db.startServer({
      settings: { max_prepared_stmt_count: 3, autocommit: 0 },
    });
    await using connection = await pool({ url, user, password }).getConnection();
    for (const n of times(10, (n) => n)) {
      expect((await connection.prepare(`select ${n} as n`).execute()).rows).toEqual([{ n }]);
    }
    expect((await connection.query("select @@autocommit as a")).rows).toEqual([{ a: 1 }]);
  });

  test("DDL ends a transaction, and what follows is in a new one", async () => {
    const shop = pool();
    const work = async (tx) => {
      await tx.query("create table made (id int)");
      await tx.query("insert into made values (1)");
      await tx.query("create table made (id int)").catch(() => {});
      await tx.query("insert into made values (2)");
      throw new Error("undo");
    };
    expect((await failure(shop.transaction(work))).message).toBe("undo");
    expect(await db.admin("select id from made")).toEqual([{ id: 1 }]);
  });

  test("DDL that fails has committed, whatever words it holds", async () => {
    await db.admin("create table kept (id int)");
    await pool().transaction(async (tx) => {
      await tx.query("insert into kept values (1)");
      await failure(tx.query("drop table missing -- the temporary copy"));
    });
    expect(await db.admin("select id from kept")).toEqual([{ id: 1 }]);
  });

  test("a GBK connection keeps a parameter as text", async () => {
    const gbk = pool({ url: `${db.url}?characterEncoding=gbk`, reset: "always", maxSize: 1 });
    for (const v of NASTY) {
      expect((await gbk.query("select ? as v, @@character_set_client as c", [v])).rows).toEqual([
        { v, c: "gbk" },
      ]);
    }
  });
});

describeDatabase("mariadb", "statements", (db) => {
  const { pool, isRunning } = usePools(db, { maxSize: 1 });
  const endless = "benchmark(1e10, md5('sleep'))";

  describe("under NO_BACKSLASH_ESCAPES", () => {
    const initSql = "set sql_mode = 'NO_BACKSLASH_ESCAPES'";
    const values = [...NASTY, "a' , 7 as extra -- "];
    const echo = async (source) =>
      (await Promise.all(values.map((v) => source.query("select ? as v", [v])))).flatMap(({ rows }) => rows);
    beforeAll(() =>
      db.admin(`create procedure fails() begin set sql_mode = ''; signal sqlstate '45000'; end;
        create function sets_mode() returns int begin set sql_mode = ''; return 1; end`),
    );

    test.each(["call fails()", "select sets_mode()", "set statement sql_mode = '' for select 1"])(
      "a parameter stays text after %j",
      async (sql) => {
        const shop = pool({ initSql });
        // The second borrow follows a reset.
        for (let i = 0; i < 2; i++) {
          await using connection = await shop.getConnection();
          await connection.query(sql).catch(() => {});
          expect(await echo(connection)).toEqual(values.map((v) => ({ v })));
        }
      },
    );

    test("and behind such a statement in a batch", async () => {
      const shop = pool({ initSql, pipeline: true });
      for (let i = 0; i < 5; i++) {
        const [, rows] = await Promise.all([shop.query("select sets_mode()"), echo(shop)]);
        expect(rows).toEqual(values.map((v) => ({ v })));
      }
    });
  });

  test("a packet that is too large fails its own caller only", async () => {
    const shop = pool();
    const [{ most }] = await db.admin("select @@max_allowed_packet as most");
    const large = failure(shop.query("select length(?)", ["x".repeat(Number(most) + 100)]));
    expect((await shop.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
    await large;
    expect(shop.getStats().destroyed).toEqual({ lost: 1 });
  });

  test("cancels land after the login has changed to another user", async () => {
    const other = { user: `${db.user}_next`, password: "next" };
    await db.admin(
      `create user ${other.user} identified by 'next'; grant all on ${db.database}.* to ${other.user}`,
    );
    let login = { user: db.user, password: db.password };
    const shop = pool({ maxSize: 2, password: async () => login });
    const connections = [await shop.getConnection()];
    login = other;
    connections.push(await shop.getConnection());
    const controller = new AbortController();
    const calls = connections.map((each) =>
      failure(each.query(`select ${endless}`, [], { signal: controller.signal })),
    );
    await isRunning();
    controller.abort();
    await Promise.all(calls);
    for (const each of connections) expect((await each.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
    await db.admin(`drop user ${other.user}`);
  });

  test("a forced release stops a stream that is half read", async () => {
    const shop = pool();
    const connection = await shop.getConnection();
    await connection
      .stream(`select repeat('x', 200), if(seq = 500, benchmark(1e10, md5(seq)), 0) from ${sequence(500)} n`)
      .next();
    await shop.releaseForcibly();
    await until(async () => (await db.sessions()).length === 0);
  });
});
