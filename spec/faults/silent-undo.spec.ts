import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeFaults, failure } from "../support/pools";

describeFaults("nothing is undone in silence", (db, { pool, table, either, logged }) => {
  const ways = {
    native: (source) => source,
    adapter: (source) => either(asPgPool, (each) => asMysql2Pool(each).promise())(source),
  };
  const warnings = (word: string) => logged.filter((line) => line.includes(word));

  describe.each(Object.keys(ways))("%s pool.query", (way) => {
    test("is rejected when it leaves a transaction open", async () => {
      const { name, ids } = await table(1);
      const source = ways[way](pool({ url: db.url + either("", "?allowMultiQueries=true") }));
      for (const sql of ["begin", "start transaction", `begin; delete from ${name}`]) {
        expect(await failure(source.query(sql))).toMatchObject({
          code: "CONFIG_INVALID",
          message: expect.stringContaining("transaction()"),
        });
      }
      expect(await ids()).toEqual([1]);
      await source.query(`begin; delete from ${name}; commit`);
      expect(await ids()).toEqual([]);
    });

    test("warns once for each kind of state that it cannot keep", async () => {
      const source = ways[way](pool());
      const kinds = either(
        ["select pg_try_advisory_lock(1)", "set work_mem = '8MB'", "create temp table t (n int)", "listen a"],
        [
          "select get_lock('a', 0)",
          "set sql_mode = ''",
          "create temporary table t (n int)",
          "call give(@out)",
        ],
      );
      if (db.driver === "mysql") {
        await db.admin("drop procedure if exists give; create procedure give(out n int) set n = 1");
      }
      for (const [i, sql] of kinds.entries()) {
        await source.query(sql);
        await source.query(sql);
        expect([...warnings("withConnection"), ...warnings("pool.listen")]).toHaveLength(i + 1);
      }
    });

    test("has no warning for an ordinary statement", async () => {
      const { name } = await table(1);
      const source = ways[way](pool());
      await source.query(`update ${name} set n = 1`);
      await source.query(either("do $$ begin end $$", "select 'a@b.c'"));
      expect(warnings("withConnection")).toEqual([]);
    });
  });

  test("the first rollback at a return is logged", async () => {
    const { name, ids } = await table();
    const manual = pool({ autoCommit: false });
    for (const id of [1, 2]) {
      await manual.withConnection((connection) =>
        connection.query(`insert into ${name} (id) values (${id})`),
      );
    }
    expect(await ids()).toEqual([]);
    expect(warnings("rolled back")).toHaveLength(1);
  });
});
