import { factsOf, factsUnder, type SqlFacts } from "../../lib/sql/facts";

const { raw } = String;

/** Checks one fact: a list of texts for each of its values. */
function table(fact: keyof SqlFacts, drivers: string, ...rows: [unknown, ...string[]][]) {
  const cases = rows.flatMap(([value, ...texts]) => texts.map((sql) => [sql, value] as const));
  describe.each(drivers.split(" "))(`${fact} on %s`, (driver) =>
    test.each(cases)("of %j is %j", (sql, value) => expect(factsOf(sql, driver)[fact]).toEqual(value)),
  );
}

table(
  "statementCount",
  "postgres mysql oracle other",
  [0, "", " ; ;", "/* a */ -- b"],
  [1, "select 1", "select 1;;\n", "select '; ', 'it''s; ' /* ; */ -- ; a", 'select "a;b"'],
  [2, "select 1; select 2;"],
);
table(
  "statementCount",
  "postgres",
  [
    1,
    "select /* a /* b */ ; c */ 1; -- d",
    "select $a$ $$; $a$",
    raw`select E'\'; a'`,
    "select E'a'\n'\\'; a'",
  ],
  [1, "create rule r as on insert to t do (select 1; select 2)"],
  [1, "create function f() returns int begin atomic select 1; select case when true then 2 end; end"],
  [2, "select a$b$; select $b", "select 1 --\r; select 2", "select 1 # 2; select 3"],
  [2, "create procedure p() begin atomic end; select 1", "select begin atomic from t; select 1"],
);
table(
  "statementCount",
  "mysql",
  [1, "select 1 # ; a", "select `a;b`", "select [a;b]", "/*! select 1 */", "/*!40101 select '*/;' */;"],
  [2, "select 1 --1; select 2", "select /* a /* b */ 1; select 2", "select 1; -- a"],
  [Infinity, "select /*!80000 1 */", "/*M! select 1 */", "select $$;$$", "select /*! /* a */ 1 */"],
  [Infinity, raw`set sql_mode = ''; select 'a\'b'`, raw`execute s; select 'a\'b'`],
);
table("statementCount", "oracle", [
  1,
  "select q'[it's; ]' from dual",
  "begin a; b; end;",
  "<<a>> begin b; end;",
]);

table(
  "isQuery",
  "postgres mysql oracle other",
  [true, "/**/ /***/ /* a * b / c **/ ((SELECT 1))", "-- a\n select 1", "with t as (select 1) select 1"],
  [false, "/* select */ begin", "/* a */ begin /* b */ select", "/* never closed select", "'select'"],
);
table("isQuery", "mysql", [true, "-- a\n# b\n select 1"], [false, "/*! begin */ select 1"]);

table(
  "isData",
  "postgres mysql oracle other",
  [true, "values (1)", "insert into t values ('; ')", "delete from t;", "merge into t using u on (1 = 1)"],
  [false, "", "select 1; select 2", "call p()", "explain select 1", "selects"],
);
table(
  "isQuery",
  "postgres mysql",
  [
    true,
    "with t as (select 1) select replace(a, 'b', 'c'), insert(a, 1, 1, 'b') from t",
    "select f() for update",
  ],
  [true, "with t as (select 'delete' for update) (select 1)"],
  [false, "with t as (select 1) update u set a = 1", "with t as (delete from u returning a) select 1"],
  [false, "with t as (with u as (select 1) insert into v select 1) select 1", "replace into t values (1)"],
);
table(
  "access",
  "postgres mysql other",
  ["read", "select share, temp, 'insert into' from t -- for update", "select count(*) from t use index (a)"],
  ["read", "with t(a) as (select 1), u(b) as (select 2) select 1 from t, (values (1)) as v(c)"],
  [
    "write",
    "update t set a = 1",
    "select 1 for share",
    "select f() for no key update",
    "select a into b from t",
  ],
  ["write", "select 1 lock in share mode", "select 1 for key share"],
  [undefined, "select f(1)", 'select "f" /**/ (1)', "select mine.count(1)", "select distinct on (a) f(b)"],
  [undefined, "with t as (select f()) select 1", "with t as (select 1) (select 1) order by f()"],
);

table(
  "mayWrite",
  "mysql",
  [
    false,
    "select repeat('a', 9), sleep(1), count(*) from t for update",
    "with t(a) as (select md5(1)) select 1",
  ],
  [
    true,
    "select f()",
    "select md5(1), f() for update",
    "select mine.md5(1)",
    "select `count`(1)",
    "select 1 into @a",
  ],
  [true, "delete from t", "select 1; select 2", "select /*!80000 f() */"],
);
table(
  "makesSerializable",
  "oracle",
  [true, "alter session set isolation_level = serializable", "begin execute immediate a; end;"],
  [true, "begin execute immediate 'ALTER SESSION SET ISOLATION_LEVEL=SERIALIZABLE'; end;"],
  [
    false,
    "alter session set nls_sort = 'serializable'",
    "begin a; end;",
    "set transaction isolation level serializable",
  ],
);

table(
  "hasTimeLiteral",
  "postgres",
  [true, "/* a /* b */ it's */ select 'now'::timestamptz", "select $$Today$$", "select '{yesterday}'"],
  [
    true,
    ...["2024-01-31", "10:30", "20240131", "8-Jan-99", "J2451187", "1.2.03"].map((at) => `select '${at}'`),
  ],
  [true, raw`select E'n\157w'`, "select 'no'\n'w'"],
  [
    false,
    "select 1 from t where sku = 'AB1234'",
    `select now(), 2024, "today" -- 'now'`,
    "select 'snow', '1.5'",
  ],
);

table(
  "leaves",
  "postgres mysql oracle",
  [[], "select temp, temporary from t where a = 'a temporary fix'", "insert into temp values (1)", "commit"],
  [[], "select 'get_lock(1) set_config(1) dbms_lock.request a := 1' /* pg_advisory_lock(1) */"],
  [[], "set transaction read only", "create table t (temp int)", "savepoint a", "rollback to a"],
);
table(
  "leaves",
  "postgres",
  [
    [],
    "set local a.b = 1",
    "set constraints all deferred",
    "select pg_advisory_xact_lock(1)",
    "table pg_settings",
  ],
  [[], "select set_config('a.b', f($1, false), TRUE)", "prepare transaction 'a'"],
  [
    ["setting"],
    "SET local.tenant = '42'",
    'set "local".a = 1',
    "set transaction.a = 1",
    "select 1; set a.b = 1",
  ],
  [
    ["setting"],
    "select set_config('a.b', f(1, true), false)",
    `select pg_catalog."set_config"('a.b', '', $1)`,
  ],
  [["setting"], "select set_config('a.b', set_config('a.c', '', false), true)"],
  [
    ["setting"],
    "update pg_catalog.pg_settings set setting = 1",
    "explain analyze update only pg_settings set a = 1",
  ],
  [
    ["lock"],
    "select pg_try_advisory_lock_shared /**/ (1)",
    "select (1::bigint).pg_advisory_lock",
    "select my_advisory_lock(1)",
  ],
  [["random seed"], "select setseed(0.5)", "select set_config('Seed', '0.5', true)"],
  [["random seed", "setting"], "SET LOCAL seed = 0.5", 'set local "seed" to 0.5'],
  [["random seed", "other"], "do $$ declare a int; begin perform setseed(0.5); end $$"],
  [
    ["temporary table"],
    "create/**/temp/**/table t()",
    "select 1 into temporary t",
    'create table "pg_temp".t()',
  ],
  [["temporary table"], "set local search_path = 'pg_temp'", "create or replace temp view v as select 1"],
  [
    ["listen", "cursor", "prepared statement"],
    "listen a; declare c cursor for select 1; prepare p as select 1",
  ],
  [["other"], "call p()", "reset all", raw`select U&"set\005fconfig"('a.b', '', false)`],
);
table(
  "leaves",
  "mysql",
  [[], "select @a, @@sql_mode", "show tables", "do 1", "begin work", "select * from t use index (a)"],
  [["variable"], "select @a := 1", "select 1 into/**/@a", "select 1.0into@a", "set @a = 1"],
  [["variable"], "load data infile 'a' into table t (@a)", "select 1 /*!50000 into @a */"],
  [
    ["lock"],
    "do `get_lock`('a', 1)",
    "do [get_lock]('a', 1)",
    "lock tables t read",
    "flush tables with read lock",
  ],
  [["temporary table"], "create or replace temporary table t (a int)"],
  [["setting"], "set @@sql_mode = ''", "use a", "set session transaction read only"],
  [["other"], "handler t open", "call p()", "begin not atomic do 1; end", "select /*M!100100 1 */"],
);
table(
  "leaves",
  "oracle",
  [[], "begin dbms_session.sleep(1); a := 'alter session'; end;", "create global temporary table t (a int)"],
  [[], "create procedure p as begin dbms_session.set_role('a'); end;"],
  [[], "begin execute immediate 'drop table ' || a; execute immediate 'create table t (a int)'; end;"],
  [
    ["lock"],
    "select dbms_lock.request(1) from dual",
    "select q'😀'😀', dbms_lock.request(1) from dual",
    'begin a := sys."DBMS_LOCK" . request(1); end;',
  ],
  [["setting"], "alter/**/session set a = 1", "set role a", "call dbms_session.set_identifier('a')"],
  [["setting"], "begin execute immediate q'[alter session set a = 'b']'; end;"],
  [["temporary table"], "create private temporary table ora$ptt_a (a int)"],
  [["random seed"], "begin dbms_random.seed(1); end;"],
  [["other"], "begin execute immediate a; end;", "begin execute immediate 'alter ' || a; end;"],
);
table(
  "isLocalSet",
  "postgres",
  [true, "set local a.b = ';';", "set transaction read only"],
  [false, "SET local.tenant = '42'", "set local a.b = 1; set a.c = 1", "set a.b = 1"],
);
table(
  "switchesDatabase",
  "mysql",
  [true, "do 1; USE a", "execute immediate 'use a'"],
  [false, "explain select 'use' from t use index (a)"],
);
table("runsCode", "postgres", [true, "select 1; do ''", "call p()"], [false, "select '; call p()'"]);
table("runsCode", "mysql", [true, "call p()", "execute s", "if 1 then do 1; end if"], [false, "do 1"]);

const begin = { kind: "begin", hasOtherOptions: false };
const commit = { kind: "commit", chains: false, disconnects: false };
const rollback = { ...commit, kind: "rollback" };

table(
  "control",
  "postgres mysql oracle other",
  [commit, "COMMIT", "; /* a */ commit work; -- b", "commit and no chain no release"],
  [{ ...commit, chains: true }, "commit and chain"],
  [{ ...rollback, disconnects: true }, "rollback work release"],
  [
    { ...begin, kind: "set-transaction", isolation: "SERIALIZABLE" },
    "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE;",
  ],
  [{ kind: "set-transaction", hasOtherOptions: true }, "set transaction isolation level none"],
  [
    undefined,
    "commit; select 1",
    "commit prepared 'a'",
    "commit force 'a'",
    "committed",
    "savepoint",
    "savepoint 'a'",
  ],
);
table(
  "control",
  "postgres mysql other",
  [begin, "begin", "BEGIN WORK;", "START TRANSACTION;"],
  [{ ...begin, readOnly: false }, "start transaction read only, read write"],
  [
    { ...begin, readOnly: true, hasOtherOptions: true },
    "start transaction with consistent snapshot, read only",
  ],
  [{ kind: "savepoint", savepoint: "sp_1" }, "SAVEPOINT Sp_1;", 'savepoint "sp_1"'],
  [{ kind: "rollback-to", savepoint: "a" }, "rollback to a", "rollback work to savepoint A"],
  [{ kind: "release", savepoint: "a" }, "release savepoint a"],
  [undefined, "begin not atomic select 1; end", "begin select 1; end", "start slave"],
);
table(
  "control",
  "postgres other",
  [commit, "end transaction"],
  [rollback, "abort"],
  [{ ...begin, isolation: "REPEATABLE READ" }, "BEGIN TRANSACTION ISOLATION LEVEL REPEATABLE READ;"],
  [{ kind: "savepoint", savepoint: 'A "b' }, 'savepoint "A ""b"'],
);
table("control", "postgres", [commit, "/* a /* b */ */ COMMIT"]);
table("control", "mysql other", [commit, "# a\ncommit", "/*! commit */"]);
table("control", "mysql", [{ kind: "savepoint", savepoint: "a b" }, "savepoint `A b`"], [undefined, "end"]);
table(
  "control",
  "oracle",
  [commit, "commit comment 'a' write batch nowait"],
  [{ kind: "savepoint", savepoint: "A#1" }, "savepoint a#1", 'savepoint "A#1"'],
  [undefined, "begin"],
);
table("firstControl", "postgres mysql other", [begin, "begin; select 1"], [undefined, "select 1; begin"]);
table(
  "startsWithCommit",
  "postgres other",
  [true, "; commit; select 1", "end", "prepare transaction 'a'", "/* a /* b */ */ COMMIT"],
  [false, "select 1; commit", "prepare transaction as select 1"],
);

table(
  "mayBeginOrEnd",
  "postgres mysql oracle other",
  [true, "select 1; commit", "rollback and chain"],
  [false, "select 'a; commit', case when a then b end", "savepoint a", "rollback to a", "call p()"],
);
table("mayBeginOrEnd", "postgres", [true, "select 1; end", "prepare transaction 'a'", "begin; select 1"]);
table(
  "mayBeginOrEnd",
  "mysql",
  [
    true,
    "xa start 'a'",
    "set a = 1, @@session.`autocommit` = 0",
    "begin not atomic commit; end",
    "execute s",
  ],
  [true, "/*!80000 commit */", "set statement a = 1 for commit"],
  [false, "begin not atomic select 1; end", "select @@autocommit"],
);
table("mayBeginOrEnd", "oracle", [true, "begin a; commit; end;"], [false, "begin a; end;"]);

table(
  "maySteerWithin",
  "postgres mysql oracle other",
  [true, "select 1; savepoint a", "rollback to a; select 1", "select 1; set transaction read only"],
  [false, "commit", "rollback", "select savepoint from t", "set a = 1"],
);
table("maySteerWithin", "mysql", [
  true,
  "do 1; release savepoint a",
  "begin not atomic savepoint a; end",
  "execute s",
]);
table("maySteerWithin", "oracle", [true, "begin savepoint a; end;"]);

table("mayCommitImplicitly", "postgres", [false, "create table t()", "lock table t"]);
table(
  "mayCommitImplicitly",
  "mysql oracle other",
  [true, "select 1; drop table t"],
  [false, "select '; drop table t'"],
);
table("mayCommitImplicitly", "mysql", [
  true,
  "if 1 then drop table t; end if",
  "execute s",
  "/*!80000 drop table t */",
]);
table("mayCommitImplicitly", "oracle", [true, "begin execute immediate 'truncate table t'; end;"]);
table(
  "startsWithImplicitCommit",
  "mysql",
  [
    true,
    "create table t (a int) /*!80016 b */",
    "lock tables t read",
    "analyze local table t",
    "set password = 'a'",
  ],
  [false, "create or replace temporary table t (a int)", "drop temporary table t", "drop prepare s"],
  [false, "analyze select 1", "load data infile 'a' into table t", "do 1; drop table t", "execute s"],
);
table(
  "startsWithImplicitCommit",
  "oracle",
  [true, "comment on table t is 'a'", "create procedure p as begin a; end;"],
  [
    false,
    "alter session set a = 1",
    "alter system flush shared_pool",
    "create private temporary table t (a int)",
  ],
);

describe("a backslash before a quote", () => {
  test.each([
    ["mysql", raw`insert into t values ('it\'s')`],
    ["mysql", raw`insert into t values ('it\'s a temporary fix; commit', 'Bob\'s', '{\"a\":[1]}')`],
    ["mysql", raw`update t set a = 'it\'s', b = 'Bob\'s'`],
    ["postgres", raw`insert into t values ('C:\')`],
    ["postgres", raw`update t set a = E'it\'s; commit'`],
  ])("on %s, changes nothing about %j", (driver, sql) =>
    expect(factsOf(sql, driver)).toEqual(factsOf(sql.replace(/'.*'/, "1"), driver)),
  );

  test.each(["postgres", "mysql"])("on %s, hides no statement from either kind of session", (driver) => {
    for (const [sql, runsWithEscapes] of [
      [raw`select 'a\'; set b = 1; commit -- '`, false],
      [raw`select 'a\''; set b = 1; commit -- '`, true],
    ] as const) {
      const seen = { statementCount: 3, isData: false, changesSession: true, mayBeginOrEnd: true };
      expect(factsOf(sql, driver)).toMatchObject({ ...seen, dependsOnEscapes: true });
      expect(factsUnder(sql, driver, runsWithEscapes)).toMatchObject(seen);
      expect(factsUnder(sql, driver, !runsWithEscapes)).toMatchObject({ isData: true, mayBeginOrEnd: false });
    }
  });

  test("hides no statement from a MySQL session with ANSI_QUOTES", () =>
    expect(factsOf(raw`select 'a\'', 1 "b\"; commit -- "`, "mysql").mayBeginOrEnd).toBe(true));
});
