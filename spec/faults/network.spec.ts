import { describeEachDatabase } from "../support/databases";
import { describeFaults, failure, times, usePools } from "../support/pools";
import { runScript } from "../support/child";
import { until } from "../support/wait";

describeFaults("a connection that dies", (db, { pool, proxied, idOf, isRunning, table }) => {
  test("while idle: nobody sees an error, and minPool refills", async () => {
    const three = pool({ minPool: 3 });
    await three.init();
    const before = await db.sessions();
    for (const id of before) await db.kill(id);
    await until(() => three.getStats().destroyed.lost === 3 && three.getFreeCount() === 3);
    expect(before).not.toContain(await idOf(three));
  });

  test("with the last reply of its login: it is never lent", async () => {
    const real = pool().setup.driver;
    let logins = 0;
    const connect = async (request) => {
      const onLost = jest.fn(request.onLost);
      const link = await real.connect({ ...request, onLost });
      const initialize = link.initialize.bind(link);
      link.initialize = async (baseline) => {
        await initialize(baseline);
        if (++logins > 1) return;
        await db.kill((await db.sessions())[0]);
        await until(() => onLost.mock.calls.length > 0);
      };
      return link;
    };
    const one = pool({ maxSize: 1, driver: { ...real, connect } });
    for (let i = 0; i < 3; i++) expect((await one.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
    expect(logins).toBe(2);
  });

  test("while borrowed or busy: only its borrower sees an error", async () => {
    const three = pool({ maxSize: 3 });
    const [quiet, busy, bystander] = await Promise.all(times(3, () => three.getConnection()));
    const ids = [await idOf(quiet), await idOf(busy)];
    const sleeping = failure(busy.query(db.sleep(60)));
    await isRunning();
    for (const id of ids) await db.kill(id);

    expect((await sleeping).name).not.toBe("DbPoolError");
    await until(() => quiet.isClosed());
    expect(await failure(quiet.query("select 1"))).toMatchObject({
      code: "CONNECTION_CLOSED",
      cause: expect.anything(),
    });
    expect(await quiet.isValid()).toBe(false);
    await bystander.query("select 1");
    await Promise.all([quiet.close(), busy.close(), bystander.close()]);
    expect(three.getStats()).toMatchObject({ size: 1, destroyed: { lost: 2 } });
  });

  test("while streaming: the stream fails", async () => {
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    const rows = connection.stream(db.sleep(60)).next();
    await isRunning();
    proxy.resetAll();
    expect((await failure(rows)).message).toMatch(/reset|closed|terminated|lost/i);
  });

  test("while closing: the flush still ends", async () => {
    const { proxy, pool } = await proxied();
    await pool.init(4);
    proxy.silentReset();
    await pool.flush();
    expect(pool.getSize()).toBe(0);
  });

  test.each(["blackHole", "silentReset"] as const)(
    "ten idle ones by %s: the next borrows succeed in time",
    async (fault) => {
      const { proxy, pool } = await proxied({ validationInterval: 1 });
      await pool.init(10);
      const idleSince = performance.now();
      proxy[fault]();
      await until(() => performance.now() > idleSince + 1);
      await using first = await pool.getConnection(2000);
      await using second = await pool.getConnection(2000);
      expect(await idOf(first)).not.toBe(await idOf(second));
    },
  );

  test("ten black-holed ones: a borrower in a hurry is served behind a patient one", async () => {
    const { proxy, pool } = await proxied({ validationInterval: 1, validationTimeout: 60_000 });
    await pool.init(10);
    const idleSince = performance.now();
    proxy.blackHole();
    await until(() => performance.now() > idleSince + 1);
    const both = await Promise.all([pool.getConnection(60_000), pool.getConnection(2000)]);
    expect(await idOf(both[0])).not.toBe(await idOf(both[1]));
    for (const connection of both) await connection.close();
  });

  test("one dead connection casts doubt on peers that were just used", async () => {
    const { proxy, pool } = await proxied({ validationInterval: 3_600_000 });
    await pool.init(5);
    proxy.silentReset();
    await failure(pool.query("select 1"));
    await Promise.all(times(5, () => pool.query("select 1")));
  });

  test("keepalive finds it with no borrower", async () => {
    const { proxy, pool } = await proxied({ minPool: 2, keepaliveTime: 30, validationTimeout: 500 });
    await pool.init();
    proxy.blackHole();
    await until(() => pool.getStats().created >= 4);
    expect(pool.getStats().destroyed.invalid).toBeGreaterThanOrEqual(2);
  });

  test("the reply to a write is lost: it is not sent again", async () => {
    const { name } = await table(1);
    const { proxy, pool } = await proxied();
    proxy.dropReplyTo("n + 1");
    await failure(pool.query(`update ${name} set n = n + 1`));
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 1 }]);
  });

  test.each(["reset", "hang"])(
    "the reply to COMMIT is lost (%s): COMMIT_UNKNOWN, and no retry",
    async (then) => {
      const { name, ids } = await table();
      const { proxy, pool } = await proxied({ connectionTimeout: 1000 });
      const work = jest.fn((tx) => tx.query(`insert into ${name} (id) values (1)`));
      proxy.dropReplyTo("COMMIT", { then });
      expect(await failure(pool.transaction(work, { retries: 3 }))).toMatchObject({
        code: "COMMIT_UNKNOWN",
        pool: "spec",
      });
      expect(work).toHaveBeenCalledTimes(1);
      expect(await ids()).toEqual([1]);
      expect(pool.getCheckedOut()).toBe(0);
    },
  );

  test("a COMMIT sent as SQL is COMMIT_UNKNOWN too", async () => {
    const { proxy, pool } = await proxied();
    await using connection = await pool.getConnection();
    await connection.query("begin");
    proxy.dropReplyTo("commit");
    expect(await failure(connection.query("commit"))).toMatchObject({ code: "COMMIT_UNKNOWN" });
  });

  test("socketTimeout ends a statement that hears nothing", async () => {
    const { proxy } = await proxied();
    const guarded = pool({
      url: `${db.urlFor(proxy.port)}?socketTimeout=${db.name === "postgres" ? 1 : 1000}`,
    });
    await using connection = await guarded.getConnection();
    proxy.blackHole();
    expect((await failure(connection.query("select 1"))).message).toMatch(/socketTimeout/);
    expect(connection.isClosed()).toBe(true);
  });
});

describeEachDatabase("a process with no error listener", (db) => {
  const { isRunning } = usePools(db);

  test("outlives the death of its idle, borrowed and busy connections", async () => {
    const child = runScript(`
      const pool = new (require("dbpool").ConnectionPool)(${JSON.stringify(db.options())});
      pool.init(3).then(async () => {
        const [borrowed, busy] = [await pool.getConnection(), await pool.getConnection()];
        await busy.query(${JSON.stringify(db.sleep(60))}).catch(() => {});
        await Promise.all([borrowed.close(), busy.close()]);
        console.log((await pool.query("select 7 as n")).rows[0].n);
      });`);
    await isRunning();
    const busy = await db.admin(
      db.name === "postgres"
        ? "select pid as id from pg_stat_activity where usename = ? and query like '%sleep%'"
        : "select id from information_schema.processlist where user = ? and info like '%sleep%'",
      [db.user],
    );
    for (const id of (await db.sessions()).filter((id) => id !== Number(busy[0].id))) await db.kill(id);
    await db.kill(Number(busy[0].id));
    expect(await child.exited).toMatchObject({ code: 0, stdout: "7\n" });
  });
});
