import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { inspect } from "node:util";
import { drizzle } from "drizzle-orm/node-postgres";
import pg from "pg";
import Cursor from "pg-cursor";
import QueryStream from "pg-query-stream";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { runScript } from "../support/child";
import { describeDatabase } from "../support/databases";
import { until } from "../support/wait";
import { allReturned, calledBack, fixtures } from "./support";

const CLOSED = { code: "CONNECTION_CLOSED" };

describeDatabase("postgres", "asPgPool", (db) => {
  const { open, manage, proxy, ids, series, sleepStarts, sleepEnds } = fixtures(db);
  const adapt = (options = {}) => asPgPool(open(options));
  const idOf = async (target) => (await target.query(db.sessionIdSql)).rows[0].id;

  it("is a pg.Pool that shows no password and opens no connection of pg's own", async () => {
    const adapter = adapt({
      url: `postgres://${db.user}:${db.password}@${db.host}:${db.port}/${db.database}`,
    });
    const client = await adapter.connect();
    expect(adapter).toBeInstanceOf(pg.Pool);
    expect(adapter.options).toMatchObject({ host: db.host, port: db.port, user: db.user, max: 1 });
    for (const shown of [adapter, adapter.options, client]) {
      const text = inspect(shown, { depth: 20, showHidden: true }) + JSON.stringify(shown);
      expect(text).not.toContain(db.password);
    }
    expect(() => new pg.Client({ ...adapter.options })).toThrow("cannot open a connection");
  });

  it("names the mistake when it is given the wrong thing", () => {
    expect(() => asMysql2Pool(open())).toThrow('is for postgres; use asPgPool from "dbpool/pg"');
    for (const wrong of [undefined, "main", manage().manager]) {
      expect(() => asPgPool(wrong as never)).toThrow("takes a ConnectionPool");
    }
  });

  it("gives pg's own results and errors, in every form of query", async () => {
    const adapter = adapt({ maxSize: 2 });
    for (const target of [adapter, await adapter.connect()]) {
      const text = "select $1::int as n";
      const result = await target.query(text, [1]);
      expect(result).toBeInstanceOf(pg.Result);
      expect(result).toMatchObject({ command: "SELECT", rowCount: 1, rows: [{ n: 1 }] });
      expect((await target.query({ text, values: [2], rowMode: "array" })).rows).toEqual([[2]]);
      const types = { getTypeParser: () => (value) => `<${value}>` };
      expect((await target.query({ text, types }, [3])).rows).toEqual([{ n: "<3>" }]);
      expect((await target.query(Object.create({ text, values: [4] }))).rows).toEqual([{ n: 4 }]);
      expect(await target.query("select 1; select 2")).toHaveLength(2);
      expect(await calledBack((done) => target.query(text, [5], done))).toMatchObject([
        target === adapter ? undefined : null,
        { rows: [{ n: 5 }] },
      ]);
      expect(await calledBack((done) => target.query("nonsense", done))).toMatchObject([{ code: "42601" }]);
      await expect(target.query({ text: "select 1/0", rows: 5 })).rejects.toBeInstanceOf(pg.DatabaseError);
      await expect(target.query({} as never)).rejects.toThrow("must be a string");
    }
  });

  it.each([false, 0, "", null])("takes %j for no values, as pg does", async (none) => {
    const adapter = adapt();
    const [text, values] = ["select 1 as n", none as never];
    const results = [
      await adapter.query(text, values),
      await adapter.query({ text, values }),
      await adapter.query({ text: "select $1::int as n", values: [1] }, values),
      (await calledBack((done) => adapter.query(new pg.Query({ text, values }, done))))[1],
    ];
    expect(results).toMatchObject(Array(4).fill({ rows: [{ n: 1 }] }));
  });

  it("lets a pg.Query on the pool be awaited, or listened to", async () => {
    const adapter = adapt();
    const run = (sql: string) => adapter.query(new pg.Query(sql));
    expect(await Promise.resolve(run("select 1 as n"))).toMatchObject({ rows: [{ n: 1 }] });
    await expect(Promise.resolve(run("nonsense"))).rejects.toMatchObject({ code: "42601" });
    expect(await once(run("nonsense"), "error")).toMatchObject([{ code: "42601" }]);
  });

  it("gives an error to a callback that stands in the SQL's place", async () => {
    expect(await calledBack((done) => adapt().query(done as never))).toMatchObject([
      { code: "CONFIG_INVALID" },
    ]);
  });

  it.each([false, true])("applies its types to its own statements only (pipeline=%s)", async (pipeline) => {
    const pool = open({ pipeline });
    const adapter = asPgPool(pool, { types: { getTypeParser: () => (text) => `<${text}>` } });
    const sql = "select 1 as n";
    const results = await Promise.all([adapter.query(sql), pool.query(sql), asPgPool(pool).query(sql)]);
    expect(results.map(({ rows }) => rows[0].n)).toEqual(["<1>", 1, 1]);
    const client = await adapter.connect();
    expect((await client.query(sql)).rows).toEqual([{ n: "<1>" }]);
    expect(await client.query(new Cursor(sql)).read(2)).toEqual([{ n: "<1>" }]);
    expect(() => asPgPool(pool, { max: 3 } as never)).toThrow("set the pool's maxSize");
    expect(() => asPgPool(pool, { statement_timeout: 3 } as never)).toThrow("prop.statement_timeout");
  });

  it("lets a long write finish at end(), and then cuts off a borrower that does nothing", async () => {
    const pool = open({ maxSize: 2 });
    // As if this were the default.
    pool.engine.configure({ ...pool.engine.settings, releaseTimeout: 100 });
    const adapter = asPgPool(pool);
    await adapter.connect();
    const write = adapter.query("insert into items select 1 from pg_sleep(1)");
    await sleepStarts();
    await Promise.all([adapter.end(), write]);
    expect(await ids()).toEqual([1]);
  });

  it("lets a slow login, and a borrower that pauses between writes, finish at end()", async () => {
    const slowPassword = () => new Promise((resolve) => setTimeout(resolve, 1000, db.password));
    const pool = open({ password: slowPassword });
    pool.engine.configure({ ...pool.engine.settings, releaseTimeout: 400 });
    const adapter = asPgPool(pool);
    const write = async (client) => {
      for (let id = 0; id < 40; id++) {
        await client.query("insert into items values ($1)", [id]);
        await new Promise((resolve) => setTimeout(resolve, 25));
      }
      client.release();
    };
    await Promise.all([adapter.connect().then(write), adapter.end()]);
    expect(await ids()).toHaveLength(40);
  });

  it("ignores the values of an empty text, as pg does", async () => {
    expect((await adapt().query("", [1])).rows).toEqual([]);
  });

  it("lends by callback, and counts", async () => {
    const adapter = adapt();
    const counts = () => [adapter.totalCount, adapter.idleCount, adapter.waitingCount];
    const [error, client, done] = await calledBack((callback) => adapter.connect(callback));
    expect([error, done]).toEqual([undefined, client.release]);
    const waiting = adapter.connect();
    expect(counts()).toEqual([1, 0, 1]);
    done();
    (await waiting).release();
    expect(counts()).toEqual([1, 1, 0]);
    await calledBack((callback) => adapter.end(callback));
    expect(adapter.ended).toBe(true);
    const refused = await calledBack((callback) => adapter.connect(callback));
    expect(refused).toMatchObject([{ code: "POOL_RELEASED" }, undefined, expect.any(Function)]);
  });

  it("rolls back and resets on return, and a returned client reaches nothing", async () => {
    const adapter = adapt();
    const first = await adapter.connect();
    const id = first.processID;
    first.setTypeParser(23, () => "mine");
    expect((await first.query("select 1 as n")).rows).toEqual([{ n: "mine" }]);
    await first.query("set application_name = 'first'");
    await first.query("begin; insert into items values (1)");
    expect(first.getTransactionStatus()).toBe("T");
    first.release();

    const second = await adapter.connect();
    first.release(true);
    await expect(first.query("insert into items values (2)")).rejects.toMatchObject(CLOSED);
    await expect(first.query(new Cursor("select 1")).read(1)).rejects.toMatchObject(CLOSED);
    expect((await second.query("show application_name")).rows[0].application_name).not.toBe("first");
    expect((await second.query("select * from items")).rows).toEqual([]);
    second.release();
    expect(await idOf(adapter)).toBe(id);
  });

  it("destroys a client released with an error, and stops its statement", async () => {
    const pool = open();
    const adapter = asPgPool(pool);
    (await adapter.connect()).release(new Error("bad"));
    const busy = await adapter.connect();
    const sleeping = expect(busy.query(db.sleep(60))).rejects.toMatchObject(CLOSED);
    await sleepStarts();
    busy.release(true);
    await Promise.all([sleeping, sleepEnds(), allReturned(pool)]);
    expect(pool.getStats().destroyed).toEqual({ dirty: 2 });
  });

  it("lets statements sent before the release finish, in order", async () => {
    const client = await adapt().connect();
    const sent = ["begin", "insert into items values (1)", "commit"].map((sql) => client.query(sql));
    client.release();
    await Promise.all(sent);
    expect(await ids()).toEqual([1]);
  });

  it("cancels at queryTimeout and at query_timeout", async () => {
    const timedOut = { code: "QUERY_TIMEOUT" };
    await expect(adapt({ queryTimeout: 50 }).query(db.sleep(60))).rejects.toMatchObject(timedOut);
    await expect(adapt().query({ text: db.sleep(60), query_timeout: 50 })).rejects.toMatchObject(timedOut);
    await sleepEnds();
  });

  it("keeps a named statement working after a bad value and after a migration", async () => {
    const client = await adapt().connect();
    const named = { name: "all", text: "select * from shapes where $1::text is not null" };
    const circular: Record<string, unknown> = {};
    circular.self = circular;
    await client.query("create table shapes as select 1 as a");
    await client.query(named, ["x"]);
    await expect(client.query(named, [circular])).rejects.toThrow("circular");
    const [error] = await calledBack((done) => client.query(new pg.Query(named, [circular], done)));
    expect(error.message).toMatch("circular");
    await client.query("begin");
    expect((await client.query({ name: "all" } as never, ["x"])).rows).toEqual([{ a: 1 }]);
    await client.query("commit; alter table shapes add b int");
    expect((await client.query(named, ["x"])).rows).toEqual([{ a: 1, b: null }]);
  });

  it("keeps a name for its text, in a pg.Query too, and across a reset that drops statements", async () => {
    const adapter = adapt();
    const [name, text] = ["one", "select 1 as n"];
    const submit = (config) => calledBack((done) => adapter.query(new pg.Query(config, done)));
    const one = { rows: [{ n: 1 }] };
    await adapter.query({ name, text });
    expect(await adapter.query({ name, text: "" })).toMatchObject(one);
    expect(await submit({ name })).toMatchObject([null, one]);
    await submit({ name, text });
    await adapter.query("prepare other as select 2");
    expect(await submit({ name, text })).toMatchObject([null, one]);
  });

  it("refuses a statement's name that is no string, and keeps the connection usable", async () => {
    const adapter = adapt();
    const refused = adapter.query({ name: 42 as never, text: "select 1" });
    await expect(refused).rejects.toMatchObject({ code: "CONFIG_INVALID" });
    expect((await adapter.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
  });

  it("prepares nothing by name behind a transaction pooler", async () => {
    const text = "select count(*)::int as n from pg_prepared_statements";
    const adapter = adapt({ pooler: "transaction" });
    await calledBack((done) => adapter.query(new pg.Query({ name: "m", text }, done)));
    expect((await adapter.query({ name: "n", text })).rows).toEqual([{ n: 0 }]);
  });

  it("takes back a client whose BEGIN was refused, unless its borrower goes on", async () => {
    const pool = open();
    const adapter = asPgPool(pool).on("connect", (client) => void client.query("select 1"));
    const refused = drizzle({ client: adapter }).transaction(async () => {}, {
      isolationLevel: "none" as never,
    });
    await expect(refused).rejects.toMatchObject({ cause: { code: "42601" } });
    const client = await adapter.connect();
    await client.query("begin nonsense").catch(() => client.query("rollback"));
    await new Promise(setImmediate);
    expect((await client.query("select 1")).rowCount).toBe(1);
  });

  it("leaves a client with its borrower when a script that starts with BEGIN fails", async () => {
    const client = await adapt().connect();
    await expect(client.query("begin; select 1/0; commit")).rejects.toMatchObject({ code: "22012" });
    await new Promise(setImmediate);
    expect((await client.query("rollback")).command).toBe("ROLLBACK");
  });

  it("runs each callback in its caller's context", async () => {
    const storage = new AsyncLocalStorage<number>();
    const adapter = adapt();
    const seen = (call) => new Promise((resolve) => call(() => resolve(storage.getStore())));
    const visit = async () => {
      const stores = [await seen((done) => adapter.query("select 1", done))];
      stores.push(await seen((done) => adapter.connect((_error, _client, release) => (release(), done()))));
      const client = await adapter.connect();
      stores.push(await seen((done) => client.query("nonsense", done)));
      stores.push(await seen((done) => client.query(new pg.Query("select 1")).on("row", done)));
      stores.push(await seen((done) => client.query(new Cursor("select 1")).read(5, done)));
      client.release();
      return stores;
    };
    expect(await Promise.all([1, 2].map((n) => storage.run(n, visit)))).toEqual(
      [1, 2].map((n) => Array(5).fill(n)),
    );
  });

  describe("events", () => {
    it("announces a connection's life", async () => {
      const adapter = adapt();
      const heard: string[] = [];
      for (const event of ["connect", "acquire", "release", "error", "remove"] as const) {
        adapter.on(event, () => heard.push(event));
      }
      await idOf(adapter);
      await db.kill(await idOf(adapter));
      await until(() => heard.includes("remove"), "the removal");
      expect(heard).toEqual(["connect", "acquire", "release", "acquire", "release", "error", "remove"]);
    });

    it("repeats a connect listener whose work a reset undoes", async () => {
      const adapter = adapt().on("connect", (client) => void client.query("set application_name = 'mine'"));
      for (let i = 0; i < 3; i++) {
        expect((await adapter.query("show application_name")).rows).toEqual([{ application_name: "mine" }]);
      }
    });

    it("waits for an async connect listener, at every borrow", async () => {
      const adapter = adapt().on("connect", async (client) => {
        await db.running();
        await client.query("set application_name = 'mine'");
      });
      for (let i = 0; i < 3; i++) {
        expect((await adapter.query("show application_name")).rows).toEqual([{ application_name: "mine" }]);
      }
    });

    it("lends although a connect listener never ends", async () => {
      const adapter = adapt({ validationTimeout: 200 }).on("connect", () => new Promise(() => {}));
      for (let i = 0; i < 2; i++) expect((await adapter.query("select 1")).rowCount).toBe(1);
    });

    it("tells listeners that came after the borrow of an idle loss, as pg.Pool does", async () => {
      const { host, port, user, password, database } = db;
      const hear = async (source) => {
        const id = await idOf(source);
        const heard: unknown[] = [];
        source.on("error", (error, client) =>
          heard.push([error.code, error.client === client, client.processID === id, source.totalCount]),
        );
        source.on("remove", (client) => heard.push([client.processID === id, source.totalCount]));
        await db.kill(id);
        await until(() => heard.length >= 2, "both events");
        await source.end();
        return heard.slice(0, 2);
      };
      expect(await hear(adapt())).toEqual(await hear(new pg.Pool({ host, port, user, password, database })));
    });

    it("gives notices to the current borrower only", async () => {
      const adapter = adapt();
      const heard: string[] = [];
      for (const name of ["first", "second"]) {
        const client = await adapter.connect();
        client.on("notice", ({ message }) => heard.push(`${name}: ${message}`));
        await client.query(`do $$ begin raise notice '${name}'; end $$`);
        client.release();
      }
      expect(heard).toEqual(["first: first", "second: second"]);
    });

    it("tells a borrower of its loss, and needs no listener", async () => {
      const adapter = adapt({ maxSize: 2 });
      const [heard, unheard] = [await adapter.connect(), await adapter.connect()];
      const loss = once(heard, "error");
      for (const client of [heard, unheard]) await db.kill(client.processID);
      expect(await loss).toMatchObject([{ code: "57P01" }]);
      await expect(unheard.query("select 1")).rejects.toThrow();
    });

    it("keeps a process alive while it listens, and no longer", async () => {
      const script = runScript(
        `import { ConnectionPool } from "dbpool";
        import { asPgPool } from "dbpool/pg";
        const client = await asPgPool(new ConnectionPool(${JSON.stringify(db.options())})).connect();
        client.on("notification", ({ payload }) => (console.log(payload), client.release()));
        await client.query("listen news");
        console.log("listening");`,
        { esm: true },
      );
      await script.waitForLine("listening");
      await db.admin("notify news, 'hello'");
      expect(await script.exited).toMatchObject({ stdout: "listening\nhello\n", code: 0 });
    });
  });

  describe("cursors and streams", () => {
    it("reads a cursor in batches, and fails it with the server's error", async () => {
      const client = await adapt().connect();
      const cursor = client.query(new Cursor(series(3)));
      expect(await cursor.read(2)).toEqual([{ n: 1 }, { n: 2 }]);
      expect(await calledBack((done) => cursor.read(2, done))).toMatchObject([
        null,
        [{ n: 3 }],
        { command: "SELECT" },
      ]);
      expect(await cursor.read(2)).toEqual([]);
      const failing = client.query(new Cursor("select 1/0"));
      await expect(failing.read(1)).rejects.toMatchObject({ code: "22012" });
      await failing.close();
      expect((await client.query("select 1")).rowCount).toBe(1);
    });

    it("closes half-read and waiting ones at release, and tells their readers", async () => {
      const pool = open();
      const adapter = asPgPool(pool);
      const first = await adapter.connect();
      const cursors = [1, 2].map(() => first.query(new Cursor(series(1000))));
      await cursors[0].read(1);
      first.release();
      const second = await adapter.connect();
      for (const cursor of cursors) await expect(cursor.read(1)).rejects.toMatchObject(CLOSED);
      await cursors[0].close();
      const stream = second.query(new QueryStream(series(100_000)));
      await once(stream, "readable");
      second.release();
      await expect(stream.toArray()).rejects.toMatchObject(CLOSED);
      await idOf(adapter);
      expect(pool.getStats().created).toBe(1);
    });

    it("never sends one that was closed while it waited", async () => {
      const client = await adapt().connect();
      void client.query("select 1");
      await client.query(new Cursor(series(10))).close();
      expect((await client.query("select 1")).rowCount).toBe(1);
    });

    it("streams from the pool itself", async () => {
      const pool = open();
      expect(
        await asPgPool(pool)
          .query(new QueryStream(series(500)))
          .toArray(),
      ).toHaveLength(500);
      await allReturned(pool);
    });

    it("times the first row, not the reader", async () => {
      const client = await adapt({ queryTimeout: 1000 }).connect();
      const cursor = client.query(new Cursor(series(3)));
      await cursor.read(1);
      // Takes as long as the timeout.
      const slow = adapt({ queryTimeout: 1000 }).query(new Cursor(db.sleep(60)));
      await expect(slow.read(1)).rejects.toMatchObject({ code: "QUERY_TIMEOUT" });
      expect(await cursor.read(5)).toHaveLength(2);
      await sleepEnds();
    });

    it("frees the slot when the closing gets no answer", async () => {
      const relay = await proxy();
      const pool = open({ url: db.urlFor(relay.port), validationTimeout: 200 });
      const client = await asPgPool(pool).connect();
      await client.query(new Cursor(series(10))).read(1);
      relay.blackHole();
      client.release();
      await allReturned(pool);
      expect(pool.getStats().destroyed).toEqual({ lost: 1 });
    });

    it("frees the slot when one cannot be sent", async () => {
      const pool = open();
      await expect(asPgPool(pool).query(new Cursor(5)).read(1)).rejects.toThrow("must be a string");
      const broken = { submit: () => JSON.parse("{"), handleError: jest.fn() };
      asPgPool(pool).query(broken);
      await until(() => broken.handleError.mock.calls.length > 0, "the error");
      await allReturned(pool);
    });
  });
});
