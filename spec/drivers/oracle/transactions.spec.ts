import { describeOracle, oracledb } from "../../support/oracle/describe-oracle";
import { OraError } from "../../support/oracle/ora-error";
import { failure, times, usePools } from "../../support/pools";

describeOracle("transactions", (db, standIn) => {
  const { pool } = usePools(db, { maxSize: 1 });
  const insert = "insert into t (id) values (:1)";
  const ids = () => standIn.run("select id from t order by id").map(({ ID }) => ID);
  const hasWritten = () => standIn.lastSession.interpreter.transaction.hasWritten;
  const fails = (number: number) => () => Promise.reject(new OraError(number));
  beforeAll(() => {
    standIn.run("create table t (id int primary key)");
    standIn.run("create global temporary table scratch (id int)");
  });
  beforeEach(() => standIn.run("delete from t"));

  /** A connection whose login has left nothing in `calls`. */
  async function borrow(options = {}) {
    const connection = await pool(options).getConnection();
    standIn.lastSession.calls.length = 0;
    return connection;
  }

  describe("a lone statement", () => {
    test("commits in its own round trip", async () => {
      await using connection = await borrow();
      for (const id of [1, 2]) await connection.query(insert, [id]);
      await connection.query("select id from t");
      expect(standIn.lastSession.calls).toEqual([
        `${insert} +commit`,
        `${insert} +commit`,
        "select id from t",
      ]);
      expect(ids()).toEqual([1, 2]);
    });

    test("that fails leaves no transaction open", async () => {
      await using connection = await borrow();
      await connection.query(insert, [1]);
      expect(await failure(connection.query(insert, [1]))).toMatchObject({ code: "ORA-00001" });
      expect(hasWritten()).toBe(false);
      await failure(connection.query("savepoint 1"));
      await connection.query(insert, [2]);
      expect(ids()).toEqual([1, 2]);
    });

    test.each(["begin report(:c); end;", "call report(:c)", "declare n int; begin report(:c); end;"])(
      "%s commits after its cursor over a temporary table is read",
      async (call) => {
        standIn.scripts.set(call, ({ run, open }) => {
          run("insert into scratch values (7)");
          run(insert, 1);
          return { out: { c: open("select id from scratch") } };
        });
        const { outBinds } = await pool().query(call, {
          c: { dir: oracledb.BIND_OUT, type: oracledb.CURSOR },
        });
        expect([outBinds, ids()]).toEqual([{ c: [{ ID: 7 }] }, [1]]);
      },
    );

    test("commits after its implicit result over a temporary table is read", async () => {
      standIn.scripts.set("begin report; end;", ({ run, open }) => {
        run("insert into scratch values (7)");
        return { implicitResults: [open("select id from scratch")] };
      });
      expect((await pool().query("begin report; end;")).rows).toEqual([{ ID: 7 }]);
      expect(hasWritten()).toBe(false);
    });

    test("with FOR UPDATE commits after its last row, in a query and in a stream", async () => {
      for (const id of times(150, (id) => id)) standIn.run(insert, [id]);
      await using connection = await borrow();
      expect((await connection.query("select id from t for update")).rowCount).toBe(150);
      expect(hasWritten()).toBe(false);
      let count = 0;
      for await (const row of connection.stream("select id from t for update")) if (row) count++;
      expect([count, hasWritten()]).toEqual([150, false]);
    });

    test("fails if its commit does, as with a deferred constraint", async () => {
      standIn.scripts.set("begin save; end;", ({ run }) => run(insert, 1));
      standIn.scripts.set("commit()", fails(2091));
      await using connection = await borrow();
      expect(await failure(connection.query("begin save; end;"))).toMatchObject({ code: "ORA-02091" });
      expect(await failure(connection.stream("begin save; end;").next())).toMatchObject({
        code: "ORA-02091",
      });
      expect([ids(), hasWritten(), connection.isClosed()]).toEqual([[], false, false]);
    });

    test("does not commit what was begun on the raw connection", async () => {
      await using connection = await borrow();
      await connection.getDelegateConnection().execute(insert, [1]);
      await connection.query(insert, [2]);
      expect([ids(), hasWritten()]).toEqual([[], true]);
    });
  });

  test.each([
    ["set transaction isolation level read committed", "/* done */ COMMIT WORK", [1, 2]],
    ["-- first\nSAVEPOINT a", "rollback", [2]],
  ])("%j begins one, and %s ends it", async (begin, end, stored) => {
    await using connection = await borrow();
    await connection.query(begin);
    await connection.query(insert, [1]);
    expect(ids()).toEqual([]);
    await connection.query(end);
    await connection.query(insert, [2]);
    expect(ids()).toEqual(stored);
  });

  test.each([
    "ROLLBACK TO SAVEPOINT a",
    "rollback work /* just */ to a",
    "commit force '1.2'",
    "alter system flush shared_pool",
    "alter session set nls_sort = binary",
  ])("%s ends none", async (sql) => {
    if (!/^rollback/i.test(sql)) standIn.scripts.set(sql, () => {});
    await using connection = await borrow();
    await connection.query("SAVEPOINT a");
    await connection.query(sql);
    await connection.query(insert, [1]);
    expect(ids()).toEqual([]);
  });

  test("one goes on after a statement that failed", async () => {
    await pool().transaction(async (tx) => {
      await failure(tx.query("commit wrk"));
      await tx.query(insert, [1]);
      await failure(tx.query(insert, [1]));
      await tx.query(insert, [2]);
      expect(ids()).toEqual([]);
    });
    expect(ids()).toEqual([1, 2]);
  });

  test.each([
    [{}, []],
    [{ isolation: "READ UNCOMMITTED" }, ["SET TRANSACTION ISOLATION LEVEL READ COMMITTED"]],
    [{ isolation: "REPEATABLE READ" }, ["SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"]],
    [{ isolation: "SERIALIZABLE", readOnly: true }, ["SET TRANSACTION READ ONLY"]],
  ] as const)("one with %j begins with %j", async (mode, calls) => {
    await using connection = await borrow();
    await connection.transaction((tx) => tx.query("select id from t"), mode);
    expect(standIn.lastSession.calls).toEqual([...calls, "select id from t", "commit()"]);
  });

  test.each([60, 8177])("one is run again after ORA-%d", async (number) => {
    standIn.scripts.set("begin clash; end;", jest.fn().mockImplementationOnce(fails(number)));
    const work = jest.fn((tx) => tx.query(insert, [1]).then(() => tx.query("begin clash; end;")));
    await pool().transaction(work, { retries: 1 });
    expect([work.mock.calls.length, ids()]).toEqual([2, [1]]);
  });

  describe.each([
    ["DDL", "truncate table scratch", undefined],
    ["DDL that fails", "create table t (id int)", "ORA-00955"],
    ["DDL with a syntax error, which commits nothing", "create tabel u (id int)", "ORA-00900"],
    ["a block that commits", "begin commit; end;", undefined],
  ])("after %s", (_, ddl, code) => {
    beforeEach(() => void standIn.scripts.set("begin commit; end;", ({ run }) => run("commit")));
    const runDdl = async (tx) => expect((await tx.query(ddl).catch((error) => error)).code).toBe(code);

    test("a read-only transaction still refuses a write", async () => {
      const work = (tx) => runDdl(tx).then(() => tx.query(insert, [1]));
      expect(await failure(pool().transaction(work, { readOnly: true }))).toMatchObject({
        code: "ORA-01456",
      });
    });

    test("a serializable transaction still reads from a snapshot", async () => {
      const work = async (tx) => {
        await tx.query(insert, [1]);
        await runDdl(tx);
        await tx.query("select id from t");
        standIn.run(insert, [2]);
        return (await tx.query("select id from t")).rows;
      };
      expect(await pool().transaction(work, { isolation: "serializable" })).toEqual([{ ID: 1 }]);
    });

    test("a nested transaction still rolls back", async () => {
      await pool().transaction(async (tx) => {
        await tx.query(insert, [1]);
        const inner = async (own) => {
          await runDdl(own);
          await own.query(insert, [2]);
          throw new Error("mine");
        };
        expect((await failure(tx.transaction(inner))).message).toBe("mine");
      });
      expect(ids()).toEqual([1]);
    });
  });

  test("after a procedure has committed its writes, one goes on in the same mode", async () => {
    standIn.scripts.set("call save()", ({ run }) => run("commit"));
    const work = async (tx) => {
      for (const sql of ["insert into t values (1)", "call save()", "select id from t"]) await tx.query(sql);
      standIn.run(insert, [2]);
      return (await tx.query("select id from t")).rows;
    };
    expect(await pool().transaction(work, { isolation: "serializable" })).toEqual([{ ID: 1 }]);
  });

  test("a statement that might have committed, and did not, leaves the snapshot in place", async () => {
    const block = "begin if false then commit; end if; end;";
    standIn.scripts.set(block, () => {});
    const work = async (tx) => {
      standIn.run(insert, [1]);
      await tx.query(block);
      await failure(tx.query("create tabel u"));
      return (await tx.query("select id from t")).rows;
    };
    expect(await pool().transaction(work, { readOnly: true })).toEqual([]);
  });

  test("DDL with a syntax error leaves earlier writes uncommitted", async () => {
    await failure(pool().transaction((tx) => tx.query(insert, [1]).then(() => tx.query("create tabel u"))));
    expect(ids()).toEqual([]);
  });

  test("readOnly puts every statement in a read-only transaction, unless one asks otherwise", async () => {
    await using connection = await borrow({ readOnly: true });
    expect(await failure(connection.query(insert, [1]))).toMatchObject({ code: "ORA-01456" });
    expect(await failure(connection.transaction((tx) => tx.query(insert, [1])))).toMatchObject({
      code: "ORA-01456",
    });
    await connection.transaction((tx) => tx.query(insert, [2]), { readOnly: false });
    expect(ids()).toEqual([2]);
  });

  test.each([
    { readOnly: true },
    { isolation: "SERIALIZABLE" },
    { initSql: "alter session set isolation_level = serializable" },
  ])("with %j, no query leaves its snapshot to the next", async (options) => {
    await using connection = await borrow(options);
    for (const id of [1, 2, 3]) {
      standIn.run(insert, [id]);
      expect((await connection.query("select id from t")).rowCount).toBe(id);
    }
    await failure(connection.query("select nothing from t"));
    for await (const row of connection.stream("select id from t")) if (row) break;
    standIn.run(insert, [4]);
    expect((await connection.query("select id from t")).rowCount).toBe(4);
  });

  test("a borrower's own ALTER SESSION to SERIALIZABLE leaves no snapshot to its next query", async () => {
    await using connection = await borrow();
    await connection.query("alter session set isolation_level = serializable");
    for (const id of [1, 2, 3]) {
      standIn.run(insert, [id]);
      expect((await connection.query("select id from t")).rowCount).toBe(id);
    }
  });
});
