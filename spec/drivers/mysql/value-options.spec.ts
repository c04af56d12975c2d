import { once } from "node:events";
import mysql from "mysql2";
import { escapeValue, formatSql, sendRaw } from "../../../lib/drivers/mysql/values/value-options";
import { describeDatabase } from "../../support/databases";
import { useConnections } from "./connect";

const JULY = new Date("2024-07-01T10:00:00Z");

describeDatabase("mariadb", "options for one statement", (db) => {
  const connect = useConnections(db);
  const openStatements = async (connection) => {
    const { rows } = await connection.execute("show session status like 'Com_stmt_%'");
    const count = (name) => Number(rows.find((row) => row.Variable_name === name).Value);
    return count("Com_stmt_prepare") - count("Com_stmt_close");
  };

  describe.each(["plain", "once", "cached"])("in %s mode", (mode) => {
    test.each([
      [{ rowsAsArray: true }, "select 1 as a", [1]],
      [{ nestTables: true }, "select a from (select 1 as a) t", { t: { a: 1 } }],
      [{ dateStrings: true }, "select date('2024-07-01') as a", { a: "2024-07-01" }],
      [{ decimalNumbers: true }, "select 1.5 as a", { a: 1.5 }],
      [{ supportBigNumbers: true, bigNumberStrings: true }, "select count(*) as a", { a: "1" }],
      [{ supportBigNumbers: false }, "select 9007199254740993 as a", { a: 9007199254740992 }],
      [{ typeCast: (_field, next) => [next()] }, "select 1 as a", { a: [1] }],
    ])("%j shapes its rows, and not the next statement's", async (options, sql, row) => {
      const connection = await connect();
      const [before] = await connection.executeRaw(sql, undefined, mode, {});
      const [rows, fields] = await connection.executeRaw(sql, undefined, mode, options);
      expect(rows).toEqual([row]);
      expect(fields[0].name).toBe("a");
      expect(before).not.toEqual(rows);
      expect((await connection.executeRaw(sql, undefined, mode, {}))[0]).toEqual(before);
    });

    test.each(["local", "-08:00", "Asia/Tokyo"])("timezone beats the pool's %s", async (timezone) => {
      const connection = await connect({ properties: { timezone } });
      const sql = "select date_format(?, '%H:%i') as wall, cast(? as datetime) as back";
      const run = async (options) => (await connection.executeRaw(sql, [JULY, JULY], mode, options))[0][0];
      const before = await run({});
      expect(await run({ timezone: "+05:30" })).toEqual({ wall: "15:30", back: JULY });
      expect(await run({ timezone: "Europe/Berlin" })).toEqual({ wall: "12:00", back: JULY });
      expect(await run({ timezone: undefined })).toEqual(before);
    });

    test("takes named values, and forgets each form in which it was prepared", async () => {
      const connection = await connect();
      const sql = "select concat(:a) as a";
      for (const options of [{}, { rowsAsArray: true }, { nestTables: "_" }]) {
        const [[row]] = await connection.executeRaw(sql, { a: "x" }, mode, {
          ...options,
          namedPlaceholders: true,
        });
        expect(Object.values(row)).toEqual(["x"]);
      }
      expect(await openStatements(connection)).toBe(mode === "cached" ? 3 : 0);
      connection.forget(sql);
      expect(await openStatements(connection)).toBe(0);
    });
  });

  test("the options for writing hold for one statement, even one that throws", async () => {
    const connection = await connect();
    const run = async (sql, values, options) =>
      (await connection.executeRaw(sql, values, "plain", options))[0];
    const queryFormat = function (sql, values) {
      return sql.replace("$a", this.escape(values.a));
    };
    expect(await run("select $a as a", { a: "it's" }, { queryFormat })).toEqual([{ a: "it's" }]);
    await expect(run(7, {}, { queryFormat })).rejects.toThrow(TypeError);
    expect(await run("select ? as a", 7, {})).toEqual([{ a: 7 }]);
    await run("create temporary table pairs (a int)", undefined, {});
    await expect(run("insert into pairs set ?", { a: 1 }, { stringifyObjects: true })).rejects.toThrow(
      /syntax/,
    );
    expect(await run("insert into pairs set ?", { a: 1 }, {})).toMatchObject({ affectedRows: 1 });
  });

  test("executeRaw follows the transaction", async () => {
    const connection = await connect();
    await connection.executeRaw("begin", undefined, "plain", { rowsAsArray: true });
    expect(connection.transactionState).toBe("open");
  });

  test("sendRaw without a callback emits the rows", async () => {
    const { raw } = await connect();
    const command = sendRaw(raw, "query", "select 9007199254740993", undefined, { rowsAsArray: true });
    expect((await once(command, "result"))[0]).toEqual(["9007199254740993"]);
  });

  test("formatSql and escapeValue write as a statement would", async () => {
    const pool = { timezone: "Europe/Berlin" };
    for (const raw of [undefined, (await connect({ properties: pool })).raw]) {
      expect(escapeValue(pool, {}, JULY, raw)).toBe("'2024-07-01 12:00:00.000'");
      expect(escapeValue(pool, { timezone: "Z" }, JULY, raw)).toBe("'2024-07-01 10:00:00.000'");
      expect(formatSql(pool, {}, "update t set ?", [mysql.expand({ a: JULY }, ["a"])], raw)).toBe(
        "update t set `a` = '2024-07-01 12:00:00.000'",
      );
    }
  });
});
