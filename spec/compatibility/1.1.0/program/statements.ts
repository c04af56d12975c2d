import assert from "node:assert/strict";
import { ConnectionPool } from "dbpool";
import { isPostgres, login, quiet, run, sql } from "./environment";

/** Reads every value as text with a mark. */
const types = isPostgres
  ? { getTypeParser: () => (text: string) => `<${text}>` }
  : (field: { string(): string | null }) => `<${field.string()}>`;

run(async () => {
  await using pool = new ConnectionPool({ ...login, ssl: false, autoPrepare: true, silenceCheck: 5000 });
  pool.setLog(quiet);
  await pool.query("create table items_110 (id int primary key)");
  const count = async (): Promise<number> => (await pool.query("select id from items_110")).rows.length;

  await pool.withConnection(async (connection) => {
    const insert = connection.prepare(sql("insert into items_110 values (?)"));
    async function* more(): AsyncGenerator<number[]> {
      yield [3];
    }
    assert.equal((await insert.executeBatch([[1], [2]])).rowCount, 2);
    assert.equal((await insert.executeBatch(more(), { timeout: 30_000 })).rowCount, 1);
    await assert.rejects(insert.executeBatch([[4], [1]]));
    const streamed: unknown[] = [];
    const text = sql("select id from items_110 where id > ?");
    for await (const row of connection.stream({ text, values: [2] })) streamed.push(row.id);
    assert.deepEqual(streamed, [3]);
  });
  assert.equal(await count(), 3);

  const text = sql("select id from items_110 where id = ?");
  for (const statement of [
    { text, values: [2] },
    { sql: text, values: [2] },
  ]) {
    assert.deepEqual((await pool.query(statement)).rows, [{ id: 2 }]);
  }

  if (!isPostgres) await pool.query("create procedure two_110() begin select 1 as a; select 2 as b; end");
  const { resultSets = [] } = await pool.query(
    isPostgres ? "select 1 as a; select 2 as b" : "call two_110()",
  );
  assert.deepEqual(
    resultSets.map(({ rows }) => rows),
    [[{ a: 1 }], [{ b: 2 }]],
  );
  await assert.rejects(pool.query("begin"), { code: "CONFIG_INVALID" });

  await using typed = new ConnectionPool({ ...login, types });
  assert.deepEqual((await typed.query("select 1 as a")).rows, [{ a: "<1>" }]);
});
