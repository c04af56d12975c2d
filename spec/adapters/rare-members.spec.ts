import { Kysely } from "kysely";
import Cursor from "pg-cursor";
import { kyselyDialect } from "../../lib/adapters/kysely";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeDatabase } from "../support/databases";
import { failure, usePools } from "../support/pools";
import { until } from "../support/wait";

// Members of the drivers' interfaces that the libraries in the other specs never call.

const REFUSED = { code: "CONFIG_INVALID" };

describeDatabase("postgres", "the pg adapter", (db) => {
  const { pool: makePool } = usePools(db, { maxSize: 1 });

  test.each(["addListener", "prependListener"])("relays the driver's events to %s", async (add) => {
    const client = await asPgPool(makePool()).connect();
    const heard = [];
    client[add]("notice", ({ message }) => heard.push(message));
    await client.query("do $$ begin raise notice 'hello'; end $$");
    client.release();
    expect(heard).toEqual(["hello"]);
  });

  test("has a client that parses types, refuses connect(), and is destroyed by end()", async () => {
    const pool = makePool();
    const client = await asPgPool(pool).connect();
    expect(client.getTypeParser(23)("7")).toBe(7);
    expect(await failure(client.connect())).toMatchObject(REFUSED);
    await client.end();
    await until(() => pool.getSize() === 0);
  });

  test("refuses types without getTypeParser", () => {
    expect(() => asPgPool(makePool(), { types: {} })).toThrow("getTypeParser");
  });

  test("has its half-read cursor closed by the end of atomic", async () => {
    const pool = makePool();
    const [client, cursor] = await pool.atomic(async () => {
      const borrowed = await asPgPool(pool).connect();
      const opened = borrowed.query(new Cursor("select generate_series(1, 100) as n"));
      expect(await opened.read(1)).toEqual([{ n: 1 }]);
      expect(await failure(pool.query("select 1"))).toMatchObject(REFUSED);
      return [borrowed, opened];
    });
    expect(await failure(cursor.read(1))).toMatchObject({ code: "CONNECTION_CLOSED" });
    client.release();
    expect((await pool.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
  });

  test("kyselyDialect refuses a chunk size that is no positive integer", async () => {
    const kysely = new Kysely({ dialect: kyselyDialect(makePool()) });
    const rows = kysely.selectNoFrom((builder) => builder.lit(1).as("n")).stream(0);
    await expect(rows.next()).rejects.toThrow("chunkSize");
  });
});

describeDatabase("mariadb", "the mysql2 adapter", (db) => {
  const { pool: makePool } = usePools(db, { maxSize: 1 });
  const borrow = (adapter) =>
    new Promise((resolve, reject) =>
      adapter.getConnection((error, lent) => (error ? reject(error) : resolve(lent))),
    );

  test.each([
    ["releaseConnection", 1, (adapter, connection) => adapter.releaseConnection(connection)],
    ["dispose", 1, (_, connection) => connection[Symbol.dispose]()],
    ["close", 0, (_, connection) => connection.close()],
  ])("after %s keeps %i connections", async (_, size, end) => {
    const pool = makePool();
    const adapter = asMysql2Pool(pool);
    const connection = await borrow(adapter);
    expect(await new Promise((resolve) => connection.connect(resolve))).toBeNull();
    end(adapter, connection);
    await until(() => pool.getCheckedOut() === 0 && pool.getSize() === size);
  });

  test("needs a callback for getConnection, and ends the pool when it is disposed", async () => {
    const pool = makePool();
    const adapter = asMysql2Pool(pool);
    expect(() => adapter.getConnection()).toThrow("promise()");
    adapter[Symbol.dispose]();
    await until(() => pool.isReleased());
  });
});
