import { describeOracle } from "../../support/oracle/describe-oracle";
import { OraError } from "../../support/oracle/ora-error";
import { failure, times, usePools } from "../../support/pools";

describeOracle("one transaction for many borrows", (db, standIn) => {
  const { pool } = usePools(db, { maxSize: 1 });
  const insert = "insert into t (id) values (:1)";
  const stored = () => standIn.run("select id from t order by id").map(({ ID }) => ID);
  const seenBy = async (source) =>
    (await source.query("select id from t order by id")).rows.map(({ ID }) => ID);
  const mine = new Error("mine");
  const thenFail = (work: Promise<unknown>) => work.then(() => Promise.reject(mine));
  beforeAll(() => standIn.run("create table t (id int primary key)"));
  beforeEach(() => standIn.run("delete from t"));

  describe("atomic", () => {
    test("commits the writes of all its borrows together, or none", async () => {
      const one = pool();
      const work = async (first: number) => {
        await one.query(insert, [first]);
        await one.withConnection((connection) => connection.query(insert, [first + 1]));
        await Promise.all(times(2, (index) => one.query(insert, [first + 2 + index])));
        expect(stored()).not.toContain(first);
      };
      await one.atomic(() => work(1));
      expect(await failure(one.atomic(() => thenFail(work(5))))).toBe(mine);
      expect(stored()).toEqual([1, 2, 3, 4]);
    });

    test("makes an inner transaction a savepoint, which Oracle cannot release", async () => {
      const one = pool();
      await one.atomic(async () => {
        await one.query(insert, [1]);
        expect(await failure(one.transaction((tx) => thenFail(tx.query(insert, [2]))))).toBe(mine);
        await one.atomic(() => one.query(insert, [3]));
        expect(await failure(one.atomic(() => thenFail(one.query(insert, [4]))))).toBe(mine);
      });
      expect(stored()).toEqual([1, 3]);
      expect(
        standIn.lastSession.calls.filter((call) => /commit|release/i.test(call) && !/^select/i.test(call)),
      ).toEqual(["commit()"]);
    });

    test("makes a borrower's own commit and rollback a savepoint's", async () => {
      const one = pool();
      const work = () =>
        one.withConnection(async (connection) => {
          await connection.setAutoCommit(false);
          await connection.query(insert, [1]);
          await connection.commit();
          await connection.query(insert, [2]);
          await connection.query("rollback");
          expect([await seenBy(connection), stored()]).toEqual([[1], []]);
        });
      await one.atomic(work);
      expect(stored()).toEqual([1]);
    });

    test("does not commit a block, a stream or a batch by itself", async () => {
      standIn.scripts.set("begin save; end;", ({ run }) => run(insert, 1));
      const one = pool();
      const work = async () => {
        await one.query("begin save; end;");
        await using connection = await one.getConnection();
        await connection.prepare(insert).executeBatch([[2], [3]]);
        await failure(connection.prepare(insert).executeBatch([[4], [1]]));
        const ids = [];
        for await (const { ID } of connection.stream("select id from t order by id for update")) ids.push(ID);
        expect(ids).toEqual([1, 2, 3]);
      };
      expect(await failure(one.atomic(() => thenFail(work())))).toBe(mine);
      expect(stored()).toEqual([]);
    });

    test("keeps each of several nested savepoints apart, though Oracle forgets a name that is used again", async () => {
      const one = pool();
      const nested = (id: number, inside: () => Promise<unknown>) =>
        one.atomic(() => one.query(insert, [id]).then(inside));
      await nested(1, async () => {
        await nested(2, () => nested(3, async () => {}));
        const inside = () =>
          nested(5, async () => {}).then(() => failure(nested(6, () => Promise.reject(mine))));
        expect(await failure(nested(4, () => thenFail(inside())))).toBe(mine);
      });
      expect(stored()).toEqual([1, 2, 3]);
    });

    test("is run again after a deadlock", async () => {
      standIn.scripts.set("call clash()", jest.fn().mockRejectedValueOnce(new OraError(60)));
      const one = pool();
      const work = jest.fn(() => one.query(insert, [1]).then(() => one.query("call clash()")));
      await one.atomic(work, { retries: 1 });
      expect([work.mock.calls.length, stored()]).toEqual([2, [1]]);
    });

    test("goes on in a new transaction after DDL has committed", async () => {
      const one = pool();
      const work = async () => {
        await one.query(insert, [1]);
        expect(await failure(one.query("create table t (id int)"))).toMatchObject({ code: "ORA-00955" });
        await one.query(insert, [2]);
      };
      expect(await failure(one.atomic(() => thenFail(work())))).toBe(mine);
      expect(stored()).toEqual([1]);
    });

    test("keeps its mode for every borrow", async () => {
      const one = pool();
      const error = await failure(one.atomic(() => one.query(insert, [1]), { readOnly: true }));
      expect(error).toMatchObject({ code: "ORA-01456" });
    });

    test("leaves out the work of `outside`", async () => {
      const two = pool({ maxSize: 2 });
      const work = () => two.query(insert, [1]).then(() => two.outside(() => two.query(insert, [2])));
      expect(await failure(two.atomic(() => thenFail(work())))).toBe(mine);
      expect(stored()).toEqual([2]);
    });
  });

  describe("a sandbox", () => {
    test("shows its writes to every borrow, and rolls them back at its close", async () => {
      const one = pool();
      const sandbox = await one.sandbox();
      await one.query(insert, [1]);
      expect(await failure(one.query(insert, [1]))).toMatchObject({ code: "ORA-00001" });
      await one.transaction((tx) => tx.query(insert, [2]), { isolation: "serializable" });
      expect(await failure(one.transaction((tx) => thenFail(tx.query(insert, [3]))))).toBe(mine);
      expect([await seenBy(one), stored()]).toEqual([[1, 2], []]);
      await sandbox.close();
      expect(await seenBy(one)).toEqual([]);
    });

    test.each([
      "create table u (id int)",
      "/* tidy up */ truncate table t",
      "begin execute immediate 'drop table t'; end;",
      "begin commit; end;",
    ])("refuses %j, which would commit it", async (sql) => {
      const one = pool();
      const sandbox = await one.sandbox();
      await one.query(insert, [1]);
      expect((await failure(one.query(sql))).message).toMatch(/sandbox/);
      expect(standIn.lastSession.calls).not.toContain(sql);
      expect(await seenBy(one)).toEqual([1]);
      await sandbox.close();
      expect(stored()).toEqual([]);
    });

    test.each([
      ["and stops", []],
      ["and writes again", [2]],
    ])("is loud at its close if a procedure commits %s", async (_, later) => {
      standIn.scripts.set("call save()", ({ run }) => {
        run("commit");
        for (const id of later) run(insert, id);
      });
      const one = pool();
      const sandbox = await one.sandbox();
      await one.query(insert, [1]);
      await one.query("call save()").catch(() => {});
      expect((await failure(sandbox.close())).message).toMatch(/commit/);
    });
  });
});
