import fc from "fast-check";
import mysql from "mysql2/promise";
import pg from "pg";
import { factsOf, factsUnder } from "../../lib/sql/facts";
import {
  describeDatabase,
  describeEachDatabase,
  notOnMysql57,
  type TestDatabase,
} from "../support/databases";
import { usePools } from "../support/pools";
import { dressed, type Driver, noise, runs } from "./texts";

/** A session of the plain driver. `count` gives the number of results, or nothing if the server refuses the text. */
async function connect({ driver, host, port, user, password, database }: TestDatabase) {
  const login = { host, port, user, password, database };
  if (driver === "postgres") {
    const client = new pg.Client({ ...login, ssl: false });
    await client.connect();
    const count = (results: pg.QueryResult) => [results].flat().filter(({ command }) => command).length;
    return {
      count: (sql: string) => client.query(sql).then(count, () => undefined),
      end: () => client.end(),
    };
  }
  const client = await mysql.createConnection({ ...login, multipleStatements: true });
  const count = ([, fields]) => (fields && fields[0]?.name === undefined ? fields.length : 1);
  return { count: (sql: string) => client.query(sql).then(count, () => undefined), end: () => client.end() };
}

/** Statements with every kind of gap and literal in them. */
function script(driver: Driver, statements: string[]) {
  const statement = fc.oneof(...statements.map((text) => dressed(driver, text)));
  return fc.array(statement, { minLength: 1, maxLength: 3 }).map((list) => list.join(";"));
}

/** Texts whose quotes and comments need not match. The server refuses many, and finds surprises in the others. */
function tangle(statement: string) {
  const wrappers = ["'%'", "'%'", '1 as "a%"', "1 /*%*/", "1 -- %\n", "'\\'%'", "'\\''%"];
  const inside = fc.array(fc.oneof(noise(2), fc.constant(`; ${statement} `)), { maxLength: 3 });
  const value = fc
    .tuple(fc.constantFrom(...wrappers), inside)
    .map(([around, parts]) => around.split("%").join(parts.join("")));
  const ending = fc.constantFrom("", ";", " -- '", ' -- "', " -- */", "; -- a");
  return fc
    .tuple(fc.array(value, { minLength: 1, maxLength: 2 }), ending)
    .map(([list, end]) => `select ${list.join()}${end}`);
}

/** The statements that give a session each way of reading quotes, and whether a backslash then escapes. */
const MODES = {
  postgres: [
    ["set standard_conforming_strings = on", false],
    ["set standard_conforming_strings = off", true],
  ],
  mysql: [
    ["set sql_mode = ''", true],
    ["set sql_mode = 'ANSI_QUOTES'", true],
    ["set sql_mode = 'NO_BACKSLASH_ESCAPES'", false],
  ],
} as Record<string, [string, boolean][]>;

describeEachDatabase("the count of statements", (db) => {
  const { driver } = db;
  let session: Awaited<ReturnType<typeof connect>>;
  beforeEach(async () => (session = await connect(db)));
  afterEach(() => session.end());

  test("is the server's", async () => {
    const statements = ["select ? as a , ( ? ) as b", "commit", "select 1 - -1 as a"];
    if (driver === "postgres") {
      statements.push("create or replace function f ( ) returns text begin atomic select 1 ; select ? ; end");
    } else statements.push("/*! do 1 */", "do /*!50000 1 , */ ?");
    // MySQL takes no comment of its own inside a comment that it runs.
    const texts = script(
      driver,
      statements.map((text) => text.replace(/\/\*!.*\*\//, (run) => run.replaceAll(" ", "\t"))),
    );
    await fc.assert(
      fc.asyncProperty(texts, fc.constantFrom("", ";", ";;\n", "; -- a", "; /* a */;"), async (text, end) => {
        expect(factsOf(text + end, driver).statementCount).toBe(await session.count(text + end));
      }),
      runs(300),
    );
  });

  test.each(MODES[driver])("is never below the server's, after %s", async (mode, escapes) => {
    await session.count(mode);
    const found = new Set<number>();
    await fc.assert(
      fc.asyncProperty(tangle("select 2 as b"), async (sql) => {
        const count = await session.count(sql);
        if (count === undefined) return;
        found.add(count);
        const known = factsUnder(sql, driver, escapes).statementCount;
        expect(factsOf(sql, driver).statementCount).toBeGreaterThanOrEqual(count);
        // MySQL's status does not tell of ANSI_QUOTES, and its versions run different comments.
        if (driver === "postgres" || !(sql.includes('\\"') || known === Infinity)) expect(known).toBe(count);
        else expect(known).toBeGreaterThanOrEqual(count);
      }),
      runs(600),
    );
    expect([...found]).toEqual(expect.arrayContaining([1, 2]));
  });
});

const POSTGRES_STATE = `select coalesce(current_setting('local.a', true), '') as a, current_setting('work_mem') as b,
  (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks,
  (select count(*) from pg_class where relnamespace = pg_my_temp_schema()) as tables,
  (select count(*) from pg_listening_channels()) as channels`;
const POSTGRES_CHANGES = [
  "set local . a = 1",
  "set local work_mem = 99",
  "select set_config ( 'local.a' , 'x' , false ) , ?",
  `select "set_config" ( 'work_mem' , '99' , 1 = 2 )`,
  "update pg_catalog . pg_settings set setting = 99 where name = 'work_mem'",
  "select ? , pg_try_advisory_lock ( 1 )",
  "select ? as a into temp t",
  "create table pg_temp . t ( )",
  "listen a",
  "do 'begin\tset\twork_mem=99;end'",
  "select 1 / 0",
];
const MYSQL_STATE = `select cast(@a as char) as a, @@div_precision_increment as b, is_used_lock(database()) as locks,
  database() as place`;
const MYSQL_CHANGES = [
  "set @a = ?",
  "select ? into @a",
  "select @a := ?",
  "select 1 /*!50000\tinto\t@a*/",
  "select 1 /*M!100000\tinto\t@a*/",
  "do get_lock ( database() , 0 )",
  "set div_precision_increment = 9",
  "use information_schema",
  "select nothing",
];

describeEachDatabase("whatever a text changes in its session", (db) => {
  const { pool, either } = usePools(db);
  const { driver } = db;

  test.each(MODES[driver])("the next borrower does not find, after %s", async (initSql) => {
    const url = db.url + either("", "?allowMultiQueries=true");
    const one = pool({ url, maxSize: 1, initSql });
    const stateOf = async (source) => (await source.query(either(POSTGRES_STATE, MYSQL_STATE))).rows[0];
    const clean = await stateOf(one);
    const texts = fc.oneof(
      script(driver, [...either(POSTGRES_CHANGES, MYSQL_CHANGES), "select ?"]),
      tangle(either("select pg_advisory_lock(1) as b", "select @a := 1 as b")),
    );
    let changes = 0;
    await fc.assert(
      fc.asyncProperty(texts, async (sql) => {
        await one.withConnection(async (connection) => {
          await connection.query(sql).catch(() => {});
          // A text may have left a transaction open, or failed.
          const state = await stateOf(connection).catch(() => clean);
          if (JSON.stringify(state) !== JSON.stringify(clean)) changes++;
        });
        expect(await stateOf(one)).toEqual(clean);
      }),
      runs(120),
    );
    expect(changes).toBeGreaterThan(20);
  });
});

describeDatabase("mariadb", "an implicit commit", (db) => {
  test.each([
    ...[
      "create table u (a int)",
      "drop table if exists u",
      "alter table nowhere add b int",
      "truncate nowhere",
    ],
    ...["create temporary table v (a int)", "drop temporary table if exists v", "rename table nowhere to w"],
    ...["lock tables t read", "analyze table t", "check table t", "optimize table t", "repair table t"],
    ...["checksum table t", "flush tables t"],
    ...["create view w as select 1", "grant select on nowhere to nobody", "set password for nobody = ''"],
    ...["show tables", "explain select 1", "do 1", "set @a = 1", "prepare s from 'do 1'", "drop prepare s"],
    ...notOnMysql57("analyze select 1", "create or replace temporary table v (a int)", "create sequence s"),
  ])("is foreseen, or ruled out, for %s", async (sql) => {
    await db.admin("create table if not exists t (a int) engine = InnoDB; delete from t");
    await db.admin("begin; insert into t values (1)");
    await db.admin(sql).catch(() => {});
    await db.admin("rollback; unlock tables");
    const hasCommitted = (await db.admin("select a from t")).length > 0;
    expect(factsOf(sql, "mysql")).toMatchObject({
      mayCommitImplicitly: hasCommitted,
      startsWithImplicitCommit: hasCommitted,
    });
  });
});
