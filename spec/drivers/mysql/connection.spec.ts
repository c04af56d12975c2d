import { describeDatabase } from "../../support/databases";
import { failure, usePools } from "../../support/pools";
import { useConnections } from "./connect";

describeDatabase("mariadb", "a driver connection", (db) => {
  const connect = useConnections(db);
  const { pool } = usePools(db);
  beforeAll(() => db.admin("create table kept (id int) engine = myisam; create table undone (id int)"));

  test("can be loaded before the first login", () => {
    jest.isolateModules(() => {
      const loaded = jest.fn(() => ({}));
      jest.doMock("mysql2", loaded);
      const { mysqlDriver: fresh } = require("../../../lib/drivers/mysql/driver");
      fresh.parseUrl(db.url, {}, { directory: ".", warn() {} });
      expect(loaded).not.toHaveBeenCalled();
      fresh.load();
      expect(loaded).toHaveBeenCalled();
      jest.dontMock("mysql2");
    });
  });

  test("knows which statements the server has prepared", async () => {
    const connection = await connect();
    await connection.initialize({});
    const sql = "select 1";
    for (const drop of [() => connection.reset(), () => connection.execute(`use ${db.database}`)]) {
      await connection.execute(sql, [], "cached");
      expect(connection.isPrepared(sql)).toBe(true);
      await drop();
      expect(connection.isPrepared(sql)).toBe(false);
    }
    await failure(connection.execute("selec 1", [], "cached"));
    await failure(connection.execute("select (select 1 union select ?)", [2], "cached"));
    expect(connection.isPrepared("selec 1")).toBe(false);
    expect(connection.isPrepared("select (select 1 union select ?)")).toBe(true);
  });

  test.each([
    ["insert into kept values (1)", true],
    ["insert into undone values (1)", false],
  ])("after %j, a rollback is partial: %s", async (sql, isPartial) => {
    const connection = await connect();
    await connection.begin({});
    for (const step of ["savepoint a", sql, "rollback to savepoint a", "release savepoint a"]) {
      await connection.execute(step);
    }
    expect(connection.rollbackWasPartial).toBe(isPartial);
    await connection.rollback();
    expect(connection.rollbackWasPartial).toBe(isPartial);
    await connection.begin({});
    await connection.rollback();
    expect(connection.rollbackWasPartial).toBe(false);
  });

  test("runs no procedure twice whose own dynamic SQL fails as an outdated statement does", async () => {
    await db.admin(`create table calls (id int);
      create procedure dynamic() begin insert into calls values (1); execute missing; end`);
    const call = pool().withConnection((connection) => connection.prepare("call dynamic()").execute([]));
    expect((await failure(call)).code).toBe("ER_UNKNOWN_STMT_HANDLER");
    expect(await db.admin("select * from calls")).toEqual([{ id: 1 }]);
  });

  test("tells the isolation that the session gives a transaction", async () => {
    const connection = await connect();
    expect(await connection.currentIsolation()).toBe("REPEATABLE READ");
    await connection.initialize({ isolation: "READ COMMITTED" });
    expect(await connection.currentIsolation()).toBe("READ COMMITTED");
  });

  test("tells whether a backslash escapes a quote", async () => {
    const connection = await connect();
    expect(connection.backslashEscapes).toBe(true);
    await connection.execute("set sql_mode = 'NO_BACKSLASH_ESCAPES'");
    expect(connection.backslashEscapes).toBe(false);
  });

  test("makes up the answer that mysql2 gives to a BEGIN", async () => {
    const connection = await connect();
    const real = await connection.executeRaw("begin", undefined, "plain", {});
    expect(connection.rawAcknowledgement("BEGIN")).toEqual(real);
  });
});
