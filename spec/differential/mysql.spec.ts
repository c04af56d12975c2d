import mysql from "mysql2/promise";
import { describeDatabase, notOnMysql57 } from "../support/databases";
import { mysql2Adapter, native, plainMysql2, prepared } from "./clients";
import { comparedWith, quietPool, TIME_LIMIT } from "./compare";
import { mysqlDialect, mysqlFixture } from "./mysql-dialect";

jest.setTimeout(TIME_LIMIT);

describeDatabase("mariadb", "does what a plain mysql2 connection does", (db) => {
  describe("with its query", () => {
    const compare = comparedWith(db, mysqlFixture(db), () => plainMysql2(db, "query"));
    const dialect = mysqlDialect({ expandsValues: true });

    test.each([
      ["query", {}, native],
      ["the adapter", {}, mysql2Adapter],
      ["query", { pipeline: true }, native],
      ["the adapter", { pipeline: true }, mysql2Adapter],
      ["query", { autoPrepare: true }, native],
    ])("%s with %j", (_, options, open) => compare(dialect, () => open(quietPool(db, options))));

    test.each([
      ["query", native],
      ["the adapter", mysql2Adapter],
    ])("%s on one connection with pipeline", (_, open) =>
      compare(mysqlDialect({ expandsValues: true, keepsOrder: true }), () =>
        open(quietPool(db, { pipeline: true, maxSize: 1 })),
      ),
    );
  });

  describe("with its execute", () => {
    const compare = comparedWith(db, mysqlFixture(db), () => plainMysql2(db, "execute"));
    const dialect = mysqlDialect({ expandsValues: false });

    test("prepare", () => compare(dialect, () => prepared(quietPool(db, {}))));
    test("the adapter", () => compare(dialect, () => mysql2Adapter(quietPool(db, {}), "execute")));
  });

  describe.each([
    // MySQL reports init_connect's character set after the first write, and mysql2 then changes how it writes.
    ...notOnMysql57({ init_connect: "SET NAMES utf8" }, { init_connect: "SET NAMES latin1" }),
    { character_set_server: "latin1", character_set_client_handshake: 0 },
  ])("on a server with %j", (settings) => {
    const other = { ...db, user: "plain", password: "plain" };
    let admin;
    beforeAll(async () => {
      const server = await db.startServer({ settings });
      const { host, port, user, password, database, url } = server;
      admin = await mysql.createConnection({
        host,
        port,
        user,
        password,
        database,
        multipleStatements: true,
      });
      // init_connect does not run for an administrator.
      await admin.query(`create user plain identified by 'plain'; grant all on ${database}.* to plain`);
      Object.assign(other, {
        port,
        database,
        options: (extra) => ({ url, user: other.user, password: other.password, ...extra }),
        admin: async (sql) => (await admin.query(sql))[0],
      });
    });
    afterAll(() => admin.end());

    const compare = comparedWith(other, mysqlFixture(other), () => plainMysql2(other, "query"));
    const all = mysqlDialect({ expandsValues: true });
    const texts = { ...all, families: all.families.filter(({ types }) => types.includes("text")) };
    test.each([{}, { reset: "always" }])("query with %j", (options) =>
      compare(texts, () => native(quietPool(other, options))),
    );
  });
});
