import { once } from "node:events";
import { asMysql2Pool } from "../../../lib/adapters/mysql2";
import { describeDatabase, notOnMysql57, sequence } from "../../support/databases";
import { usePools } from "../../support/pools";
import { until } from "../../support/wait";
import { useConnections } from "./connect";
import { useRelays } from "./relay";

describeDatabase("mariadb", "a stream that its reader leaves", (db) => {
  const { pool, idOf } = usePools(db, { maxSize: 1, validationTimeout: 20_000 });
  const connect = useConnections(db);
  const startRelay = useRelays(db);
  beforeAll(() =>
    db.admin(`create table numbers as select seq from ${sequence(1000)} s;
      create table claimed (id int primary key);
      create function claim(id int) returns int modifies sql data
      begin insert into claimed values (id); return id; end`),
  );

  /** Each reads one row, leaves the stream, and then runs another statement on the same connection. */
  const READERS = {
    stream: (shop, sql) =>
      shop.withConnection(async (connection) => {
        for await (const row of connection.stream(sql)) if (row) break;
        await connection.query("select 1");
      }),
    async "the adapter"(shop, sql) {
      const connection = await asMysql2Pool(shop).promise().getConnection();
      const rows = connection.connection.query(sql).stream();
      await once(rows, "data");
      rows.destroy();
      await connection.query("select 1").finally(() => connection.release());
    },
  };
  /** Rows that arrive one by one, for longer than the driver waits before it cancels. */
  const slowly = (column: string) =>
    `select ${column}, repeat('x', 20000), sleep(0.03) from numbers where seq <= 15`;
  const HUGE = "from numbers a, numbers b, numbers c";

  describe.each(Object.entries(READERS))("by %s", (_, leave) => {
    test.each([
      `select repeat(md5(a.seq), 9) ${HUGE}`,
      ...notOnMysql57(`with t as (select a.seq ${HUGE}) select replace(seq, '1', 'update') from t`),
    ])("is cancelled, and keeps its connection: %s", async (sql) => {
      const relay = await startRelay();
      const shop = pool({ url: relay.url });
      const id = await idOf(shop);
      await leave(shop, sql);
      expect([await idOf(shop), relay.kills()]).toEqual([id, [`KILL QUERY ${id}`]]);
    });

    test("runs to its end if it calls a function that writes", async () => {
      await db.admin("delete from claimed");
      await leave(pool(), slowly("claim(seq)"));
      expect(await db.admin("select count(*) as count from claimed")).toEqual([{ count: 15 }]);
    });

    test("runs to its end, and keeps its connection, where no cancel can be sent", async () => {
      const relay = await startRelay({ threadId: (id) => id + 1_000_000 });
      const shop = pool({ url: relay.url });
      const id = await idOf(shop);
      await leave(shop, slowly("seq"));
      expect([await idOf(shop), relay.logins]).toEqual([id, 1]);
    });
  });

  test("holds few large rows for a reader that is slow", async () => {
    const connection = await connect();
    const pages = connection.stream("select repeat('x', 1000000) from numbers");
    await pages.next();
    await until(() => connection.raw.stream.isPaused(), "the socket to pause");
    expect((await pages.next()).value.length).toBeLessThan(5);
    await pages.return();
  });
});
