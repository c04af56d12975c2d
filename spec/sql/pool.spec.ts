import { tracingChannel } from "node:diagnostics_channel";
import { describeDatabase, describeEachDatabase } from "../support/databases";
import { failure, times, usePools } from "../support/pools";
import { until } from "../support/wait";

const { raw } = String;

describeEachDatabase("a pool that reads SQL", (db) => {
  const { pool, either } = usePools(db, { maxSize: 1 });

  // A reading in quadratic time would take minutes.
  test("gives the server's error for an INSERT with megabytes of semicolons and dashes in a literal", async () => {
    const error = await failure(
      pool().query(`insert into nowhere values ('${"color:red;--x:1;".repeat(200_000)}')`),
    );
    expect(error.code).toBe(either("42P01", "ER_NO_SUCH_TABLE"));
  });

  const HARMLESS = [
    "select 'a temporary fix' as a",
    "select 'a; b' as a",
    "select 'get_lock(1), set_config(2), a := 3' as a",
    "select temp from (select 1 as temp, 2 as share) t where share = 2",
    "select 1 as a /* create temporary table; */",
    either("with t(a) as (select 1) select a from t", "select 'use index (a)' as a"),
    ...either([raw`select 'a temporary C:\' as a`], [raw`select 'it\'s a temporary fix' as a`]),
  ];

  /** A reset shows as the last statement of a PostgreSQL session, and starts a MySQL session's counters again. */
  async function isResetAfter(sql: string) {
    const one = pool();
    await one.query(either("select 1", "show errors"));
    await one.query(sql);
    await using next = await one.getConnection();
    if (db.name === "mariadb")
      return (await next.query("show status like 'Com_show_errors'")).rows[0].Value === "0";
    const [last] = await db.admin("select query from pg_stat_activity where usename = ?", [db.user]);
    return last.query !== sql;
  }

  test("resets the session after a change", async () =>
    expect(await isResetAfter(either("select set_config('a.b', '1', false)", "select @a := 1"))).toBe(true));

  test.each(HARMLESS)("does not reset the session after %s", async (sql) =>
    expect(await isResetAfter(sql)).toBe(false),
  );

  test.each(HARMLESS)("pipelines %s", async (sql) => {
    const one = pool({ pipeline: true });
    let isPipelined = false;
    const { start } = tracingChannel("dbpool:query");
    const onStart = (trace) => (isPipelined ||= trace.batched);
    start.subscribe(onStart);
    try {
      await until(
        () => Promise.all(times(8, () => one.query(sql))).then(() => isPipelined),
        "a group",
        10_000,
      );
    } finally {
      start.unsubscribe(onStart);
    }
    expect(isPipelined).toBe(true);
  });
});

describeDatabase("postgres", "a pool that reads SQL", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });

  test.each([
    "SET local.tenant = '42'",
    "set /* a */ local . tenant to 42",
    "begin; set local.tenant = 42; commit",
  ])("does not take %s for SET LOCAL", async (sql) => {
    const one = pool();
    await one.withConnection((connection) => connection.query(sql));
    expect((await one.query("select current_setting('local.tenant', true) as a")).rows[0].a).toBeFalsy();
  });

  async function isKept(sql: string) {
    await using connection = await pool().getConnection();
    for (let run = 0; run < 3; run++) await connection.prepare(sql).execute([]);
    const { rows } = await connection.query("select 1 from pg_prepared_statements where statement = $1", [
      sql,
    ]);
    return rows.length === 1;
  }

  test("keeps a statement prepared whose literal is no date", async () =>
    expect(await isKept("select 1 where 'a' <> 'AB1234'")).toBe(true));

  test.each(["/* a /* b */ it's */ select 'now'::timestamptz", "select '8-Jan-99'::timestamptz"])(
    "does not keep %s prepared",
    async (sql) => expect(await isKept(sql)).toBe(false),
  );

  test.each([
    "select setseed(0.5)",
    "do $$ begin perform setseed(0.5); end $$",
    "begin; set local seed = 0.5; commit",
    "select set_config('seed', '0.5', true)",
  ])("leaves the next borrower's random() unknown after %s", async (sql) => {
    const one = pool();
    const next = async () => {
      await one.withConnection((connection) => connection.query(sql));
      return (await one.query("select random() as a")).rows[0].a;
    };
    expect(await next()).not.toBe(await next());
  });
});
