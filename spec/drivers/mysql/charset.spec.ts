import mysql from "mysql2/promise";
import { describeDatabase } from "../../support/databases";
import { usePools } from "../../support/pools";

describeDatabase("mariadb", "where the server's init_connect sets the character set", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });
  let server;
  beforeAll(async () => {
    server = await db.startServer();
    // init_connect does not run for an administrator.
    await server.query("create user plain identified by 'plain'");
    await server.query(`grant all on ${server.database}.* to plain`);
    await server.query("create table words (word varchar(30) character set utf8mb4)");
  }, 60_000);

  async function poolUnder(charset: string, options = {}) {
    await server.query(`set global init_connect = 'SET NAMES ${charset}'`);
    return pool({ url: server.url, user: "plain", password: "plain", ...options });
  }

  /** The bytes that the server stores for a text, or its error. */
  async function store(client, text = "Ж😀") {
    await server.query("delete from words");
    const error = await client.query("insert into words values (?)", [text]).then(
      () => undefined,
      ({ code }) => code,
    );
    return error ?? (await server.query("select hex(word) as bytes from words"))[0].bytes;
  }

  describe.each([
    ["utf8", "ER_TRUNCATED_WRONG_VALUE_FOR_FIELD"],
    ["latin1", "C390E28093C3B0C5B8CB9CE282AC"],
  ])("to %s", (charset, expected) => {
    test.each([
      {},
      { isolation: "READ COMMITTED", initSql: "set time_zone = '+01:00'" },
      { schema: "dbpool" },
    ])("a pool with %j writes as a new mysql2 connection does, also after a reset", async (options) => {
      const shop = await poolUnder(charset, options);
      const { host, port, database } = server;
      const plain = await mysql.createConnection({ host, port, database, user: "plain", password: "plain" });
      expect(await store(plain).finally(() => plain.end())).toBe(expected);
      expect(await store(shop)).toBe(expected);
      for (const change of ["set @a = 1", "set names cp1251", "use information_schema"]) {
        await shop.query(change);
        expect(await store(shop)).toBe(expected);
      }
      expect(shop.getStats().created).toBe(1);
    });
  });

  test("a SET NAMES in initSql is followed, also after a reset", async () => {
    const shop = await poolUnder("latin1", { initSql: "set names cp1251" });
    expect(await store(shop, "Ж")).toBe("D096");
    await shop.query("set @a = 1");
    expect(await store(shop, "Ж")).toBe("D096");
  });

  test("to gbk, which would swallow the backslash before a quote, a value stays text", async () => {
    const shop = await poolUnder("gbk");
    const text = "中'), ('";
    for (const change of ["do 0", "set @a = 1"]) {
      await shop.query(change);
      expect(await store(shop, text)).toBe(Buffer.from(text).toString("hex").toUpperCase());
    }
  });
});
