import mysql from "mysql2/promise";
import { describeDatabase } from "../../support/databases";
import { usePools } from "../../support/pools";
import { useConnections } from "./connect";

/** The three ways to a statement's rows. */
const ways = {
  query: async (pool, sql, values?) => (await pool.query(sql, values)).rows,
  execute: (pool, sql, values?) =>
    pool.withConnection(async (connection) => (await connection.prepare(sql).execute(values)).rows),
  stream: (pool, sql, values?) =>
    pool.withConnection(async (connection) => {
      const rows = [];
      for await (const row of connection.stream(sql, values)) rows.push(row);
      return rows;
    }),
};

describeDatabase("mariadb", "values", (db) => {
  const connect = useConnections(db);
  const { pool, logged } = usePools(db);

  beforeAll(() =>
    db.admin(`create table mixed (small bigint, price decimal(30, 2), doc json, nothing json);
      insert into mixed values (9007199254740991, 12345678901234567890.50, '{"n": 9007199254740993}', null)`),
  );

  describe.each(Object.entries(ways))("by %s", (way, rowsOf) => {
    test.each([{}, { disableEval: true }])("a BIGINT that no number holds is a string %j", async (prop) => {
      const sql = `select 9007199254740993 as a, -9223372036854775808 as b, 18446744073709551615 as c,
        -9007199254740991 as d, doc from mixed`;
      expect(await rowsOf(pool({ prop }), sql)).toEqual([
        {
          a: "9007199254740993",
          b: "-9223372036854775808",
          c: "18446744073709551615",
          d: -9007199254740991,
          doc: { n: expect.any(Number) },
        },
      ]);
    });

    test.each([{}, { bigNumberStrings: true }, { jsonStrings: true }, { typeCast: false }])(
      "other values are those of plain mysql2 %j",
      async (prop) => {
        const { host, port, user, password, database } = db;
        await using plain = await mysql.createConnection({ host, port, user, password, database, ...prop });
        for (const sql of ["select * from mixed", "select doc from mixed", "select count(*) from mixed"]) {
          const [rows] = await plain[way === "execute" ? way : "query"](sql);
          expect(await rowsOf(pool({ prop }), sql)).toEqual(rows);
        }
      },
    );

    test.each([
      ["Europe/Berlin", "2024-07-01 12:00:00.250", "2024-07-01T10:00:00.250Z"],
      ["Europe/Berlin", "2024-01-01 12:00:00.000", "2024-01-01T11:00:00Z"],
      ["Europe/Berlin", "2024-03-31 01:59:59.999", "2024-03-31T00:59:59.999Z"],
      ["Europe/Berlin", "2024-03-31 03:00:00.000", "2024-03-31T01:00:00Z"],
      ["Europe/Berlin", "2024-10-27 02:30:00.000", "2024-10-27T00:30:00Z"],
      ["Europe/Berlin", "2024-10-27 03:00:00.000", "2024-10-27T02:00:00Z"],
      ["Europe/Berlin", "1880-01-01 00:53:28.000", "1880-01-01T00:00:00Z"],
      ["America/Sao_Paulo", "2018-01-15 12:00:00.000", "2018-01-15T14:00:00Z"],
      ["America/Sao_Paulo", "2024-01-15 12:00:00.000", "2024-01-15T15:00:00Z"],
      ["Australia/Lord_Howe", "2024-01-15 11:00:00.000", "2024-01-15T00:00:00Z"],
    ])("in %s, %s is %s both ways", async (serverTimezone, wall, text) => {
      const instant = new Date(text);
      const sql = "select cast(? as datetime(3)) as `read`, concat(cast(? as datetime(3))) as written";
      const rows = await rowsOf(pool({ prop: { serverTimezone } }), sql, [wall, instant]);
      expect(rows).toEqual([{ read: instant, written: wall }]);
      expect(logged.filter((line) => /zone/.test(line))).toEqual([]);
    });

    test("a named zone reads a skipped time, a DATE and NULL, and writes a repeated time", async () => {
      const sql = `select timestamp('2024-03-31 02:30:00') as skipped, date('2024-07-01') as day,
        cast(null as datetime) as nothing, date_format(?, '%H:%i') as again`;
      const berlin = pool({ prop: { serverTimezone: "Europe/Berlin" } });
      expect(await rowsOf(berlin, sql, [new Date("2024-10-27T01:30:00Z")])).toEqual([
        {
          skipped: new Date("2024-03-31T01:30:00Z"),
          day: new Date("2024-06-30T22:00:00Z"),
          nothing: null,
          again: "02:30",
        },
      ]);
    });
  });

  test("a named zone reaches dates in lists and objects, and leaves the caller's alone", async () => {
    await db.admin("create table moments (at datetime)");
    const berlin = pool({ prop: { serverTimezone: "Europe/Berlin", namedPlaceholders: true } });
    const at = new Date("2024-07-01T10:00:00Z");
    const row = Object.freeze({ at });
    await berlin.query("insert into moments values ?", [[[at], [at]]]);
    await berlin.query("insert into moments set ?", [row]);
    await berlin.query("insert into moments values (:at)", row);
    await ways.execute(berlin, "insert into moments values (:at)", row);
    await ways.execute(berlin, "insert into moments values (?)", [mysql.TypedParameter.DATETIME(at)]);
    expect(await db.admin("select concat(at) as wall, count(*) as n from moments group by 1")).toEqual([
      { wall: "2024-07-01 12:00:00", n: 6 },
    ]);
    expect(at.toISOString()).toBe("2024-07-01T10:00:00.000Z");
  });

  test("a zone that keeps one offset can be given to a server without time zone tables", async () => {
    const prop = { serverTimezone: "Asia/Tokyo", forceConnectionTimeZoneToSession: true };
    const { rows } = await pool({ prop }).query("select from_unixtime(86400) as at");
    expect(rows).toEqual([{ at: new Date(86_400_000) }]);
  });

  test.each(Object.entries(ways))(
    "by %s, a TIMESTAMP from a year with another offset is exact on a server without time zone tables",
    async (_, rowsOf) => {
      await db.admin("drop table if exists stamps; create table stamps (at timestamp null)");
      const prop = { serverTimezone: "America/Sao_Paulo", forceConnectionTimeZoneToSession: true };
      const shop = pool({ prop, maxSize: 1, reset: "always" });
      const at = new Date("2018-01-15T14:00:00Z");
      await rowsOf(shop, "insert into stamps values (?)", [at]);
      expect(await rowsOf(shop, "select at, unix_timestamp(at) as seconds from stamps")).toEqual([
        { at, seconds: at.getTime() / 1000 },
      ]);
      expect(logged).toContainEqual(expect.stringMatching(/does not know America\/Sao_Paulo.* -03:00/));
    },
  );

  describe.each(["query", "execute"])("the insertId of %s", (way) => {
    test.each([
      ["bigint", 9007199254740993n, null, "9007199254740993"],
      ["bigint unsigned", 2n ** 63n + 5n, null, "9223372036854775813"],
      ["bigint unsigned", 2n ** 64n - 9n, null, "18446744073709551607"],
      ["bigint unsigned", 1n, "18446744073709551607", "18446744073709551607"],
      ["bigint", 1n, "-9", -9],
      ["bigint", 1n, "-9223372036854775803", "-9223372036854775803"],
      ["bigint", 7n, null, 7],
    ])("into a %s that counts from %s, given %s, is %s", async (type, next, given, insertId) => {
      await db.admin(`drop table if exists ids;
        create table ids (id ${type} auto_increment primary key) auto_increment = ${next}`);
      await using connection = await pool().getConnection();
      const sql = "insert into ids values (?)";
      const result = await (way === "query"
        ? connection.query(sql, [given])
        : connection.prepare(sql).execute([given]));
      expect(result.insertId).toBe(insertId);
    });
  });

  test("resultSets has each set of a procedure, and rows the last", async () => {
    await db.admin(`create procedure two() begin select 1 as a; select 2 as b from dual where false; select 3 as c; end;
      create procedure one() select 1 as a`);
    await using connection = await pool().getConnection();
    for (const result of [
      await connection.query("call two()"),
      await connection.prepare("call two()").execute(),
    ]) {
      expect(result.rows).toEqual([{ c: 3 }]);
      expect(result.resultSets.map(({ rows, fields }) => [fields[0].name, rows])).toEqual([
        ["a", [{ a: 1 }]],
        ["b", []],
        ["c", [{ c: 3 }]],
      ]);
    }
    expect(await connection.query("call one()")).not.toHaveProperty("resultSets");
  });

  test.each(["", "; select nothing"])(
    "a parameter stays text after one text turns backslashes off and calls a routine that sets sql_mode%s",
    async (tail) => {
      await db.admin("drop procedure if exists moody; create procedure moody() set sql_mode = ''");
      await using connection = await pool({ prop: { allowMultiQueries: true } }).getConnection();
      await connection.query(`set sql_mode = 'NO_BACKSLASH_ESCAPES'; call moody()${tail}`).catch(() => {});
      const text = "a\\b' , 'c";
      expect((await connection.query("select ? as text", [text])).rows).toEqual([{ text }]);
    },
  );

  test("a value is cut to fit as on plain mysql2, unless jdbcCompliantTruncation is given", async () => {
    await db.admin("create table short (text varchar(3))");
    const insert = "insert into short values ('abcdef')";
    const lax = { sessionVariables: "sql_mode=''" };
    await pool({ prop: lax }).query(insert);
    await pool({ prop: { ...lax, jdbcCompliantTruncation: false } }).query(insert);
    const strict = pool({ maxSize: 1, prop: { ...lax, jdbcCompliantTruncation: true } });
    await expect(strict.query(insert)).rejects.toThrow(/too long/);
    await strict.query("set sql_mode = ''");
    await expect(strict.query(insert)).rejects.toThrow(/too long/);
    expect(await db.admin("select text from short")).toEqual([{ text: "abc" }, { text: "abc" }]);
  });

  test.each(["plain", "cached"])(
    "types sees the exact value and the right instant in %s mode",
    async (mode) => {
      const typeCast = (field, next) => [field.type, next()];
      const sql = "select 9007199254740993 as a, date('2024-07-01') as b";
      const connection = await connect({
        types: { typeCast },
        properties: { serverTimezone: "Europe/Berlin" },
      });
      expect((await connection.execute(sql, [], mode)).rows).toEqual([
        { a: ["LONGLONG", "9007199254740993"], b: ["DATE", new Date("2024-06-30T22:00:00Z")] },
      ]);
    },
  );

  test("types and queryFormat leave the driver's own statements alone", async () => {
    const properties = { queryFormat: (sql) => sql.replaceAll(/\bSE(T|LECT)\b/g, "spoilt") };
    const connection = await connect({ types: { typeCast: () => "cast" }, properties });
    expect(await connection.setUp({ isolation: "READ COMMITTED" })).toBe(true);
    expect(await connection.reset()).toBe(true);
    expect(await connection.isWritable()).toBe(true);
    expect(await connection.describeServer()).toMatchObject({ maxConnections: 300 });
    expect((await connection.execute("select 1 as a")).rows).toEqual([{ a: "cast" }]);
  });
});
