import { describeDatabase } from "../../support/databases";
import { failure, usePools } from "../../support/pools";
import { startPostgresReplica } from "../../support/postgres-server";
import { until } from "../../support/wait";
import { message, useRelays } from "./relay";

describeDatabase("postgres", "behind a proxy", (db) => {
  const { pool, idOf, logged } = usePools(db, { maxSize: 1, validationTimeout: 60_000 });
  const relay = useRelays(db);

  async function expectClosedWithoutCancel({ url, counts }) {
    const one = pool({ url, connectionTimeout: 10_000 });
    const id = await idOf(one);
    expect(await failure(one.query(db.sleep(60), [], { timeout: 50 }))).toMatchObject({
      code: "QUERY_TIMEOUT",
    });
    expect(await idOf(one)).not.toBe(id);
    expect(counts.cancels).toBe(0);
  }

  test.each([
    ["no cancel key", []],
    ["a cancel key of zeros", [message("K", Buffer.alloc(8))]],
  ])("that sends %s, a timeout closes the connection at once", async (_, instead) => {
    await expectClosedWithoutCancel(await relay((type, whole) => (type === "K" ? instead : [whole])));
  });

  test("that hands out the key of another session, a timeout leaves that session alone", async () => {
    let firstKey;
    const proxy = await relay((type, whole) => [type === "K" ? (firstKey ??= whole) : whole]);
    const bystander = pool({ url: proxy.url });
    await bystander.init(1);
    let isSettled = false;
    void bystander.query(db.sleep(60)).catch(() => (isSettled = true));
    await expectClosedWithoutCancel(proxy);
    expect(isSettled).toBe(false);
  });

  test("that passed for the server and then lost a prepared statement, no cancel is sent", async () => {
    await db.admin("create function lose() returns void language plpgsql as $$ begin deallocate all; end $$");
    const { url, counts } = await relay((_, whole) => [whole]);
    await using connection = await pool({ url }).getConnection();
    for (const sql of ["select 1", "select lose()", "select 1"]) await connection.prepare(sql).execute();
    await failure(connection.query(db.sleep(60), [], { timeout: 50 }));
    expect(await failure(connection.query("select 1"))).toMatchObject({ code: "CONNECTION_CLOSED" });
    expect(counts.cancels).toBe(0);
  });

  test.each([
    ["passes on", true],
    ["drops", false],
  ])("that %s the server's reports, a login finds out whether the server takes writes", async (_, passes) => {
    const { url } = await relay((type, whole) => (type === "S" && !passes ? [] : [whole]));
    const isWritable = async (readOnly) => {
      const { driver, target } = pool({
        url: `${url}&options=-c%20default_transaction_read_only=${readOnly}`,
      }).setup;
      const { signal } = new AbortController();
      const request = { target, host: target.hosts[0], signal, credentials: async () => db, onLost() {} };
      return (await driver.connect(request)).setUp({ readOnly: true });
    };
    expect([await isWritable("off"), await isWritable("on")]).toEqual([true, false]);
  });

  test("that makes up a process id, the warning says what was seen", async () => {
    const { url } = await relay((type, whole) => [type === "K" ? message("K", "\x7fabcdefg") : whole]);
    await pool({ url }).withConnection((connection) => connection.prepare("select 1").execute());
    expect(logged.join()).toMatch(
      /a proxy or pooler .*no statement is kept prepared.*If .*pooler=transaction/,
    );
  });

  test("a statement whose result has changed is prepared again, whichever routine says so", async () => {
    const { url } = await relay((type, whole) => {
      if (type !== "E") return [whole];
      return [message("E", "SERROR\0C0A000\0Mthe plan is out of date\0RexecBind\0\0")];
    });
    await db.admin("create table widened as select 1 as a");
    await using connection = await pool({ url }).getConnection();
    const statement = connection.prepare("select * from widened");
    await statement.execute();
    await db.admin("alter table widened add b int default 2");
    expect((await statement.execute()).rows).toEqual([{ a: 1, b: 2 }]);
  });

  test("a prepared statement that fails after it began to run is not sent again", async () => {
    let errors = 0;
    const { url } = await relay((type, whole) => ((errors += Number(type === "E")), [whole]));
    await using connection = await pool({ url }).getConnection();
    await connection.query("prepare mine as select 1");
    const statement = connection.prepare("deallocate mine");
    await statement.execute();
    expect(await failure(statement.execute())).toMatchObject({ code: "26000" });
    expect(errors).toBe(1);
  });
});

describeDatabase("postgres", "on a standby", (db) => {
  const { pool, idOf } = usePools(db, { maxSize: 1 });
  let primary;
  let standby;
  beforeAll(async () => {
    primary = await db.startServer({ settings: { max_standby_streaming_delay: 0 } });
    await primary.query(`create table locked (n int); create role strict login password 'strict';
      alter role strict set default_transaction_isolation = serializable`);
    standby = await startPostgresReplica(primary);
  }, 120_000);
  afterAll(() => standby?.stop());

  test("a role that is serializable by default logs in, and keeps its session through a reset", async () => {
    const url = `${standby.url}?target_session_attrs=standby`;
    const one = pool({ url, user: "strict", password: "strict", reset: "always" });
    const readId = () => one.transaction(idOf, { isolation: "repeatable read" });
    expect(await readId()).toBe(await readId());
    await using connection = await one.getConnection();
    expect((await connection.query("show default_transaction_isolation")).rows).toEqual([
      { default_transaction_isolation: "serializable" },
    ]);
  });

  test("the end of a session for a recovery conflict is told from other ends", async () => {
    const one = pool({ url: standby.url, user: standby.user, password: standby.password });
    await using connection = await one.getConnection();
    await connection.query("begin; select from locked");
    let error;
    connection.getDelegateConnection().once("error", (first) => (error = first));
    await primary.query("drop table locked");
    await until(() => error);
    const { driver } = one.setup;
    expect([error.code, driver.classify(error), driver.isFatalConflict(error)]).toEqual([
      "40001",
      "lost",
      true,
    ]);
    expect(driver.isFatalConflict({ severity: "FATAL", code: "57P01" })).toBe(false);
    expect(driver.isFatalConflict({ severity: "ERROR", code: "40001" })).toBe(false);
  });
});
