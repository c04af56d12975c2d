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
    const one = pool();
    const connect = jest.spyOn(one.setup.driver, "connect");
    await using connection = await one.getConnection();
    const driverConnection = await connect.mock.results[0].value;
    connect.mockRestore();
    await connection.prepare("select 1").execute();
    expect(driverConnection.isPrepared("select 1")).toBe(true);
    await connection.query("deallocate all");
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

  describe("in a failed transaction", () => {
    /** The driver's own connection, so that no check of the session comes before the server's answer. */
    async function failed() {
      const { driver, target } = pool().setup;
      const driverConnection = await driver.connect({
        target,
        host: target.hosts[0],
        signal: new AbortController().signal,
        credentials: async () => db,
        onLost() {},
      });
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
