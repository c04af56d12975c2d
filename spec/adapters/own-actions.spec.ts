import { once } from "node:events";
import { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import QueryStream from "pg-query-stream";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeEachDatabase } from "../support/databases";
import { until } from "../support/wait";
import { openKnex } from "./builders";
import { fixtures } from "./support";

describeEachDatabase("what an adapter does on its own", (db) => {
  const { open, ids, series } = fixtures(db);

  /** A borrowed connection of either driver, with promises and streams. */
  async function borrow(pool) {
    if (db.driver === "postgres") {
      const client = await asPgPool(pool).connect();
      return { query: (sql) => client.query(sql), stream: (sql) => client.query(new QueryStream(sql)) };
    }
    const client = await asMysql2Pool(pool).promise().getConnection();
    return { query: (sql) => client.query(sql), stream: (sql) => client.connection.query(sql).stream() };
  }

  it("lets Knex report a cancel only when the statement has stopped", async () => {
    await db.admin("insert into items values (1, 'first')");
    const knex = openKnex(open());
    await knex.raw("select 1");
    const holder = await borrow(open());
    for (let attempt = 0; attempt < 5; attempt++) {
      await holder.query("begin");
      await holder.query("select * from items for update");
      const update = knex("items").update({ name: "late" }).timeout(100, { cancel: true });
      await expect(update).rejects.toThrow("Defined query timeout");
      await holder.query("commit");
      expect(await knex("items")).toEqual([{ id: 1, name: "first" }]);
    }
  });

  it("tells Knex when a cancel could not be confirmed", async () => {
    const pool = open();
    const knex = openKnex(pool);
    const handle = await pool.getConnection();
    jest.spyOn(pool.engine.borrowedItems()[0].driverConnection, "cancel").mockRejectedValue(new Error("no"));
    await handle.close();
    const slow = knex.raw(db.sleep(2)).timeout(100, { cancel: true });
    await expect(slow).rejects.toThrow("cancelling of query failed");
  });

  it("leaves a connection with its borrower, who pauses after a refused BEGIN", async () => {
    const client = await borrow(open());
    await expect(client.query("start transaction nonsense")).rejects.toThrow();
    await db.running();
    await client.query("insert into items values (1, '')");
    expect(await ids()).toEqual([1]);
  });

  it("lets a stream that is being read finish before the COMMIT behind it", async () => {
    const client = await borrow(open());
    await client.query("begin");
    await client.query("insert into items values (1, '')");
    let count = 0;
    const slowly = new Writable({
      objectMode: true,
      write: (_row, _, done) => setImmediate(done, void count++),
    });
    await Promise.all([pipeline(client.stream(series(3000)), slowly), client.query("commit")]);
    expect([count, await ids()]).toEqual([3000, [1]]);
  });

  it("closes a stream whose reader waits for the COMMIT, after validationTimeout", async () => {
    const client = await borrow(open({ validationTimeout: 1500 }));
    await client.query("begin");
    await client.query("insert into items values (1, '')");
    const rows = client.stream(series(3000))[Symbol.asyncIterator]();
    await rows.next();
    await client.query("commit");
    await expect(until(async () => (await rows.next()).done)).rejects.toThrow("the stream was closed");
    expect(await ids()).toEqual([1]);
  });

  it("closes a stream that nobody reads at once", async () => {
    const client = await borrow(open({ validationTimeout: 600_000 }));
    await client.query("begin");
    const stream = client.stream(series(3000));
    await once(stream, "readable");
    await client.query("commit");
    await expect(stream.toArray()).rejects.toMatchObject({ code: "CONNECTION_CLOSED" });
  });
});
