import { factsOf } from "../../lib/sql/facts";
import { describeDatabase } from "../support/databases";
import { failure, usePools } from "../support/pools";

// Texts in which a name looks like a keyword, or a call does not look like one.

describeDatabase("postgres", "a name that misleads", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });

  async function inReadOnly(sql: string) {
    await db.admin("create table if not exists t (a int); grant all on t to public");
    const one = pool();
    return one.atomic(() => one.transaction((inner) => inner.query(sql), { readOnly: true }));
  }

  test.each([
    "with values as (select 1) update t set a = 2",
    "with recursive values as (delete from t returning a) select 1",
    "with u as (select 1), values (a) as (select 1) delete from t",
  ])("does not hide the write in %s", async (sql) => {
    expect((await failure(inReadOnly(sql))).message).toMatch(/read.only/i);
    expect(factsOf(sql, "postgres").access).toBe("write");
  });

  test.each(["merge", "replace", "update"])("does not make a write of a WITH item named %s", async (name) =>
    expect((await inReadOnly(`with ${name} as (select 1 as a) select a from ${name}`)).rows).toEqual([
      { a: 1 },
    ]),
  );

  test("does not hide a lock that is taken in the form of a column", async () => {
    const one = pool();
    await one.withConnection((first) => first.query("select k.pg_advisory_lock from abs(7::bigint) k"));
    const locks = "select 1 from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()";
    expect((await one.query(locks)).rows).toEqual([]);
  });
});

test.each([
  ["mysql", "insert into `budget_locks` (a) values (1)"],
  ["postgres", "insert into advisory_locks (a) values (1)"],
  ["postgres", "select t.advisory_lock_id from t"],
])("on %s, %s takes no lock", (driver, sql) => expect(factsOf(sql, driver).leaves).toEqual([]));

test.each([
  ["mysql", "select next value for s"],
  ["oracle", "select a from t start with f(a) = 1 connect by prior a = b"],
])("on %s, %s is no plain read", (driver, sql) => expect(factsOf(sql, driver).access).toBeUndefined());

// A reading in quadratic time would take minutes.
test("reads a long name before many a BEGIN ATOMIC in linear time", () => {
  const sql = `create ${"a".repeat(4e6)}${" begin atomic".repeat(3e5)}`;
  expect(factsOf(sql, "postgres").statementCount).toBe(1);
});

test.each([
  ["SET @OLD_AUTOCOMMIT=@@AUTOCOMMIT", false],
  ["SET @OLD_AUTOCOMMIT=@@AUTOCOMMIT, @@AUTOCOMMIT=0", true],
  ["set autocommit := 1", true],
  ["set [autocommit] = 1", true],
  ["set statement max_statement_time = 1 for begin", true],
])("on mysql, whether %s may begin or end a transaction is %s", (sql, expected) =>
  expect(factsOf(sql, "mysql").mayBeginOrEnd).toBe(expected),
);

test("sees a SET TRANSACTION in a PL/SQL block", () =>
  expect(factsOf("begin set transaction read only; end;", "oracle").maySteerWithin).toBe(true));

test("MySQL's \\N ends before the word that follows it", () => {
  expect(factsOf("select \\Ninto @a", "mysql")).toMatchObject({ changesSession: true, leaves: ["variable"] });
});

test.each([
  ["postgres", "show timezone", "read"],
  ["postgres", "explain select 1", "read"],
  ["mysql", "describe t", "read"],
  ["postgres", "explain analyse delete from t", "write"],
  ["postgres", "explain (analyze) delete from t", "write"],
  ["postgres", "delete from t; show timezone", "write"],
  ["oracle", "explain plan for select 1 from dual", "write"],
])("on %s, %s is a %s", (driver, sql, access) => expect(factsOf(sql, driver).access).toBe(access));
