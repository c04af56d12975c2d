import { typeormDriver } from "dbpool/typeorm";
import { DataSource, EntitySchema } from "typeorm";

export async function open({ driver, login: { user, ...login }, options, pool }) {
  const isPostgres = driver === "postgres";
  const Thing = new EntitySchema({
    name: "things",
    columns: {
      id: { type: "int", primary: true },
      big: { type: "bigint" },
      price: { type: "decimal" },
      day: { type: "date" },
      moment: { type: isPostgres ? "timestamptz" : "timestamp" },
      wall: { type: isPostgres ? "timestamp" : "datetime" },
      doc: { type: "json" },
      word: { type: "json" },
      tags: isPostgres ? { type: "text", array: true } : { type: "simple-array" },
      ...(isPostgres && { bigs: { type: "bigint", array: true }, days: { type: "text", array: true } }),
    },
  });
  const Item = new EntitySchema({ name: "items", columns: { id: { type: "int", primary: true } } });
  const source = new DataSource({
    type: isPostgres ? "postgres" : "mariadb",
    username: user,
    ...login,
    entities: [Thing, Item],
    ...options,
    driver: pool && typeormDriver(pool),
  });
  await source.initialize();
  const itemsOn = (manager) => ({
    insert: (id) => manager.insert(Item, { id }),
    ids: async () => (await manager.find(Item, { order: { id: "asc" } })).map(({ id }) => id),
    transaction: (work, { serializable } = {}) =>
      manager.transaction(...(serializable ? ["SERIALIZABLE"] : []), (inner) => work(itemsOn(inner))),
  });
  const on = (manager) => ({
    insert: (row) => manager.insert(Thing, row),
    raw: (sql) => manager.query(sql),
  });
  return {
    ...on(source.manager),
    read: (id) => source.manager.findOneBy(Thing, { id }),
    transaction: (work) => source.transaction((manager) => work(on(manager))),
    items: itemsOn(source.manager),
    close: () => source.destroy(),
  };
}
