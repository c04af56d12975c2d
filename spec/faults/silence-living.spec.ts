import { EventEmitter, once } from "node:events";
import Cursor from "pg-cursor";
import { serialize } from "pg-protocol";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeDatabase, describeEachDatabase, type TestDatabase } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { startFaultProxy } from "../support/fault-proxy";
import { startPgBouncer } from "../support/pgbouncer";
import { times, usePools } from "../support/pools";
import { until } from "../support/wait";
import { observe, outlivesALostStatement, outlivesQuestions, rowsOf, silenceCheck } from "./silence-support";

/** A lock that the admin session holds. */
async function holdLock(db: TestDatabase, table: string) {
  await db.admin("begin");
  await db.admin(`update ${table} set n = n + 1`);
  return () => db.admin("commit");
}

describeEachDatabase("silenceCheck spares", (db) => {
  const { proxied, table, isRunning, either } = usePools(db, { silenceCheck });

  test("a long statement, a lock wait, a batch behind it and an idle transaction", async () => {
    const { name } = await table(1);
    const { pool } = await proxied({ pipeline: true, maxSize: 4 });
    await pool.init(4);
    const update = `update ${name} set n = n + 1`;
    await using idle = await pool.getConnection();
    await idle.query("begin");
    await idle.query("select 1");
    const unlock = await holdLock(db, name);
    const long = observe(pool.query(db.sleep(60)));
    const waiting = pool.transaction((tx) => Promise.all(times(3, () => tx.query(update))));
    await outlivesQuestions().finally(unlock);
    await waiting;
    await idle.query("commit");
    expect(long.isSettled).toBe(false);
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 4 }]);
  });

  test("a slow upload, which the server shows as idle", async () => {
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    proxy.throttle(20_000);
    const upload = connection.query(`select length('${"x".repeat(500_000)}') as n`);
    await outlivesQuestions();
    await proxy.heal();
    expect((await upload).rows).toEqual([{ n: 500_000 }]);
  });

  test("a slow download, which the server has long finished", async () => {
    const { proxy, pool } = await proxied();
    await pool.init(2);
    proxy.throttle(20_000);
    const download = pool.query(rowsOf(db, 1, 500_000));
    await outlivesALostStatement(proxy, pool);
    await proxy.heal();
    expect((await download).rows[0].text).toHaveLength(500_000);
  });

  test.each([
    ["a few rows", 3, 1],
    ["more rows than the buffers hold", 600, 50_000],
  ])("a stream of %s that waits for its reader", async (_, count, width) => {
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    let read = 0;
    for await (const { text } of connection.stream(rowsOf(db, count, width))) {
      if (read === 0) await outlivesALostStatement(proxy, pool);
      read += text.length;
    }
    expect(read).toBe(count * width);
  });

  test("an adapter's cursor or row events that wait for their reader", async () => {
    const { proxy, pool } = await proxied();
    if (db.name === "postgres") {
      const client = await asPgPool(pool).connect();
      const cursor = client.query(new Cursor(rowsOf(db, 10)));
      await outlivesALostStatement(proxy, pool);
      await cursor.read(1);
      await outlivesALostStatement(proxy, pool);
      expect(await cursor.read(100)).toHaveLength(9);
      client.release();
    } else {
      const stream = asMysql2Pool(pool)
        .query(rowsOf(db, 600, 50_000))
        .stream();
      await once(stream, "readable");
      await outlivesALostStatement(proxy, pool);
      expect(await stream.toArray()).toHaveLength(600);
    }
  });

  test("a statement of a process that is blocked again and again", async () => {
    const { name } = await table(1);
    const { proxy, pool } = await proxied();
    const unlock = await holdLock(db, name);
    const waiting = pool.query(`update ${name} set n = n + 1`);
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, silenceCheck);
    const blocker = setInterval(block, 1);
    await until(() => proxy.counts.accepted >= 4, "three questions", 50_000).finally(() =>
      clearInterval(blocker),
    );
    await unlock();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 4 * silenceCheck);
    expect((await waiting).rowCount).toBe(1);
  }, 60_000);

  test("a statement when another server answers", async () => {
    const other = await db.startServer({ user: db.user, password: db.password, database: db.database });
    const { proxy, pool } = await proxied();
    const long = observe(pool.query(db.sleep(60)));
    await isRunning();
    proxy.switchTo(other);
    await outlivesQuestions();
    expect(long.isSettled).toBe(false);
    await other.stop();
  }, 60_000);

  test("the session that has a lost statement's id after a restart", async () => {
    const server = await db.startServer();
    const proxy = await startFaultProxy(server);
    const login = { user: server.user, password: server.password };
    const { pool } = await proxied({
      ...login,
      url: server.url.replace(`:${server.port}/`, `:${proxy.port}/`),
    });
    const { pool: others } = await proxied({ ...login, url: server.url, maxSize: 40, silenceCheck: 0 });
    try {
      await using connection = await pool.getConnection();
      const id = Number((await connection.query(db.sessionIdSql)).rows[0].id);
      proxy.blackHole();
      await server.restart();
      const heirs = await Promise.all(times(either(1, id + 1), () => others.getConnection()));
      const sleepers = heirs.map((heir) => observe(heir.query(db.sleep(60))));
      const controller = new AbortController();
      const lost = observe(connection.query("select 1", [], { signal: controller.signal }));
      // A restarted server cannot be told from another one, so its answers prove nothing.
      await outlivesQuestions();
      expect(lost.isSettled).toBe(false);
      controller.abort();
      await until(() => proxy.counts.open === 0, "the cancel to end");
      await others.query("select 1");
      expect(sleepers.filter(({ isSettled }) => isSettled)).toEqual([]);
    } finally {
      await Promise.all([pool.releaseForcibly(), others.releaseForcibly()]);
      await proxy.stop();
      await server.stop();
    }
  }, 60_000);

  test("a statement that the next login has no right to see", async () => {
    const user = `${db.user}_b`;
    await db.admin(
      either(
        `create role ${user} login password 'b'`,
        `create user ${user} identified by 'b'; grant select on ${db.database}.* to ${user}`,
      ),
    );
    let login = { user: db.user, password: db.password };
    const { pool } = await proxied({ password: () => login });
    const long = observe(pool.query(db.sleep(60)));
    await isRunning();
    login = { user, password: "b" };
    await outlivesQuestions().finally(() => db.admin(`drop user ${user}`));
    expect(long.isSettled).toBe(false);
  });
});

describeDatabase("mariadb", "silenceCheck spares", (db) => {
  const { proxied } = usePools(db, { silenceCheck });

  test("a statement behind a pooler, which greets with thread ids of its own", async () => {
    const real = (await proxied()).pool.setup.driver;
    const connect = async (request) => {
      const link = await real.connect(request);
      link.raw.threadId += 1_000_000;
      return link;
    };
    const { proxy, pool } = await proxied({ driver: { ...real, connect } });
    await pool.init(1);
    expect((await pool.query(db.sleep(1.5))).rowCount).toBe(1);
    expect(proxy.counts.accepted).toBe(1);
  });

  test("a statement when another server with the same host name and port answers", async () => {
    const login = { user: db.user, password: db.password, database: db.database };
    const twin = await db.startServer({ ...login, port: db.port, settings: { bind_address: "127.0.0.2" } });
    const { proxy, pool } = await proxied();
    await pool.init(1);
    const long = observe(pool.query(db.sleep(60)));
    proxy.switchTo({ host: "127.0.0.2", port: db.port });
    // One question may come from a session with the statement's own id.
    await outlivesQuestions(4);
    expect(long.isSettled).toBe(false);
    await twin.stop();
  }, 60_000);

  test("a routine that runs with its definer's rights", async () => {
    await db.admin("create procedure slow() sql security definer do sleep(60)");
    const { pool } = await proxied();
    await pool.init(1);
    const long = observe(pool.query("call slow()"));
    await outlivesQuestions();
    expect(long.isSettled).toBe(false);
  });
});

describeDatabase("postgres", "silenceCheck spares", (db) => {
  const { proxied, table } = usePools(db, { silenceCheck });

  test("a COPY that waits for its source", async () => {
    const { name, ids } = await table();
    const { pool } = await proxied();
    const client = await asPgPool(pool).connect();
    const copy = new EventEmitter();
    const text = `copy ${name} (id) from stdin`;
    client.query({
      text,
      submit: (connection) => connection.query(text),
      handleCopyInResponse: (connection) => copy.emit("ready", connection),
      handleCommandComplete() {},
      handleReadyForQuery: () => copy.emit("done"),
      handleError: (error) => copy.emit("error", error),
    });
    const [{ stream }] = await once(copy, "ready");
    const done = once(copy, "done");
    await outlivesQuestions();
    stream.write(Buffer.concat([serialize.copyData(Buffer.from("1\n")), serialize.copyDone()]));
    await done;
    client.release();
    expect(await ids()).toEqual([1]);
  });

  describeWith("pgbouncer")("behind PgBouncer", () => {
    test.each(["none", "transaction"])("a statement that waits its turn (pooler=%s)", async (pooler) => {
      const bouncer = await startPgBouncer({ server: db, poolSize: 1 });
      try {
        const { proxy, pool } = await proxied({ pooler });
        proxy.switchTo(bouncer);
        await pool.init(2);
        await using holder = await pool.getConnection();
        await holder.query("begin");
        const waiting = pool.query("select 7 as n");
        await holder.query(db.sleep(1.5));
        await holder.query("commit");
        expect((await waiting).rows).toEqual([{ n: 7 }]);
        // The server cannot be asked about a pooled session, so no login is spent on it.
        expect(proxy.counts.accepted).toBe(2);
      } finally {
        await bouncer.stop();
      }
    });
  });
});
