import { describeDatabase } from "../../support/databases";
import { failure, usePools } from "../../support/pools";

describeDatabase("postgres", "what the driver concludes from a statement", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });

  test.each(["SET local.tenant = '42'", "set /* local */ local . tenant to '42'"])(
    "%j does not reach the next borrower",
    async (sql) => {
      const one = pool();
      await one.query(sql);
      const { rows } = await one.query("select current_setting('local.tenant', true) as tenant");
      expect(rows).toEqual([{ tenant: "" }]);
    },
  );

  test.each([
    "select 'a temporary fix'",
    "select 1 as temp from (select 1) t -- pg_advisory_lock",
    "select '; call me', 1 / 0",
    "/* a /* b */ */ set local lock_timeout = 5",
  ])("%j costs no reset", async (sql) => {
    const one = pool({ initSql: "create temp sequence if not exists borrows" });
    await one.query("select nextval('borrows')");
    await one.query(sql).catch(() => {});
    expect((await one.query("select nextval('borrows')::int as n")).rows).toEqual([{ n: 2 }]);
  });

  test.each([
    ["select 'AB1234' as sku", 1],
    ["/* a /* b */ it's */ select 'now'::timestamptz", 0],
  ])("of %j, the server keeps %d statement", async (sql, count) => {
    await using connection = await pool().getConnection();
    for (let i = 0; i < 2; i++) await connection.prepare(sql).execute();
    expect((await connection.query("select from pg_prepared_statements")).rowCount).toBe(count);
  });

  test("a statement that the server has dropped no longer counts as prepared", async () => {
    const driverConnection = await connect();
    await driverConnection.initialize({});
    await driverConnection.execute("select 1", undefined, "cached");
    expect(driverConnection.isPrepared("select 1")).toBe(true);
    await driverConnection.execute("deallocate all");
    expect(driverConnection.isPrepared("select 1")).toBe(false);
  });

  test.each([
    "select setseed(0.5)",
    "select setseed(0.5); select 1 / 0",
    "set seed = 0.5",
    "set local seed = 0.5",
    "select set_config('seed', '0.5', true)",
  ])("the next borrower's random() is not known after %j", async (sql) => {
    const one = pool();
    const next = async () => {
      await one.query(sql).catch(() => {});
      return (await one.query("select random() as n")).rows[0].n;
    };
    expect(await next()).not.toBe(await next());
  });

  /** The driver's own connection, so that no check of the session comes before the server's answer. */
  function connect(options = {}) {
    const { driver, target } = pool(options).setup;
    const { signal } = new AbortController();
    return driver.connect({
      target,
      host: target.hosts[0],
      signal,
      credentials: async () => db,
      onLost() {},
    });
  }

  test("whether a backslash escapes follows the server's reports, from the login on", async () => {
    const driverConnection = await connect({ url: `${db.url}?options=-c%20standard_conforming_strings=off` });
    expect(driverConnection.backslashEscapes).toBe(true);
    await driverConnection.execute("set standard_conforming_strings = on");
    expect(driverConnection.backslashEscapes).toBe(false);
  });

  test("reset() has undone the session's changes when it resolves", async () => {
    const driverConnection = await connect();
    await driverConnection.execute("set lock_timeout = 7");
    expect(await driverConnection.reset()).toBe(true);
    expect((await driverConnection.execute("show lock_timeout")).rows).toEqual([{ lock_timeout: "0" }]);
  });

  test("a transaction's isolation is the server's word", async () => {
    const driverConnection = await connect();
    await driverConnection.execute("set default_transaction_isolation = 'repeatable read'");
    await driverConnection.begin({});
    expect(await driverConnection.currentIsolation()).toBe("REPEATABLE READ");
  });

  test("an acknowledgement equals the result of a statement without rows", async () => {
    const driverConnection = await connect();
    const real = await driverConnection.executeRaw("begin", undefined, "plain", {});
    expect(driverConnection.rawAcknowledgement("BEGIN")).toStrictEqual(real);
  });

  describe("in a failed transaction", () => {
    async function failed() {
      const driverConnection = await connect();
      await failure(driverConnection.execute("begin; savepoint a; select 1 / 0"));
      return driverConnection;
    }

    test.each([
      "/* a /* b */ */ COMMIT",
      "; COMMIT",
      "end work; select 1",
      "commit and chain",
      "prepare transaction 'x'",
    ])("%j is rejected by the server's tag", async (sql) => {
      expect(await failure((await failed()).execute(sql))).toMatchObject({ code: "TRANSACTION_ROLLED_BACK" });
    });

    test("so is commit(), but not a rollback or a commit after one to a savepoint", async () => {
      expect(await failure((await failed()).commit())).toMatchObject({ code: "TRANSACTION_ROLLED_BACK" });
      for (const sql of ["rollback", "rollback to a; commit"]) await (await failed()).execute(sql);
    });
  });
});
