import { describeOracle } from "../../support/oracle/describe-oracle";
import { failure, times, usePools } from "../../support/pools";
import { until } from "../../support/wait";

// Faults whose shared spec sends BEGIN or looks for COMMIT on the wire. On Oracle neither is a statement.

describeOracle("faults", (db, standIn) => {
  const { pool, proxied, table, idOf, isRunning } = usePools(db, { maxSize: 1 });

  test.each(["reset", "hang"])(
    "the reply to a commit is lost (%s): COMMIT_UNKNOWN, and no retry",
    async (then) => {
      const { name, ids } = await table();
      const { proxy, pool } = await proxied({ queryTimeout: 1000 });
      const work = jest.fn(async (tx) => {
        await tx.query(`insert into ${name} (id) values (1)`);
        // The next request is the commit.
        proxy.dropReplyTo("", { then });
      });
      expect(await failure(pool.transaction(work, { retries: 3 }))).toMatchObject({ code: "COMMIT_UNKNOWN" });
      expect([work.mock.calls.length, await ids(), pool.getCheckedOut()]).toEqual([1, [1], 0]);
    },
  );

  test("the rollback on return hangs: close() still resolves, and nothing is stored", async () => {
    const { name, ids } = await table();
    const { proxy, pool } = await proxied({ autoCommit: false, validationTimeout: 300 });
    const connection = await pool.getConnection();
    await connection.query(`insert into ${name} (id) values (1)`);
    proxy.blackHole();
    await connection.close();
    expect([pool.getSize(), await ids()]).toEqual([0, []]);
  });

  test("a transaction left on the raw connection is rolled back", async () => {
    const { name, ids } = await table();
    const one = pool({ recycleAfterRaw: true });
    await one.withConnection((own) =>
      own.getDelegateConnection().execute(`insert into ${name} (id) values (1)`),
    );
    await one.query(`insert into ${name} (id) values (2)`);
    expect([await ids(), one.getStats().created]).toEqual([[2], 1]);
  });

  test("a break that crosses its statement's reply never hits the next statement", async () => {
    const { proxy, pool } = await proxied();
    const id = await idOf(pool);
    proxy.delay({ traffic: 50 });
    const late = failure(pool.query("select 1 as n from dual", [], { timeout: 10 }));
    expect((await pool.query("select 2 as n from dual")).rows).toEqual([{ N: 2 }]);
    expect(await late).toMatchObject({ code: "QUERY_TIMEOUT" });
    expect(await idOf(pool)).toBe(id);
  });

  test("a statement that times out is undone, and its transaction goes on", async () => {
    const { name, ids } = await table();
    standIn.scripts.set("begin slow; end;", ({ run, signal }) => {
      run(`insert into ${name} (id) values (2)`);
      return new Promise((_, reject) => signal.addEventListener("abort", reject));
    });
    await pool().transaction(async (tx) => {
      await tx.query(`insert into ${name} (id) values (1)`);
      expect(await failure(tx.query("begin slow; end;", [], { timeout: 50 }))).toMatchObject({
        code: "QUERY_TIMEOUT",
      });
      await tx.query(`insert into ${name} (id) values (3)`);
    });
    expect(await ids()).toEqual([1, 3]);
  });

  test("a statement on the raw connection that never ends is stopped by a forced release", async () => {
    const one = pool();
    const connection = await one.getConnection();
    const endless = failure(connection.getDelegateConnection().execute(db.sleep(60)));
    await isRunning();
    await one.releaseForcibly();
    await endless;
    await until(async () => (await db.sessions()).length === 0);
  });

  test("a server that is down gets one probe at a time from 1,000 callers, and is found when back", async () => {
    const { proxy, pool } = await proxied({ maxSize: 10 });
    proxy.refuse();
    const errors = await Promise.all(times(1000, () => failure(pool.getConnection(1000))));
    expect(new Set(errors.map(({ code, cause }) => `${code} ${cause.code}`))).toEqual(
      new Set(["CONNECT_FAILED NJS-503"]),
    );
    expect(pool.getStats().connectFailures).toBeLessThan(12);
    await proxy.heal();
    await (await pool.getConnection(5000)).close();
  });

  test("a result that trickles in pieces arrives whole", async () => {
    const { proxy, pool } = await proxied();
    await pool.init(1);
    proxy.throttle(50_000);
    const text = "é".repeat(1500);
    const { rows } = await pool.query("select :1 as v from dual connect by level <= 5", [text]);
    expect(rows).toEqual(times(5, () => ({ V: text })));
  });
});
