import { describeDatabase } from "../support/databases";
import { describeFaults, failure, times, usePools } from "../support/pools";
import { until } from "../support/wait";

describeFaults("executeBatch", (db, { pool, table, either }) => {
  async function setUp(options = {}) {
    const { name, ids } = await table();
    const one = pool({ maxSize: 1, ...options });
    const connection = await one.getConnection();
    const sql = db.sql(`insert into ${name} (id) values (?)`);
    return { one, name, ids, connection, sql, insert: connection.prepare(sql) };
  }

  test("takes an array, or a source that reuses its row, and counts the rows affected", async () => {
    const { name, ids, connection, insert } = await setUp();
    function* reusing() {
      const row = [0];
      for (row[0] = 2; row[0] < 1200; row[0]++) yield row;
    }
    expect(await insert.executeBatch([[0], [1]])).toEqual({ rowCount: 2 });
    expect(await insert.executeBatch(reusing())).toEqual({ rowCount: 1198 });
    expect(await insert.executeBatch([])).toEqual({ rowCount: 0 });
    expect(await ids()).toEqual(times(1200, (id) => id));
    const update = connection.prepare(db.sql(`update ${name} set n = n + 1 where id < ?`));
    expect(await update.executeBatch([[2], [0], [3]])).toEqual({ rowCount: 5 });
  });

  test.each([0, 3, 1000, 2345])("names row %i when that one fails", async (bad) => {
    const { name, ids, insert } = await setUp();
    await db.admin(`insert into ${name} (id) values (${bad})`);
    expect(await failure(insert.executeBatch(times(2400, (id) => [id])))).toMatchObject({ rowIndex: bad });
    expect(await ids()).toEqual([bad]);
  });

  test("reads a source only as far as it has sent", async () => {
    const { name, insert } = await setUp();
    await db.admin(`insert into ${name} (id) values (5)`);
    let read = 0;
    let isClosed = false;
    async function* endless() {
      try {
        for (;;) yield [read++];
      } finally {
        isClosed = true;
      }
    }
    await failure(insert.executeBatch(endless()));
    expect(read).toBeLessThanOrEqual(1000);
    await until(() => isClosed);
  });

  test("stores nothing when a late row or the source fails", async () => {
    const { ids, insert, connection } = await setUp();
    const duplicate = await failure(insert.executeBatch([...times(1100, (id) => [id]), [0]]));
    expect(duplicate.code).toBe(either("23505", "ER_DUP_ENTRY"));
    async function* failing() {
      yield* times(1100, (id) => [id]);
      throw new Error("the source");
    }
    expect((await failure(insert.executeBatch(failing()))).message).toBe("the source");
    for (const rows of [undefined, "text", [1, 2]]) {
      expect(await failure(insert.executeBatch(rows))).toMatchObject({ code: "CONFIG_INVALID" });
    }
    expect((await connection.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
    expect(await ids()).toEqual([]);
  });

  test("in a transaction it undoes only itself, and commits nothing", async () => {
    const { ids, connection, sql, insert } = await setUp();
    await connection.transaction(async (tx) => {
      await tx.prepare(sql).executeBatch([[1]]);
      await failure(tx.prepare(sql).executeBatch([[2], [1]]));
      expect(await ids()).toEqual([]);
    });
    await connection.setAutoCommit(false);
    await insert.executeBatch([[3]]);
    await connection.rollback();
    expect(await ids()).toEqual([1]);
  });

  test("lets no other call into its transaction", async () => {
    const { ids, insert } = await setUp();
    await Promise.all([failure(insert.executeBatch([[1], [1]])), insert.execute([2])]);
    expect(await ids()).toEqual([2]);
  });

  test("refuses a source that needs the same connection, which would wait for ever", async () => {
    const { connection, insert } = await setUp();
    async function* nested() {
      yield [(await connection.query("select 1 as n")).rows[0].n];
    }
    expect((await failure(insert.executeBatch(nested()))).message).toMatch("borrow another");
  });

  test("a timeout frees the connection from a source that has stalled", async () => {
    const { one, ids, connection, insert } = await setUp();
    async function* stalling() {
      yield* times(1000, (id) => [id]);
      await new Promise(() => {});
    }
    expect(await failure(insert.executeBatch(stalling(), { timeout: 500 }))).toMatchObject({
      code: "QUERY_TIMEOUT",
    });
    await connection.close();
    await one.query("select 1");
    expect(await ids()).toEqual([]);
  });
});

describeDatabase("mariadb", "executeBatch", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });

  test.each([
    ["MyISAM", 2, true],
    ["InnoDB", 0, false],
  ])(
    "on a table of %s leaves %i rows, and its error tells whether any stayed",
    async (engine, count, tells) => {
      await db.admin(`create table on_${engine} (id int primary key) engine ${engine}`);
      await using connection = await pool().getConnection();
      const error = await failure(
        connection.prepare(`insert into on_${engine} values (?)`).executeBatch([[1], [2], [1]]),
      );
      expect([error.errno, /could not be rolled back/.test(error.message)]).toEqual([1062, tells]);
      expect(await db.admin(`select id from on_${engine}`)).toHaveLength(count);
    },
  );
});
