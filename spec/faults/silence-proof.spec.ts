import { once } from "node:events";
import { writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { describeDatabase, describeEachDatabase, isMysql57 } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { startFaultProxy } from "../support/fault-proxy";
import { startPgBouncer } from "../support/pgbouncer";
import { failure, times, usePools } from "../support/pools";
import { startPostgresReplica } from "../support/postgres-server";
import { until } from "../support/wait";
import { CLOSED, observe, outlivesQuestions, silenceCheck } from "./silence-support";

/** The seconds of a statement that lasts for fifteen times `silenceCheck`. */
const LONG = 3;

describeEachDatabase("a connect that gets no answer proves nothing", (db) => {
  const { proxied, table, either } = usePools(db, { silenceCheck });

  test("an INSERT finishes behind a full proxy, which accepts connects and queues them", async () => {
    const { name, ids } = await table();
    const { proxy, pool } = await proxied();
    await pool.init(1);
    proxy.stall();
    await pool.query(`insert into ${name} (id) select 1 from (${db.sleep(LONG)}) s`);
    expect(await ids()).toEqual([1]);
    expect(proxy.counts.accepted).toBeGreaterThan(1);
    expect(proxy.counts.peakOpen).toBeLessThanOrEqual(3);
  });

  test("a statement finishes while connects find no route", async () => {
    const { pool } = await proxied();
    await pool.init(1);
    const connect = jest.spyOn(pool.setup.driver, "connect").mockImplementation(async ({ onSocket }) => {
      onSocket(new net.Socket());
      throw Object.assign(new Error("no route"), { code: "EHOSTUNREACH" });
    });
    try {
      expect((await pool.query(db.sleep(LONG))).rowCount).toBe(1);
      expect(connect).toHaveBeenCalled();
    } finally {
      connect.mockRestore();
    }
  });

  if (!either(false, isMysql57)) {
    test(
      either(
        "a statement finishes while its lock holds up every login",
        "statements finish that use up the server's threads",
      ),
      async () => {
        const settings = either(
          {},
          { thread_handling: "pool-of-threads", thread_pool_size: 1, thread_pool_max_threads: 4 },
        );
        const server = await db.startServer({ settings });
        if (db.name === "postgres") {
          // Without a password to ask for, the server sends a new client nothing until it gets the lock.
          writeFileSync(
            join(server.dataDir, "pg_hba.conf"),
            `local all all trust\nhost all all ${db.host}/32 trust`,
          );
          await server.restart();
        }
        const { pool } = await proxied({
          url: server.url + either("?sslmode=disable", ""),
          user: server.user,
          password: server.password,
        });
        const sql = either(`begin; reindex table pg_class; ${db.sleep(LONG)}; commit`, db.sleep(LONG));
        await pool.init(either(1, 4));
        const outcomes = await Promise.allSettled(times(either(1, 4), () => pool.query(sql)));
        expect(outcomes.filter(({ status }) => status === "rejected")).toEqual([]);
        await server.stop();
      },
      60_000,
    );
  }
});

describeEachDatabase("the logins of silenceCheck", (db) => {
  const { proxied } = usePools(db, { silenceCheck });

  test("are not needed where an idle connection answers, and the question is no borrow", async () => {
    const { proxy, pool } = await proxied({ silenceCheck: 500 });
    await pool.init(2);
    observe(pool.query(db.sleep(60)));
    await outlivesQuestions();
    expect(pool.getStats().requests).toBe(1);
    expect(proxy.counts.accepted).toBe(2);
  });

  test("leave the session of that idle connection as it was", async () => {
    const { proxy, pool } = await proxied({ readOnly: true, maxSize: 2 });
    await pool.init(2);
    proxy.swallow("'lost'");
    expect(await failure(pool.query("select 'lost'"))).toMatchObject(CLOSED);
    expect((await failure(pool.query("create table t (n int)"))).message).toMatch(/read.only/i);
    expect(pool.getStats().created).toBe(2);
  });

  test("double their distance while the statement runs, and later statements of that length need none", async () => {
    const { proxy, pool } = await proxied({ maxSize: 1 });
    await pool.query(db.sleep(2));
    // They come after 0.2, 0.6 and 1.4 seconds.
    expect(proxy.counts.accepted - 1).toBeLessThanOrEqual(3);
    const { accepted } = proxy.counts;
    for (let count = 0; count < 3; count++) await pool.query(db.sleep(0.5));
    expect(proxy.counts.accepted).toBe(accepted);
  });

  test("stop at the first refusal, until the pool has logged in again", async () => {
    let password = db.password;
    const { proxy, pool } = await proxied({ password: () => password });
    const connections = await Promise.all(times(2, () => pool.getConnection()));
    password = "wrong";
    proxy.swallow("'lost'");
    const lost = failure(connections[0].query("select 'lost'"));
    const call = observe(lost);
    await connections[1].query(db.sleep(2));
    expect([proxy.counts.accepted, call.isSettled]).toEqual([3, false]);
    password = db.password;
    await pool.query("select 1");
    expect(await lost).toMatchObject(CLOSED);
  });
});

describeDatabase("postgres", "silenceCheck spares", (db) => {
  const { pool: poolOf } = usePools(db, { silenceCheck });

  test("a statement when a newer clone of its server answers at the same inner address", async () => {
    const first = await db.startServer();
    const clone = await startPostgresReplica(first);
    const proxy = await startFaultProxy(first);
    try {
      await clone.promote();
      // Both servers then report the same address and port, as containers do.
      for (const server of [first, clone]) {
        await server.query("alter function pg_catalog.inet_server_port rename to real_port");
        await server.query(
          "create function public.inet_server_port() returns int language sql as 'select 5432'",
        );
        await server.query("alter function public.inet_server_port set schema pg_catalog");
      }
      const { user, password } = first;
      const pool = poolOf({ url: first.url.replace(`:${first.port}/`, `:${proxy.port}/`), user, password });
      await pool.init(1);
      await clone.restart();
      proxy.switchTo(clone);
      const long = observe(pool.query(db.sleep(60)));
      await outlivesQuestions();
      expect(long.isSettled).toBe(false);
    } finally {
      await Promise.all([proxy.stop(), clone.stop(), first.stop()]);
    }
  }, 90_000);

  describeWith("pgbouncer")("behind PgBouncer", () => {
    test("a statement while the auth_query of a new login waits for a server connection", async () => {
      await db.admin(`create function secret(name) returns table (usename name, passwd text) security definer
        language sql as 'select usename, passwd from pg_shadow where usename = $1'`);
      const user = `${db.user}_b`;
      await db.admin(`create role ${user} login password 'b'`);
      const settings = { auth_user: db.user, auth_query: "select * from secret($1)", max_db_connections: 1 };
      const bouncer = await startPgBouncer({ server: db, poolSize: 1, settings });
      try {
        const pool = poolOf({ url: `${bouncer.url}?sslmode=disable`, user, password: "b" });
        expect((await pool.query(db.sleep(LONG))).rowCount).toBe(1);
      } finally {
        await bouncer.stop();
        await db.admin(`drop role ${user}`);
      }
    });
  });
});

describeDatabase("mariadb", "silenceCheck spares", (db) => {
  const { pool: poolOf } = usePools(db, { silenceCheck });

  test("a statement of a server that keeps its sessions and resets its uptime, and a timeout still cancels", async () => {
    // A relay that asks for a counter of a few seconds in place of the uptime.
    const sockets: net.Socket[] = [];
    const relay = net.createServer((client) => {
      const server = net.connect(db.port, db.host);
      sockets.push(
        client.on("error", () => {}),
        server.on("error", () => {}),
      );
      server.pipe(client);
      client.on("close", () => server.destroy());
      client.on("data", (chunk) => {
        const question = "SHOW GLOBAL STATUS LIKE 'Uptime'";
        const text = chunk
          .toString("latin1")
          .replace(question, "SELECT '0' AS Value".padEnd(question.length));
        server.write(text, "latin1");
      });
    });
    await once(relay.listen(0, db.host), "listening");
    try {
      const pool = poolOf({ url: db.urlFor(relay.address().port), maxSize: 1 });
      expect((await pool.query(db.sleep(LONG))).rowCount).toBe(1);
      expect(await failure(pool.query(db.sleep(60), [], { timeout: 50 }))).toMatchObject({
        code: "QUERY_TIMEOUT",
      });
      await until(async () => (await db.running()).length === 0);
    } finally {
      relay.close();
      for (const socket of sockets) socket.destroy();
    }
  });

  (isMysql57 ? test.skip : test)(
    "an account that three wrong passwords would block",
    async () => {
      const server = await db.startServer({ settings: { max_password_errors: 3 } });
      await server.query("create user app identified by 'old'");
      await server.query(`grant select on ${server.database}.* to app`);
      const pool = poolOf({ url: server.url, user: "app", password: "old" });
      await pool.init(1);
      await server.query("alter user app identified by 'new'");
      await pool.query(db.sleep(LONG));
      expect(
        (await poolOf({ url: server.url, user: "app", password: "new" }).query("select 1")).rowCount,
      ).toBe(1);
      await server.stop();
    },
    60_000,
  );

  test("an account's quota of five logins an hour", async () => {
    await db.admin(`alter user ${db.user} with max_connections_per_hour 5`);
    try {
      // Six times silenceCheck, as a minute is with the default.
      await poolOf().query(db.sleep(1.2));
      expect((await poolOf().query("select 1")).rowCount).toBe(1);
    } finally {
      await db.admin(`alter user ${db.user} with max_connections_per_hour 0`);
    }
  });
});
