import { asPgPool } from "../../lib/adapters/pg";
import { describeDatabase } from "../support/databases";
import { failure, times, usePools } from "../support/pools";

describeDatabase("postgres", "round trips", (db) => {
  const { proxied, table } = usePools(db, { maxSize: 1, validationInterval: 60_000 });
  const baseline = {
    schema: "public",
    initSql: "set work_mem = '9MB' -- a comment",
    isolation: "serializable",
  };

  async function counting(options) {
    const { proxy, pool } = await proxied(options);
    const tripsFor = async (work) => {
      const before = proxy.counts.roundTrips;
      await work();
      return proxy.counts.roundTrips - before;
    };
    return { pool, tripsFor, login: await tripsFor(() => pool.init(1)) };
  }

  test("a login sends its set-up together, and a reset with its baseline is one", async () => {
    const { pool, tripsFor, login } = await counting(baseline);
    const bare = await counting({ pooler: "transaction" });
    expect(login).toBe(bare.login + 1);
    const connection = await pool.getConnection();
    await connection.query("set work_mem = '1MB'");
    expect(await tripsFor(() => connection.close())).toBe(1);
    expect((await pool.query("show work_mem")).rows).toEqual([{ work_mem: "9MB" }]);
  });

  test.each([1, 5])("a pipelined transaction of %d takes two", async (count) => {
    const { name, ids } = await table();
    const { pool, tripsFor } = await counting({ pipeline: true });
    const work = (tx) => Promise.all(times(count, (id) => tx.query(`insert into ${name} values ($1)`, [id])));
    expect(await tripsFor(() => pool.transaction(work))).toBe(2);
    expect(await ids()).toEqual(times(count, (id) => id));
  });

  test("statements that an adapter makes at once in a transaction take one", async () => {
    const { pool, tripsFor } = await counting({ pipeline: true });
    const client = await asPgPool(pool).connect();
    await client.query("begin");
    expect(await tripsFor(() => Promise.all(times(5, (n) => client.query("select $1::int", [n]))))).toBe(1);
  });

  test("a batch of 500 rows takes three", async () => {
    const { name, ids } = await table();
    const { pool, tripsFor } = await counting({});
    await using connection = await pool.getConnection();
    const insert = connection.prepare(`insert into ${name} values ($1)`);
    expect(await tripsFor(() => insert.executeBatch(times(500, (id) => [id])))).toBe(3);
    expect(await ids()).toHaveLength(500);
  });
});

describeDatabase("postgres", "a pipelined transaction", (db) => {
  const { pool, table } = usePools(db, { maxSize: 1, pipeline: true });
  const codes = async (calls) => (await Promise.allSettled(calls)).map(({ reason }) => reason?.code);

  test("runs nothing behind a BEGIN that fails, even if its callback carries on", async () => {
    const { name, ids } = await table();
    const one = pool();
    const { driverConnection } = await one.withConnection((connection) => connection.use());
    jest
      .spyOn(driverConnection, "begin")
      .mockImplementationOnce(() => driverConnection.execute("BEGIN nonsense"));
    const work = async (tx) => {
      const insert = (id) => tx.query(`insert into ${name} values (${id})`);
      expect(await codes([insert(1), insert(2)])).toEqual(["42601", "42601"]);
      expect(await codes([insert(3)])).toEqual(["TRANSACTION_ROLLED_BACK"]);
    };
    expect(await failure(one.transaction(work))).toMatchObject({ code: "TRANSACTION_ROLLED_BACK" });
    expect(await ids()).toEqual([]);
    await one.transaction((tx) => tx.query(`insert into ${name} values (4)`));
    expect(await ids()).toEqual([4]);
  });

  test("gives each statement what it would get alone", async () => {
    const { name, ids } = await table();
    const work = async (tx) => {
      const calls = [1, 1, 2].map((id) => tx.query(`insert into ${name} values ($1)`, [id]));
      expect(await codes(calls)).toEqual([undefined, "23505", "25P02"]);
    };
    expect(await failure(pool().transaction(work))).toMatchObject({ cause: { code: "23505" } });
    expect(await ids()).toEqual([]);
  });

  test("keeps the order of calls, its mode and its savepoints", async () => {
    const { name, ids } = await table();
    const work = async (tx) => {
      const insert = (id) => tx.query(`insert into ${name} values (${id})`);
      const calls = [insert(1), tx.query("savepoint a"), insert(2), tx.query("rollback to a"), insert(3)];
      await Promise.all(calls);
      await failure(tx.transaction(() => Promise.all([insert(4), insert(1)])));
      void insert(5);
      return (await tx.query("select current_setting('transaction_isolation') as level")).rows;
    };
    expect(await pool().transaction(work, { isolation: "serializable" })).toEqual([
      { level: "serializable" },
    ]);
    expect(await ids()).toEqual([1, 3, 5]);
  });

  test("answers a quick statement while a later one waits for a lock", async () => {
    const { name } = await table(1);
    await db.admin(`begin; update ${name} set n = 1`);
    await pool().transaction(async (tx) => {
      const [quick, blocked] = [tx.query("select 1"), tx.query(`update ${name} set n = n + 1`)];
      await quick;
      await db.admin("commit");
      await blocked;
    });
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 2 }]);
  });

  test("gives each statement queryTimeout of its own", async () => {
    const one = pool({ queryTimeout: 1500 });
    await one.transaction((tx) => Promise.all(times(4, () => tx.query(db.sleep(0.5)))));
    const work = async (tx) =>
      expect(await codes([tx.query(db.sleep(60)), tx.query("select 1")])).toEqual(["QUERY_TIMEOUT", "25P02"]);
    expect(await failure(one.transaction(work))).toMatchObject({ code: "TRANSACTION_ROLLED_BACK" });
  });

  test.each([0, 1])("holds what is sent on the raw object, after %d statements", async (count) => {
    const { name, ids } = await table();
    const work = async (tx) => {
      const calls = times(count, () => tx.query(`insert into ${name} values (1)`));
      await Promise.all([...calls, tx.getDelegateConnection().query(`insert into ${name} values (2)`)]);
      throw new Error("undo");
    };
    expect((await failure(pool().transaction(work))).message).toBe("undo");
    expect(await ids()).toEqual([]);
  });

  test("is rolled back when its connection is returned in the same tick", async () => {
    const { name, ids } = await table();
    const one = pool({ autoCommit: false });
    const connection = await one.getConnection();
    await Promise.all([connection.query(`insert into ${name} values (1)`), connection.close()]);
    await one.query(`insert into ${name} values (2)`);
    expect(await ids()).toEqual([2]);
  });
});
