import { AsyncLocalStorage } from "node:async_hooks";
import { ConnectionPoolManager } from "../../lib";
import { runScript } from "../support/child";
import { describeDatabase } from "../support/databases";
import { failure, times, usePools } from "../support/pools";
import { startPostgresReplica } from "../support/postgres-server";
import { until } from "../support/wait";

const NOTIFY = "select pg_notify($1, $2)";
const ignore = () => {};

/** Subscribes, and records what the callbacks get. */
async function subscribe(pool, channel = "jobs") {
  const heard = { messages: [] as string[], starts: 0 };
  const subscription = await pool.listen(channel, (payload) => heard.messages.push(payload), {
    onListen: () => heard.starts++,
  });
  return Object.assign(heard, { close: subscription.close });
}

/** Waits until listening has started `starts` times, and checks that a notification from `send` then arrives. */
async function hearsAgain(heard, starts: number, send: (sql: string, params: string[]) => Promise<unknown>) {
  await until(() => heard.starts >= starts, `start ${starts}`, 20_000);
  await send(NOTIFY, ["jobs", `after ${starts}`]);
  await until(() => heard.messages.includes(`after ${starts}`));
  expect(heard.starts).toBe(starts);
}

describeDatabase("postgres", "pool.listen", (db) => {
  const { pool: poolOf, proxied, logged } = usePools(db);
  const noSessions = () => until(async () => (await db.sessions()).length === 0);

  test("serves all channels on one connection beyond maxSize, which is no borrow and no leak", async () => {
    const pool = poolOf({ maxSize: 1, leakDetectionThreshold: 50 });
    const [a, alsoA, b] = await Promise.all(["a", "a", "b"].map((channel) => subscribe(pool, channel)));
    expect(pool.getStats()).toMatchObject({ size: 0, checkedOut: 0, requests: 0 });
    await db.admin(db.sleep(0.2));
    expect(logged.join()).not.toMatch(/leak/);
    await pool.query("notify a, 'one'; notify b; notify a, 'two'");
    await until(() => a.messages.length === 2);
    expect([a, alsoA, b]).toMatchObject([
      { messages: ["one", "two"], starts: 1 },
      { messages: ["one", "two"], starts: 1 },
      { messages: [""], starts: 1 },
    ]);
    expect(await db.sessions()).toHaveLength(2);
  });

  test("close stops one subscription, the last of a channel unlistens, and the very last disconnects", async () => {
    const pool = poolOf();
    const [a, alsoA, b] = await Promise.all(["a", "a", "b"].map((channel) => subscribe(pool, channel)));
    await a.close();
    await a.close();
    await db.admin("notify a, 'one'");
    await until(() => alsoA.messages.length === 1);
    expect(a.messages).toEqual([]);
    await alsoA.close();
    await until(
      async () => (await db.admin(`select from pg_stat_activity where query = 'UNLISTEN "a"'`)).length,
    );
    await b.close();
    await noSessions();
    {
      await using subscription = await pool.listen("a", ignore);
      expect(subscription.close).toBeInstanceOf(Function);
      expect(await db.sessions()).toHaveLength(1);
    }
    await noSessions();
  });

  test("a subscription that is made while the last one closes works", async () => {
    const pool = poolOf();
    void (await subscribe(pool)).close();
    await hearsAgain(await subscribe(pool), 1, db.admin);
  });

  test("a callback that subscribes again does not get the same notification twice", async () => {
    const pool = poolOf();
    const other = await subscribe(pool);
    const late: string[] = [];
    await pool.listen("jobs", () => pool.listen("jobs", (payload) => late.push(payload)));
    await hearsAgain(other, 1, db.admin);
    expect(late).toEqual([]);
  });

  test.each(['a"; drop table t; --', "Mixed Case", "back\\slash\n'", "Ж😀", "*", "x".repeat(63)])(
    "the channel %j stays text",
    async (channel) => {
      const heard = await subscribe(poolOf(), channel);
      await db.admin(NOTIFY, [channel, "Ж😀'"]);
      await until(() => heard.messages.length);
      expect(heard.messages).toEqual(["Ж😀'"]);
    },
  );

  test.each([
    [["Ж".repeat(32), ignore], /63 bytes at most, and this one has 64/],
    [["", ignore], /non-empty/],
    [["a\0b", ignore], /NUL/],
    [["\ud83d", ignore], /well-formed/],
    [[7, ignore], /string/],
    [["a"], /needs a function/],
    [["a", ignore, ignore], /must be an object/],
    [["a", ignore, { onListen: true }], /onListen is a function/],
  ])("refuses %j", async (args, message) => {
    const error = await failure(poolOf().listen(...args));
    expect(error).toMatchObject({ code: "CONFIG_INVALID", message: expect.stringMatching(message) });
  });

  test("is refused with pooler=transaction", async () => {
    expect((await failure(subscribe(poolOf({ pooler: "transaction" })))).message).toMatch(
      /pooler=transaction/,
    );
  });

  test("logs a callback that throws or rejects, and the others go on", async () => {
    const pool = poolOf();
    const fail = (text: string) => () => {
      throw new Error(text);
    };
    await pool.listen("jobs", fail("thrown"), { onListen: fail("at the start") });
    await pool.listen("jobs", () => Promise.reject(new Error("rejected")));
    await hearsAgain(await subscribe(pool), 1, db.admin);
    for (const text of ["thrown", "at the start", "rejected"])
      expect(logged.join()).toContain(`"jobs" failed: ${text}`);
  });

  test("runs each callback in its subscriber's context, and the password function in none", async () => {
    const storage = new AsyncLocalStorage();
    const seen: unknown[] = [];
    const note = () => seen.push(storage.getStore());
    const pool = poolOf({ password: () => (note(), db.password) });
    for (const name of ["a", "b"])
      await storage.run(name, () => pool.listen("jobs", note, { onListen: note }));
    await db.admin("notify jobs");
    await until(() => seen.length === 5);
    expect(seen).toEqual([undefined, "a", "b", "a", "b"]);
  });

  test("never runs a callback inside its subscriber's atomic", async () => {
    const pool = poolOf();
    const ids: unknown[] = [];
    const note = async (source = pool) => ids.push((await source.query(db.sessionIdSql)).rows[0].id);
    await pool.atomic(async () => {
      await note();
      await pool.listen("jobs", () => note(), { onListen: () => note() });
      await db.admin("notify jobs");
      await until(() => ids.length === 3);
    });
    expect(ids.slice(1)).not.toContain(ids[0]);
  });

  test("rejects a wrong password at once, and a server that stays down at connectionTimeout", async () => {
    const refused = await failure(subscribe(poolOf({ password: "wrong", connectionTimeout: 600_000 })));
    expect(refused).toMatchObject({ code: "CONNECT_FAILED", cause: { code: "28P01" } });
    const { proxy, pool } = await proxied({ connectionTimeout: 500 });
    proxy.refuse();
    expect(await failure(subscribe(pool))).toMatchObject({
      code: "CONNECT_FAILED",
      cause: { code: "ECONNREFUSED" },
    });
    expect(logged.filter((line) => line.includes("ECONNREFUSED"))).toHaveLength(1);
  });

  test("follows a reset, a killed session and a flush", async () => {
    const { proxy, pool } = await proxied();
    const heard = await subscribe(pool);
    proxy.resetAll();
    await hearsAgain(heard, 2, db.admin);
    for (const id of await db.sessions()) await db.kill(id);
    await hearsAgain(heard, 3, db.admin);
    await pool.flush();
    await hearsAgain(heard, 4, db.admin);
  });

  test("notices a black hole within keepaliveTime, and keeps a sound connection", async () => {
    const { proxy, pool } = await proxied({ keepaliveTime: 100, validationTimeout: 1500 });
    const heard = await subscribe(pool);
    const { roundTrips } = proxy.counts;
    await until(() => proxy.counts.roundTrips >= roundTrips + 3);
    expect(heard.starts).toBe(1);
    proxy.blackHole();
    await hearsAgain(heard, 2, db.admin);
  });

  test("keeps trying while its password is refused", async () => {
    let password = db.password;
    const { proxy, pool } = await proxied({ password: () => password });
    const heard = await subscribe(pool);
    password = "wrong";
    proxy.resetAll();
    await until(() => logged.some((line) => /password authentication failed/.test(line)));
    password = db.password;
    await hearsAgain(heard, 2, db.admin);
  });

  test("follows a restart, a promotion, and a primary that turns read-only", async () => {
    const first = await db.startServer();
    const second = await startPostgresReplica(first);
    try {
      const login = { user: first.user, password: first.password, keepaliveTime: 100 };
      const onStandby = await failure(subscribe(poolOf({ ...login, url: second.url })));
      expect(onStandby.message).toMatch(/during recovery/);

      // The standby comes first, and the URL asks for no role.
      const url = second.url.replace(`:${second.port}/`, `:${second.port},${first.host}:${first.port}/`);
      const heard = await subscribe(poolOf({ ...login, url }));
      await hearsAgain(heard, 1, first.query);
      await first.restart();
      await hearsAgain(heard, 2, first.query);
      await first.halt();
      await second.promote();
      await hearsAgain(heard, 3, second.query);

      await first.start();
      await second.query("alter system set default_transaction_read_only = on");
      await second.query("select pg_reload_conf()");
      await hearsAgain(heard, 4, first.query);
    } finally {
      await second.stop();
    }
  }, 120_000);

  test("follows a reload to another server, and stays put through one that changes a size", async () => {
    const other = await db.startServer({ user: db.user, password: db.password });
    const props = {
      shutdownHook: "false",
      "main.url": db.url,
      "main.user": db.user,
      "main.password": db.password,
    };
    const manager = ConnectionPoolManager.createInstance(props);
    try {
      const heard = await subscribe(manager.getPool("main"));
      props["main.maxSize"] = "3";
      await manager.reload();
      await hearsAgain(heard, 1, db.admin);
      props["main.url"] = other.url;
      await manager.reload();
      await hearsAgain(heard, 2, other.query);
      await noSessions();
    } finally {
      await manager.release();
    }
  }, 60_000);

  test("holds up no release, even in a black hole or a stalled connect", async () => {
    const { proxy, pool } = await proxied({ releaseTimeout: 600_000, connectTimeout: 600_000 });
    await subscribe(pool);
    proxy.blackHole();
    const waiting = times(2, (index) => failure(subscribe(pool, `other${index}`)));
    await pool.release();
    for (const error of await Promise.all(waiting)) expect(error.code).toBe("POOL_RELEASED");
    expect((await failure(subscribe(pool))).code).toBe("POOL_RELEASED");
    await until(() => proxy.counts.open === 0);

    const stalled = await proxied({ releaseTimeout: 600_000, connectTimeout: 600_000 });
    stalled.proxy.stall();
    const connecting = failure(subscribe(stalled.pool));
    await until(() => stalled.proxy.counts.stalled === 1);
    await stalled.pool.release();
    expect((await connecting).code).toBe("POOL_RELEASED");
  });

  test("keeps the process alive until it is closed", async () => {
    const child = runScript(`
      const pool = new (require("dbpool").ConnectionPool)(${JSON.stringify(db.options())});
      const listening = pool.listen("jobs", async (payload) => (console.log(payload), (await listening).close()));
      listening.then(() => console.log("listening"));`);
    await child.waitForLine("listening");
    await db.admin(`${db.sleep(0.3)}; notify jobs, 'bye'`);
    expect(await child.exited).toMatchObject({ code: 0, stdout: "listening\nbye\n", stderr: "" });
  });
});

describeDatabase("mariadb", "pool.listen", (db) => {
  const { pool } = usePools(db);

  test("is refused, with the reason", async () => {
    const error = await failure(pool().listen("jobs", ignore));
    expect(error).toMatchObject({
      code: "CONFIG_INVALID",
      message: expect.stringContaining("needs PostgreSQL"),
    });
  });
});
