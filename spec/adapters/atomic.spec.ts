import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool, isolatePrisma } from "../../lib/adapters/pg";
import { describeDatabase, describeEachDatabase } from "../support/databases";
import cases from "./atomic-cases";
import { builders, openKnex } from "./builders";
import { allReturned, fixtures } from "./support";

const withIds = (builder) => ({ ...builder, ids: async () => (await builder.select()).map(({ id }) => id) });

describeEachDatabase("atomic", (db) => {
  const { open, ids } = fixtures(db);

  describe.each(Object.keys(builders))("under %s", (name) => {
    it.each(Object.keys(cases))("%s", async (title) => {
      const pool = open();
      const [library, other] = [name, name === "Knex" ? "Drizzle" : "Knex"].map((each) =>
        withIds(builders[each](pool)),
      );
      await cases[title]({ pool, library, other, stored: ids });
      await allReturned(pool);
    });

    if (name === "Drizzle" && db.driver === "postgres") return;

    it("streams the transaction's own rows, to the end or part of the way", async () => {
      const pool = open();
      const library = builders[name](pool);
      const seen: number[] = [];
      await pool.atomic(async () => {
        for (const id of [1, 2, 3]) await library.insert(id);
        for await (const row of library.stream!()) seen.push(row.id);
        await library.insert(4);
        for await (const row of library.stream!()) if (row.id === 2) break;
        await library.insert(5);
      });
      expect([seen, await ids()]).toEqual([
        [1, 2, 3],
        [1, 2, 3, 4, 5],
      ]);
    });
  });

  it("runs a Knex query that is returned and not awaited inside the transaction", async () => {
    const pool = open();
    const knex = openKnex(pool);
    await pool.atomic(() => knex("items").insert({ id: 1 }));
    expect(await ids()).toEqual([1]);
  });

  it("goes on after Knex has cancelled a statement of an inner transaction", async () => {
    const pool = open();
    const knex = openKnex(pool);
    await pool.atomic(async () => {
      await knex("items").insert({ id: 1 });
      const slow = knex.transaction((inner) => inner.raw(db.sleep(60)).timeout(300, { cancel: true }));
      await expect(slow).rejects.toThrow("Defined query timeout");
      await knex("items").insert({ id: 2 });
    });
    expect(await ids()).toEqual([1, 2]);
  });
});

describeDatabase("postgres", "atomic", (db) => {
  const { open } = fixtures(db);

  it("refuses to isolate what is not a Prisma client", () => {
    for (const wrong of [undefined, {}, asPgPool(open())]) {
      expect(() => isolatePrisma(wrong as never)).toThrow("takes a PrismaClient");
    }
  });

  it("shows a pg client only the transaction that it began itself", async () => {
    const pool = open();
    const statuses = await pool.atomic(async () => {
      await pool.query("select 1");
      const client = await asPgPool(pool).connect();
      const seen = [client.getTransactionStatus()];
      for (const sql of ["begin", "nonsense", "rollback"]) {
        await client.query(sql).catch(() => {});
        seen.push(client.getTransactionStatus());
      }
      client.release();
      return seen;
    });
    expect(statuses).toEqual(["I", "T", "E", "I"]);
  });
});

describeDatabase("mariadb", "atomic", (db) => {
  const { open, ids } = fixtures(db);

  it("refuses mysql2's reset and changeUser, which would roll back the shared transaction", async () => {
    const pool = open();
    await pool.atomic(async () => {
      await pool.query("insert into items values (1, '')");
      const connection = await asMysql2Pool(pool).promise().getConnection();
      await expect(connection.reset()).rejects.toMatchObject({ code: "CONFIG_INVALID" });
      await expect(connection.changeUser({})).rejects.toMatchObject({ code: "CONFIG_INVALID" });
      connection.release();
    });
    expect(await ids()).toEqual([1]);
  });
});
