import dns from "node:dns";
import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import Cursor from "pg-cursor";
import { ConnectionPoolManager } from "../../lib";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { createCertificates } from "../support/certificates";
import { runScript } from "../support/child";
import { describeEachDatabase } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { failure, times, usePools } from "../support/pools";
import { tempDir } from "../support/temp";
import { until } from "../support/wait";
import { CLOSED, observe, outlivesALostStatement, rowsOf, silenceCheck } from "./silence-support";

describeEachDatabase("silenceCheck ends", (db) => {
  const { proxied, table, isRunning, either } = usePools(db, { silenceCheck });

  test.each([false, true])("lost statements, and the pool serves again (pipeline=%s)", async (pipeline) => {
    const { proxy, pool } = await proxied({ maxSize: 4, pipeline, validationInterval: 60_000 });
    await pool.init(4);
    const connections = await Promise.all(times(4, () => pool.getConnection()));
    proxy.blackHole();
    const calls = connections.map((connection) => failure(connection.query("select 1")));
    for (const error of await Promise.all(calls)) expect(error).toMatchObject(CLOSED);
    for (const connection of connections) await connection.close();
    expect((await pool.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
  });

  test("each statement of a lost batch", async () => {
    const { proxy, pool } = await proxied({ maxSize: 1, pipeline: true });
    await pool.query("select 1");
    proxy.swallow("select 1");
    const errors = await Promise.all(times(3, () => failure(pool.query("select 1"))));
    for (const error of errors) expect(error).toMatchObject(CLOSED);
  });

  test("a lost statement when the pool's idle connections are cut off too", async () => {
    const { proxy, pool } = await proxied();
    await pool.init(3);
    await using connection = await pool.getConnection();
    proxy.blackHole();
    expect(await failure(connection.query("select 1"))).toMatchObject(CLOSED);
  });

  test("a lost statement of the user's own driver, whose inspect expects a new connection", async () => {
    const real = (await proxied()).pool.setup.driver;
    const askedAfterSetUp: boolean[] = [];
    const connect = async (request) => {
      const inner = await real.connect(request);
      let isSetUp = false;
      const own = {
        inner,
        isIdentified: undefined,
        setUp: undefined,
        initialize: (baseline) => ((isSetUp = true), inner.initialize(baseline)),
        inspect: (others) => (
          askedAfterSetUp.push(isSetUp),
          inner.inspect(others.map((other) => other.inner))
        ),
        terminate: (other) => inner.terminate?.(other.inner),
      };
      const inherited = (key) => (typeof inner[key] === "function" ? inner[key].bind(inner) : inner[key]);
      return new Proxy(own, { get: (_, key) => (key in own ? own[key] : inherited(key)) });
    };
    const { proxy, pool } = await proxied({ driver: { ...real, connect } });
    await pool.init(2);
    await outlivesALostStatement(proxy, pool);
    expect(new Set(askedAfterSetUp)).toEqual(new Set([false]));
  });

  test("a large lost request, once it has had a second for each KB", async () => {
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    proxy.blackHole();
    const start = performance.now();
    expect(await failure(connection.query(`select '${"x".repeat(2000)}'`))).toMatchObject(CLOSED);
    expect(performance.now() - start).toBeGreaterThan(2000);
  });

  test("a statement whose session is gone", async () => {
    const { proxy, pool } = await proxied();
    const call = failure(pool.query(db.sleep(60)));
    await isRunning();
    proxy.blackHole();
    await db.kill(
      (
        await db.admin(
          either(
            "select pid as id from pg_stat_activity where usename = ? and query like '%sleep%'",
            "select id from information_schema.processlist where user = ? and info like '%sleep%'",
          ),
          [db.user],
        )
      )[0].id,
    );
    expect((await call).message).toMatch(/no longer has its session/);
  });

  test("a COMMIT whose reply is lost, as COMMIT_UNKNOWN", async () => {
    const { name, ids } = await table();
    const { proxy, pool } = await proxied({ connectionTimeout: 600_000 });
    proxy.dropReplyTo("COMMIT", { then: "hang" });
    const error = await failure(pool.transaction((tx) => tx.query(`insert into ${name} (id) values (1)`)));
    expect(error).toMatchObject({ ...CLOSED, code: "COMMIT_UNKNOWN" });
    expect(await ids()).toEqual([1]);
  });

  test("the server's session too, so that its locks hold up nobody", async () => {
    const { name } = await table(1);
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    await connection.query("begin");
    await connection.query(`update ${name} set n = 1`);
    proxy.sever();
    const lost = failure(connection.query("select 1"));
    await pool.query(`update ${name} set n = n + 2`);
    expect(await lost).toMatchObject(CLOSED);
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 2 }]);
  });

  test("a statement that the server shows as running, blocked on its reply", async () => {
    const { name } = await table(1);
    const { proxy, pool } = await proxied();
    await db.admin(either(`begin; lock table ${name}`, `lock tables ${name} write`));
    const call = failure(pool.query(`${rowsOf(db, 500, 100_000)}, ${name}`));
    await until(async () => (await db.running()).some((sql) => sql.includes("repeat")));
    proxy.sever();
    await db.admin(either("commit", "unlock tables"));
    expect((await call).message).toMatch(/cannot deliver its reply/);
  });

  test("a stream, in the middle of its rows", async () => {
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    const rows = connection.stream(either(rowsOf(db, 600, 100_000), rowsOf(db, 100, 600_000)));
    await rows.next();
    proxy.blackHole();
    expect(await failure(Readable.from(rows).toArray())).toMatchObject(CLOSED);
  });

  test("an adapter's statement and its row events or cursor", async () => {
    const { proxy, pool } = await proxied();
    if (db.name === "postgres") {
      proxy.swallow("'lost'");
      expect(await failure(asPgPool(pool).query("select 'lost'"))).toMatchObject(CLOSED);
      const client = await asPgPool(pool).connect();
      const cursor = client.query(new Cursor(rowsOf(db, 10)));
      await cursor.read(1);
      proxy.blackHole();
      expect(await failure(cursor.read(1))).toMatchObject(CLOSED);
      client.release();
    } else {
      proxy.swallow("'lost'");
      expect(await failure(asMysql2Pool(pool).promise().execute("select 'lost'"))).toMatchObject(CLOSED);
      proxy.swallow("'lost'");
      expect(await failure(asMysql2Pool(pool).query("select 'lost'").stream().toArray())).toMatchObject(
        CLOSED,
      );
    }
  });

  describeWith("openssl")("over TLS", () => {
    test("a statement whose host's name has moved on, by asking at the old address", async () => {
      const certificates = createCertificates(tempDir());
      const login = { user: db.user, password: db.password, database: db.database };
      const server = await db.startServer({ ...login, tls: { ...certificates.server, required: true } });
      const { proxy } = await proxied();
      proxy.switchTo(server);
      const { pool } = await proxied({
        url: db.urlFor(proxy.port).replace(db.host, "localhost"),
        ssl: { ca: readFileSync(certificates.ca, "utf8") },
      });
      await using connection = await pool.getConnection();
      // A record of TLS takes longer than the check would.
      proxy.throttle(15_000);
      expect((await connection.query(rowsOf(db, 1, 20_000))).rowCount).toBe(1);
      await proxy.heal();
      proxy.blackHole();
      const lookup = jest
        .spyOn(dns, "lookup")
        .mockImplementation((...args) => args.at(-1)(new Error("no such name")));
      expect(await failure(connection.query("select 1").finally(() => lookup.mockRestore()))).toMatchObject(
        CLOSED,
      );
      await server.stop();
    }, 60_000);
  });
});

describeEachDatabase("silenceCheck", (db) => {
  const { proxied } = usePools(db, { silenceCheck });

  test("follows a reload, for a statement that already waits", async () => {
    const { proxy, pool: witness } = await proxied();
    const props = {
      shutdownHook: "false",
      "main.url": db.urlFor(proxy.port),
      "main.user": db.user,
      "main.password": db.password,
      "main.silenceCheck": "0",
    };
    const manager = ConnectionPoolManager.createInstance(props);
    try {
      const connection = await manager.getPool("main").getConnection();
      proxy.blackHole();
      const lost = failure(connection.query("select 1"));
      const call = observe(lost);
      await outlivesALostStatement(proxy, witness);
      expect(call.isSettled).toBe(false);
      props["main.silenceCheck"] = `${silenceCheck}ms`;
      await manager.reload();
      expect(await lost).toMatchObject(CLOSED);
      await connection.close();
    } finally {
      await manager.release();
    }
  });

  test("goes on while a release waits for a statement", async () => {
    const { proxy, pool } = await proxied();
    const connection = await pool.getConnection();
    proxy.blackHole();
    const lost = failure(connection.query("select 1").finally(() => connection.close()));
    await pool.release();
    expect(await lost).toMatchObject(CLOSED);
  });

  test("drops its extra connection at the end of a release", async () => {
    const { proxy, pool } = await proxied({ silenceCheck: 1000 });
    const connection = await pool.getConnection();
    proxy.blackHole();
    proxy.stall();
    observe(connection.query("select 1"));
    const connect = jest.spyOn(pool.setup.driver, "connect");
    const [{ signal }] = await until(() => connect.mock.calls[0]);
    connect.mockRestore();
    await pool.releaseForcibly();
    expect(signal.aborted).toBe(true);
  });

  test("keeps no process alive", async () => {
    const child = runScript(`
      const pool = new (require("dbpool").ConnectionPool)(${JSON.stringify(db.options({ silenceCheck: 40 }))});
      pool.query(${JSON.stringify(db.sleep(0.5))}).then(() => console.log("done"));`);
    expect(await child.exited).toMatchObject({ code: 0, stdout: "done\n" });
  });
});
