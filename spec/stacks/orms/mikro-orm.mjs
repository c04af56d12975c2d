import { EntitySchema, wrap } from "@mikro-orm/core";
import { createPostgreSqlTypeParsers } from "@mikro-orm/postgresql";
import { asMysql2Pool } from "dbpool/mysql2";
import { asPgPool } from "dbpool/pg";
import { MysqlDialect, PostgresDialect } from "kysely";
import pg from "pg";
import Cursor from "pg-cursor";

function dialectOn(pool, flavour, timezone = "Z") {
  if (flavour === "postgresql") {
    const parsers = createPostgreSqlTypeParsers(pg.types.getTypeParser(1009));
    const types = { getTypeParser: (oid, format) => parsers[oid] ?? pg.types.getTypeParser(oid, format) };
    return new PostgresDialect({ pool: asPgPool(pool, { types }), cursor: Cursor });
  }
  const values = { supportBigNumbers: true, dateStrings: true, timezone, jsonStrings: flavour === "mariadb" };
  return new MysqlDialect({ pool: asMysql2Pool(pool, values) });
}

export async function open({ login: { database, ...login }, options: { flavour, ...options }, pool }) {
  const { MikroORM } = await import(`@mikro-orm/${flavour}`);
  const Thing = new EntitySchema({
    name: "Thing",
    tableName: "things",
    properties: {
      id: { type: "integer", primary: true },
      big: { type: "bigint" },
      price: { type: "decimal", precision: 30, scale: 10 },
      day: { type: "date" },
      moment: { type: "datetime" },
      wall: { type: "datetime" },
      doc: { type: "json" },
      word: { type: "json" },
      tags: { type: "array" },
      ...(flavour === "postgresql" && { bigs: { type: "array" }, days: { type: "array" } }),
    },
  });
  const Item = new EntitySchema({
    name: "Item",
    tableName: "items",
    properties: { id: { type: "integer", primary: true } },
  });
  const orm = await MikroORM.init({
    ...login,
    dbName: database,
    entities: [Thing, Item],
    ...options,
    ...(pool && { driverOptions: dialectOn(pool, flavour, options.timezone) }),
  });
  // Each flush is a transaction of MikroORM's own.
  const itemsOn = (getManager) => ({
    insert(id) {
      const em = getManager().fork({ keepTransactionContext: true });
      return em.persist(em.create(Item, { id })).flush();
    },
    ids: async () => (await getManager().findAll(Item, { orderBy: { id: "asc" } })).map(({ id }) => id),
    transaction: (work, { serializable } = {}) =>
      getManager().transactional((em) => work(itemsOn(() => em)), {
        isolationLevel: serializable && "serializable",
      }),
  });
  const on = (em) => ({
    insert: (row) => em.persist(em.create(Thing, row)).flush(),
    raw: (sql) => em.execute(sql),
  });
  return {
    ...on(orm.em.fork()),
    async read(id) {
      const streamed = await Array.fromAsync(orm.em.fork().stream(Thing, { where: { id } }));
      return [await orm.em.fork().findOne(Thing, id), ...streamed].map((thing) => wrap(thing).toPOJO());
    },
    transaction: (work) => orm.em.fork().transactional((em) => work(on(em))),
    items: itemsOn(() => orm.em.fork()),
    close: () => orm.close(),
  };
}
