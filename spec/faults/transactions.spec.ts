import { describeDatabase, describeEachDatabase, sequence } from "../support/databases";
import { failure, times, usePools } from "../support/pools";
import { until } from "../support/wait";

describeEachDatabase("transactions", (db) => {
  const { pool, proxied, table } = usePools(db, { maxSize: 1 });

  /** Six transactions at once, of which the odd ones fail. */
  const sideBySide = (connection, name: string) =>
    Promise.allSettled(
      times(6, (id) =>
        connection.transaction(async (own) => {
          await own.query(`insert into ${name} (id) values (${id})`);
          if (id % 2 === 1) throw new Error("mine");
        }),
      ),
    );

  test.each(["withConnection", "transaction"])(
    "side by side in %s: each has its own outcome",
    async (outer) => {
      const { name, ids } = await table();
      const outcomes = await pool()[outer]((connection) => sideBySide(connection, name));
      expect(outcomes.map(({ reason }) => reason?.message)).toEqual(
        times(6, (id) => (id % 2 === 1 ? "mine" : undefined)),
      );
      expect(await ids()).toEqual([0, 2, 4]);
    },
  );

  test("nest through the borrowed connection too", async () => {
    const { name, ids } = await table();
    await pool().withConnection((connection) => connection.transaction(() => sideBySide(connection, name)));
    expect(await ids()).toEqual([0, 2, 4]);
  });

  test("a lost reply to a COMMIT with a comment is COMMIT_UNKNOWN", async () => {
    const { proxy, pool } = await proxied();
    const connection = await pool.getConnection();
    await connection.query("begin");
    proxy.dropReplyTo("COMMIT");
    expect((await failure(connection.query("COMMIT /*traceparent='00'*/"))).code).toBe("COMMIT_UNKNOWN");
  });

  test("SET TRANSACTION takes effect with auto-commit off", async () => {
    const { name } = await table();
    const connection = await pool({ autoCommit: false }).getConnection();
    await connection.query("set transaction read only");
    await expect(connection.query(`insert into ${name} (id) values (1)`)).rejects.toThrow(/read.only/i);
  });
});

describeDatabase("postgres", "a failed transaction", (db) => {
  const { pool } = usePools(db);

  test.each([
    "commit /* app */",
    "commit; -- done",
    "commit;;",
    "; COMMIT",
    "/* a /* b */ */ COMMIT",
    "commit; select 1",
    "prepare transaction 'x'",
  ])("rejects %j", async (sql) => {
    const connection = await pool().getConnection();
    await connection.query("begin");
    await failure(connection.query("select 1/0"));
    expect((await failure(connection.query(sql))).code).toBe("TRANSACTION_ROLLED_BACK");
  });
});

describeDatabase("mariadb", "a transaction that the server ends", (db) => {
  const { pool, table } = usePools(db, { maxSize: 1 });

  /** A heavier transaction holds the last of `rows`. `strike` closes the circle, so that the lighter one loses. */
  async function deadlock() {
    const [rows, weight, log] = [await table(), await table(), await table()];
    await db.admin(`insert into ${rows.name} (id) select seq from ${sequence(100)} n`);
    await db.admin(`begin; insert into ${weight.name} (id) select seq from ${sequence(500)} n;
      update ${rows.name} set n = 1 where id = 100`);
    const waiting = new RegExp(`${db.database}\`.\`${rows.name}\`.* waiting`);
    const strike = async () => {
      await until(async () => waiting.test((await db.admin("show engine innodb status"))[0].Status));
      await db.admin(`update ${rows.name} set n = 1 where id = 1; rollback`);
      await until(async () => (await db.running()).length === 0);
    };
    return { rows: rows.name, log, strike };
  }

  test.each([
    [
      "the unread part of a stream",
      async (tx, rows, strike) => {
        const stream = tx.stream(`select id, repeat('x', 1000) from ${rows} order by id for update`);
        await stream.next();
        await strike();
        await stream.return();
      },
    ],
    [
      "CREATE TEMPORARY TABLE",
      async (tx, rows, strike) => {
        const copy = failure(
          tx.query(`create /* a */ temporary table copy as select * from ${rows} lock in share mode`),
        );
        await strike();
        expect((await copy).errno).toBe(1213);
      },
    ],
  ])("by a deadlock in %s commits nothing", async (_, lose) => {
    const { rows, log, strike } = await deadlock();
    const error = await failure(
      pool().transaction(async (tx) => {
        await tx.query(`insert into ${log.name} (id) values (1)`);
        await lose(tx, rows, strike);
        await tx.query(`insert into ${log.name} (id) values (2)`);
      }),
    );
    expect([error.code, await log.ids()]).toEqual(["TRANSACTION_ROLLED_BACK", []]);
  });

  test("by a deadlock is over after a ROLLBACK with a comment", async () => {
    const { rows, strike } = await deadlock();
    const connection = await pool().getConnection();
    await connection.query("begin");
    const victim = failure(connection.query(`select * from ${rows} for update`));
    await strike();
    await victim;
    await connection.query("rollback /* app */");
    expect((await connection.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
  });

  test("by DDL inside a savepoint goes on in a new one", async () => {
    const { name, ids } = await table();
    await pool().transaction((tx) =>
      tx.transaction(async (inner) => {
        await inner.query("create table made (a int)");
        await inner.query(`insert into ${name} (id) values (1)`);
      }),
    );
    expect(await ids()).toEqual([1]);
  });
});
