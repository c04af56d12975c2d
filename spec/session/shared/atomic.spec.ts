import { describeDatabase, describeEachDatabase, sequence } from "../../support/databases";
import { describeFaults, failure, times, usePools } from "../../support/pools";
import { until } from "../../support/wait";

const ROLLED_BACK = { code: "TRANSACTION_ROLLED_BACK" };
const REFUSED = { code: "CONFIG_INVALID" };
const mine = new Error("mine");

/** A promise, and the function that resolves it. */
function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

describeFaults("atomic", (db, { pool: makePool, proxied, table, idOf, either, logged }) => {
  async function setUp(options = {}) {
    const { name, ids } = await table();
    const pool = makePool({ maxSize: 1, ...options });
    const insert = (id, source = pool) => source.query(`insert into ${name} (id) values (${id})`);
    return { pool, name, ids, insert };
  }

  /** The ways in which a borrower can begin a transaction. `work` gets the connection, and may throw. */
  const bySql = (begin, commit, rollback) => (pool, work) =>
    pool.withConnection(async (connection) => {
      await begin(connection);
      try {
        await work(connection);
      } catch (error) {
        await rollback(connection);
        throw error;
      }
      await commit(connection);
    });
  const send = (sql) => (connection) => connection.query(sql);
  const inner = {
    atomic: (pool, work) => pool.atomic(work),
    transaction: (pool, work) => pool.transaction(work),
    "BEGIN and COMMIT": bySql(send("/* a */ begin;"), send("COMMIT"), send("rollback")),
    "auto-commit off": bySql(
      (connection) => connection.setAutoCommit(false).then(() => connection.query("select 1")),
      (connection) => connection.commit(),
      (connection) => connection.rollback(),
    ),
    SAVEPOINT: bySql(send("savepoint sp1"), send("release savepoint sp1"), send("rollback to savepoint SP1")),
  };
  const eachInner = test.each(Object.entries(inner));

  test.each([true, false])("every kind of borrow shares it (commits: %s)", async (commits) => {
    const { pool, name, ids, insert } = await setUp();
    const outcome = pool.atomic(async (tx) => {
      await Promise.all([
        insert(1, tx),
        insert(2),
        pool.withConnection((connection) => insert(3, connection)),
        pool.transaction((connection) => insert(4, connection)),
        pool.atomic(() => insert(5)),
        pool.tryGetConnection().then((connection) => insert(6, connection).finally(() => connection.close())),
        pool.withConnection((each) =>
          each.prepare(db.sql(`insert into ${name} (id) values (?)`)).executeBatch([[7]]),
        ),
      ]);
      expect(await ids()).toEqual([]);
      if (!commits) throw mine;
      return "result";
    });
    expect(await outcome.catch((error) => error)).toBe(commits ? "result" : mine);
    expect(await ids()).toEqual(commits ? [1, 2, 3, 4, 5, 6, 7] : []);
    expect([pool.getRequestCount(), pool.getCheckedOut()]).toEqual([1, 0]);
  });

  test("a query that runs only when it is awaited is inside it", async () => {
    const { pool, ids, insert } = await setUp({ maxSize: 2 });
    const lazily = (id) => ({ then: (resolve, reject) => insert(id).then(resolve, reject) });
    await failure(
      pool.atomic(async () => {
        await pool.atomic(() => lazily(1));
        await pool.outside(() => lazily(2));
        throw mine;
      }),
    );
    expect(await ids()).toEqual([2]);
  });

  eachInner("an inner transaction by %s undoes only its own work", async (_, transact) => {
    const { pool, ids, insert } = await setUp();
    await pool.atomic(async () => {
      await insert(1);
      await failure(transact(pool, (own) => insert(2, own).then(() => insert(1, own))));
      await transact(pool, (own) => insert(3, own));
      await insert(4);
    });
    expect(await ids()).toEqual([1, 3, 4]);
  });

  eachInner("a rollback by %s that would undo another's write fails the whole", async (_, transact) => {
    const { pool, ids, insert } = await setUp();
    const [begun, written] = [gate(), gate()];
    const outcome = pool.atomic(async () => {
      const first = failure(
        transact(pool, () => (begun.open(), written.opened.then(() => Promise.reject(mine)))),
      );
      await begun.opened;
      await insert(1);
      written.open();
      await first;
      expect(await failure(insert(2))).toMatchObject(ROLLED_BACK);
    });
    expect(await failure(outcome)).toMatchObject({
      ...ROLLED_BACK,
      message: expect.stringContaining("inner"),
    });
    expect(await ids()).toEqual([]);
  });

  eachInner("transactions by %s may overlap, and end in any order", async (_, transact) => {
    const { pool, name, ids, insert } = await setUp();
    const [written, begun, ended] = [gate(), gate(), gate()];
    await pool.atomic(async () => {
      const first = failure(
        transact(pool, async (own) => {
          await insert(1, own);
          written.open();
          await begun.opened;
          throw mine;
        }),
      );
      await written.opened;
      const second = transact(pool, async (own) => {
        await own.query(`select * from ${name}`);
        begun.open();
        await ended.opened;
        await insert(2, own);
      });
      await first;
      ended.open();
      await second;
      await Promise.all(times(5, (id) => transact(pool, (own) => insert(10 + id, own))));
    });
    expect(await ids()).toEqual([2, 10, 11, 12, 13, 14]);
  });

  test("a second tx.transaction that starts during the first is not lost with it", async () => {
    const { pool, ids, insert } = await setUp();
    const [begun, done] = [gate(), gate()];
    const outcome = pool.atomic(async (tx) => {
      const first = failure(
        tx.transaction(() => (begun.open(), done.opened.then(() => Promise.reject(mine)))),
      );
      await begun.opened;
      await tx.transaction((second) => insert(1, second));
      done.open();
      await first;
    });
    expect(await failure(outcome)).toMatchObject(ROLLED_BACK);
    expect(await ids()).toEqual([]);
  });

  test("a transaction's function may use its outer connection", async () => {
    const { pool, ids, insert } = await setUp();
    await pool.atomic(async (tx) => {
      await failure(tx.transaction(() => insert(1, tx).then(() => Promise.reject(mine))));
      await insert(2);
    });
    expect(await ids()).toEqual([2]);
  });

  test("a return rolls back only what that borrow began, and resets nothing", async () => {
    const { pool, ids, insert } = await setUp();
    const [set, get] = either(
      ["set my.value = '7'", "select current_setting('my.value', true) as v"],
      ["set @v = '7'", "select @v as v"],
    );
    await pool.atomic(async () => {
      await pool.query(set);
      await pool.withConnection(async (connection) => {
        await insert(1, connection);
        await connection.query("begin");
        await insert(2, connection);
      });
      expect(await failure(pool.query("begin"))).toMatchObject(REFUSED);
      await pool.query("rollback");
      expect((await pool.query(get)).rows).toEqual([{ v: "7" }]);
    });
    expect(await ids()).toEqual([1]);
    expect((await pool.query(get)).rows[0].v).toBeFalsy();
    expect(logged.filter((line) => /open transaction|does not last/.test(line))).toHaveLength(1);
  });

  test("does not commit half of an inner transaction", async () => {
    const { pool, ids, insert } = await setUp();
    const outcome = pool.atomic(async () => {
      const connection = await pool.getConnection();
      await connection.query("begin");
      await insert(1, connection);
    });
    expect(await failure(outcome)).toMatchObject(REFUSED);
    expect(await ids()).toEqual([]);
  });

  test.each([true, false])(
    "a late call is ordinary after a commit, else rejected (commits: %s)",
    async (commits) => {
      const { pool, ids, insert } = await setUp();
      const ended = gate();
      let late, duringEnd, kept;
      await pool
        .atomic(async () => {
          kept = await pool.getConnection();
          await pool.atomic(() => void (late = ended.opened.then(() => insert(1)).catch((error) => error)));
          duringEnd = new Promise(setImmediate).then(() => insert(2)).catch((error) => error);
          void insert(3);
          if (!commits) throw mine;
        })
        .catch(() => {});
      ended.open();
      for (const outcome of [late, duringEnd])
        expect(await outcome).toMatchObject(commits ? { rowCount: 1 } : ROLLED_BACK);
      expect(await failure(insert(4, kept))).toMatchObject(
        commits ? { code: "CONNECTION_CLOSED" } : ROLLED_BACK,
      );
      await kept.close();
      expect(await ids()).toEqual(commits ? [1, 2, 3] : []);
    },
  );

  test("a late call from an inner atomic that rolled back is rejected, and the outer one goes on", async () => {
    const { pool, ids, insert } = await setUp();
    const ended = gate();
    await pool.atomic(async () => {
      let late;
      await failure(
        pool.atomic(() => ((late = failure(ended.opened.then(() => insert(1)))), Promise.reject(mine))),
      );
      ended.open();
      expect(await late).toMatchObject(ROLLED_BACK);
      await insert(2);
    });
    expect(await ids()).toEqual([2]);
  });

  test("two requests, and two pools, stay two transactions", async () => {
    const { pool, ids, insert } = await setUp({ maxSize: 2 });
    const other = makePool();
    const both = gate();
    const sessions = new Set();
    const request = (id) =>
      pool.atomic(async () => {
        if (sessions.add(await idOf(pool)).size === 2) both.open();
        await both.opened;
        await insert(id);
        await insert(10 + id, other);
        if (id === 1) throw mine;
      });
    await Promise.allSettled([request(1), request(2)]);
    expect(await ids()).toEqual([2, 11, 12]);
  });

  test("an inner isolation level must be one that the outer transaction gives", async () => {
    const { pool } = await setUp();
    const bySqlAt = (level) =>
      pool.withConnection(async (connection) => {
        for (const sql of either(
          [`begin isolation level ${level}`],
          [`set transaction isolation level ${level}`, "begin"],
        )) {
          await connection.query(sql);
        }
        await connection.query("commit");
      });
    const byOption = (isolation) => pool.transaction(() => {}, { isolation });
    for (const transactAt of [bySqlAt, byOption]) {
      await pool.atomic(async () => {
        await transactAt(either("read committed", "repeatable read"));
        expect(await failure(transactAt("serializable"))).toMatchObject(REFUSED);
      });
      await pool.atomic(() => Promise.all(["serializable", "read committed"].map(transactAt)), {
        isolation: "serializable",
      });
    }
  });

  test("a read stays in the transaction although there are replicas, and cannot write", async () => {
    const replica = makePool();
    const { pool, name, insert } = await setUp({ replicas: [replica] });
    const read = async (source) => (await source.query(`select id from ${name}`)).rows;
    await pool.atomic(async () => {
      await insert(1);
      expect(await pool.withConnection(read, { readOnly: true })).toEqual([{ id: 1 }]);
      expect(await pool.transaction(read, { readOnly: true })).toEqual([{ id: 1 }]);
      expect(await failure(pool.atomic(() => insert(2), { readOnly: true }))).toMatchObject(REFUSED);
    });
    expect(replica.getRequestCount()).toBe(0);
    expect(await pool.atomic(() => idOf(pool), { readOnly: true })).toBe(await idOf(replica));
  });

  test("an inner read-only transaction takes queries and settings, and nothing else", async () => {
    const { pool, name, ids, insert } = await setUp();
    await insert(1);
    await pool.atomic(async (outer) => {
      const work = async (tx) => {
        await tx.query(either("set local timezone = 'UTC'", "set @v = 1"));
        for (const sql of [either("show timezone", "show tables"), `explain select * from ${name}`])
          await tx.query(sql);
        expect(await failure(tx.query(`explain analyze delete from ${name}`))).toMatchObject(REFUSED);
        expect(await failure(tx.query(`truncate table ${name}`))).toMatchObject(REFUSED);
        expect(await failure(insert(2, outer))).toMatchObject(REFUSED);
      };
      await pool.atomic(work, { readOnly: true });
    });
    expect(await ids()).toEqual([1]);
  });

  test("an inner atomic covers the connections that were borrowed before it", async () => {
    const { pool, ids, insert } = await setUp();
    await pool.atomic(async (tx) => {
      await using held = await pool.getConnection();
      await failure(
        pool.atomic(() => Promise.all([insert(1, tx), insert(2, held)]).then(() => Promise.reject(mine))),
      );
      await insert(3, held);
    });
    expect(await ids()).toEqual([3]);
  });

  test("a late call on tx from an inner atomic that rolled back is rejected", async () => {
    const { pool, ids, insert } = await setUp();
    const ended = gate();
    await pool.atomic(async (tx) => {
      let late;
      await failure(
        pool.atomic(() => ((late = failure(ended.opened.then(() => insert(1, tx)))), Promise.reject(mine))),
      );
      ended.open();
      expect(await late).toMatchObject(ROLLED_BACK);
    });
    expect(await ids()).toEqual([]);
  });

  test("pool.query keeps its place among the calls on tx", async () => {
    const { pool, name, ids, insert } = await setUp();
    await pool.atomic((tx) => Promise.all([insert(1), tx.query(`delete from ${name}`), insert(2)]));
    expect(await ids()).toEqual([2]);
  });

  test("with autoCommit=false, a borrow's work is kept unless it rolls back", async () => {
    const { pool, ids, insert } = await setUp({ autoCommit: false });
    await pool.atomic(async () => {
      await pool.withConnection((connection) => insert(1, connection));
      await pool.withConnection((connection) => insert(2, connection).then(() => connection.rollback()));
      await pool.withConnection((connection) => connection.query("select 1").then(() => insert(3)));
    });
    expect(await ids()).toEqual([1, 3]);
  });

  test("a borrower's own transaction is rolled back as it would be outside", async () => {
    const { pool, ids, insert } = await setUp({ autoCommit: false });
    await pool.atomic(async () => {
      await pool.withConnection(async (connection) => {
        await connection.query("select 1");
        await connection.setAutoCommit(false);
        await insert(1, connection);
      });
      await pool.withConnection(async (connection) => {
        await pool.atomic(() => insert(2, connection));
        await connection.rollback();
      });
      await pool.withConnection(async (connection) => {
        await insert(3, connection);
        for (const sql of ["begin", "rollback"]) await connection.query(sql);
      });
    });
    expect(await ids()).toEqual(either([], [3]));
  });

  test("with autoCommit=false, a caught failure loses no earlier write in silence", async () => {
    const { pool, ids, insert } = await setUp({ autoCommit: false });
    const outcome = pool.atomic(() =>
      pool.withConnection((connection) => insert(1, connection).then(() => failure(insert(1, connection)))),
    );
    const code = await outcome.then(
      () => "committed",
      (error) => error.code,
    );
    expect([code, await ids()]).toEqual(either([ROLLED_BACK.code, []], ["committed", [1]]));
  });

  test("with autoCommit=false, a later BEGIN keeps its options, and one on tx drops nothing", async () => {
    const { pool, ids, insert } = await setUp({ autoCommit: false });
    await pool.atomic(async () => {
      await pool.withConnection(async (connection) => {
        expect(await failure(pool.atomic(() => insert(3, connection), { readOnly: true }))).toMatchObject(
          REFUSED,
        );
        await insert(1, connection);
        await connection.transaction((tx) => tx.query("begin").then(() => tx.query("commit")));
      });
      await pool.withConnection(async (connection) => {
        for (const sql of ["select 1", "start transaction read only"]) await connection.query(sql);
        expect(await failure(insert(2, connection))).toMatchObject(REFUSED);
        await connection.commit();
      });
    });
    expect(await ids()).toEqual([1]);
  });

  test("a second BEGIN does what it does on a connection of its own", async () => {
    const { pool, name, ids } = await setUp();
    const script = async (connection) => {
      const insert = (id) => `insert into ${name} (id) values (${id})`;
      for (const sql of ["begin", insert(1), "begin", insert(2), "rollback"]) await connection.query(sql);
    };
    await pool.atomic(() => pool.withConnection(script));
    expect(await ids()).toEqual(either([], [1]));
  });

  test("closing tx rolls back, as in transaction", async () => {
    const { pool, ids, insert } = await setUp();
    expect(await failure(pool.atomic((tx) => insert(1).then(() => tx.close())))).toMatchObject(ROLLED_BACK);
    expect(await ids()).toEqual([]);
  });

  test.each(["atomic", "transaction", "an inner atomic"])(
    "the rollback of %s does not wait for a batch's stalled source",
    async (how) => {
      const { pool, name, ids } = await setUp();
      const stalled = gate();
      async function* rows() {
        yield [1];
        stalled.open();
        await new Promise(() => {});
      }
      let batch;
      const work = async (tx) => {
        batch = failure(tx.prepare(db.sql(`insert into ${name} (id) values (?)`)).executeBatch(rows()));
        await stalled.opened;
        throw mine;
      };
      const inner = () => pool.atomic(() => failure(pool.atomic(() => pool.getConnection().then(work))));
      expect(await (pool[how] ? failure(pool[how](work)) : inner())).toBe(mine);
      expect([await batch, await ids()]).toMatchObject([ROLLED_BACK, []]);
    },
  );

  test("a late borrow after a commit keeps its own timeout", async () => {
    const { pool } = await setUp();
    let late, rival;
    await pool.atomic(async () => {
      rival = pool.outside(() => pool.getConnection());
      late = new Promise(setImmediate).then(() => pool.tryGetConnection());
    });
    await using held = await rival;
    expect([await late, held.isClosed()]).toEqual([null, false]);
  });

  test("retries after a deadlock, whatever error a library has made of it", async () => {
    const { name } = await table(1, 2);
    const pool = makePool({ maxSize: 2 });
    const locked = [gate(), gate()];
    let runs = 0;
    const add = (id) =>
      pool.query(`update ${name} set n = n + 1 where id = ${id}`).catch(() => Promise.reject(mine));
    const request = (first) =>
      pool.atomic(
        async () => {
          runs++;
          await add(first + 1);
          locked[first].open();
          await locked[1 - first].opened;
          await pool.atomic(() => add(2 - first), { retries: 5 });
        },
        { retries: 3 },
      );
    await Promise.all([request(0), request(1)]);
    expect(runs).toBeGreaterThan(2);
    expect(await db.admin(`select n from ${name}`)).toEqual([{ n: 2 }, { n: 2 }]);
  });

  test("refuses what could end the transaction unseen, and takes such words in a literal", async () => {
    const { pool, ids, insert } = await setUp();
    await failure(
      pool.atomic(async (tx) => {
        await insert(1);
        for (const call of [
          () => pool.query("select 1; commit"),
          () => pool.query("select 1; rollback to savepoint dbpool_1"),
          () => pool.query(either("prepare transaction 'x'", "set autocommit = 1")),
          () => pool.withConnection((connection) => connection.stream("commit").next()),
          () => tx.query("commit"),
          () => tx.rollback(),
          () => pool.query("rollback to savepoint unknown"),
          () =>
            pool.query(either("set transaction deferrable", "start transaction with consistent snapshot")),
          () => pool.query("select 1", [], { timeout: -1 }),
          async () => tx.getDelegateConnection(),
        ]) {
          expect(await failure(call())).toMatchObject(REFUSED);
        }
        await pool.query(either("select '; commit'", "select 'it\\'s; commit; it\\'s'"));
        throw mine;
      }),
    ).then((error) => expect(error).toBe(mine));
    expect(await ids()).toEqual([]);
  });

  test("a call during another borrow's stream is refused, and an abandoned stream holds up nothing", async () => {
    const { pool, ids, insert } = await setUp();
    const rows = either("select generate_series(1, 2000)", `select seq from ${sequence(2000)} n`);
    await pool.atomic(async () => {
      await pool.withConnection(async (connection) => {
        await connection.stream(rows).next();
        expect(await failure(insert(1))).toMatchObject(REFUSED);
      });
      await insert(2);
      await (await pool.getConnection()).stream(rows).next();
    });
    expect(await ids()).toEqual([2]);
  });

  test("the end of an inner transaction closes an open stream, and its reader is told", async () => {
    const { pool } = await setUp();
    await pool.atomic(async (tx) => {
      const rows = tx.stream(
        either("select generate_series(1, 2000)", `select seq from ${sequence(2000)} n`),
      );
      await pool.transaction(() => rows.next());
      const readAll = async () => {
        while (!(await rows.next()).done);
      };
      expect(await failure(readAll())).toMatchObject({ code: "CONNECTION_CLOSED" });
    });
  });

  test("a lost connection fails every borrow, and nothing runs on another", async () => {
    const { name, ids } = await table();
    const { proxy, pool } = await proxied();
    const outcome = pool.atomic(async (tx) => {
      await pool.query(`insert into ${name} (id) values (1)`);
      proxy.resetAll();
      await until(() => tx.isClosed());
      await failure(pool.query(`insert into ${name} (id) values (2)`));
    });
    expect(await failure(outcome)).toMatchObject({ code: "CONNECTION_CLOSED" });
    expect(await ids()).toEqual([]);
  });
});

describeDatabase("postgres", "atomic", (db) => {
  const { pool: makePool, table } = usePools(db, { maxSize: 1 });

  test("does not commit after a statement has failed, even if its error was caught", async () => {
    const { name, ids } = await table();
    const pool = makePool();
    const outcome = pool.atomic(async () => {
      await pool.query(`insert into ${name} (id) values (1)`);
      await failure(pool.query("select 1/0"));
    });
    expect(await failure(outcome)).toMatchObject({ ...ROLLED_BACK, cause: { code: "22012" } });
    expect(await ids()).toEqual([]);
  });

  test("sends the SET TRANSACTION of its own function to the server", async () => {
    const { name } = await table(1);
    const pool = makePool();
    const outcome = pool.atomic(async (tx) => {
      await tx.query("set transaction isolation level serializable, read only");
      await pool.transaction(() => {}, { isolation: "serializable" });
      await pool.query(`truncate ${name}`);
    });
    expect(await failure(outcome)).toMatchObject({ code: "25006" });
  });

  test("knows when its own function has lowered the isolation level", async () => {
    const pool = makePool();
    const serializable = { isolation: "serializable" };
    await pool.atomic(async (tx) => {
      await tx.query("set transaction isolation level read committed");
      expect(await failure(pool.transaction(() => {}, serializable))).toMatchObject(REFUSED);
    }, serializable);
  });

  test("keeps a savepoint whose RELEASE has failed", async () => {
    await makePool().atomic(async (tx) => {
      await tx.query("savepoint a");
      await failure(tx.query("select 1/0"));
      await failure(tx.query("release a"));
      await tx.query("rollback to a");
      expect((await tx.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
    });
  });

  test("does not show a late call the error of the session's next borrower", async () => {
    const pool = makePool();
    const ended = gate();
    let late;
    await failure(
      pool.atomic(() => {
        late = failure(ended.opened.then(() => pool.query("select 1")));
        throw mine;
      }),
    );
    await using next = await pool.getConnection();
    await next.query("begin");
    await failure(next.query("select 'private'::int"));
    ended.open();
    const { code, message, cause } = await late;
    expect([code, message.includes("private"), cause]).toEqual([ROLLED_BACK.code, false, undefined]);
  });

  test("rejects an inner COMMIT after a failed statement, and goes on", async () => {
    const pool = makePool();
    await pool.atomic(async () => {
      await using connection = await pool.getConnection();
      await connection.query("begin");
      await failure(connection.query("select 1/0"));
      expect(await failure(connection.query("commit"))).toMatchObject(ROLLED_BACK);
      expect((await pool.query("select 7 as n")).rows).toEqual([{ n: 7 }]);
    });
  });
});

describeEachDatabase("a program that never calls atomic", (db) => {
  test("makes no AsyncLocalStorage", async () => {
    const hooks = require("node:async_hooks");
    const made = jest.spyOn(hooks, "AsyncLocalStorage");
    try {
      await jest.isolateModulesAsync(async () => {
        await using pool = new (require("../../../lib").ConnectionPool)(db.options());
        await pool.outside(() => pool.transaction((tx) => tx.query("select 1")));
        expect(made).not.toHaveBeenCalled();
        await pool.atomic(() => {}).catch(() => {});
        expect(made).toHaveBeenCalledTimes(1);
      });
    } finally {
      made.mockRestore();
    }
  });
});
