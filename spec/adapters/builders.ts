import { asc, sql as drizzleSql } from "drizzle-orm";
import * as mysqlCore from "drizzle-orm/mysql-core";
import { drizzle as drizzleMysql } from "drizzle-orm/mysql2";
import { drizzle as drizzlePg } from "drizzle-orm/node-postgres";
import * as pgCore from "drizzle-orm/pg-core";
import knex from "knex";
import { Kysely, MysqlDialect, PostgresDialect, sql as kyselySql } from "kysely";
import Cursor from "pg-cursor";
import type { ConnectionPool } from "../../lib";
import { kyselyDialect } from "../../lib/adapters/kysely";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";

/** One face for the query builders, each used through its own API, on the table `items`. */
export interface Builder {
  insert(id: number, name?: string): Promise<unknown>;
  select(): Promise<{ id: number; name: string }[]>;
  raw(sql: string): Promise<unknown>;
  /** Missing where the library has none. */
  stream?(): AsyncIterable<{ id: number }>;
  transaction<R>(
    work: (inner: Builder) => Promise<R>,
    options?: { readOnly?: true; serializable?: true },
  ): Promise<R>;
}

function onKysely(db): Builder {
  const select = db.selectFrom("items").selectAll().orderBy("id");
  return {
    insert: (id, name = "") => db.insertInto("items").values({ id, name }).execute(),
    select: () => select.execute(),
    raw: (sql) => kyselySql.raw(sql).execute(db),
    stream: () => select.stream(10),
    async transaction(work, options) {
      if (db.isTransaction) {
        await kyselySql`savepoint nested`.execute(db);
        return work(onKysely(db)).catch(async (error) => {
          await kyselySql`rollback to savepoint nested`.execute(db);
          throw error;
        });
      }
      let builder = db.transaction();
      if (options?.readOnly) builder = builder.setAccessMode("read only");
      if (options?.serializable) builder = builder.setIsolationLevel("serializable");
      return builder.execute((inner) => work(onKysely(inner)));
    },
  };
}

function onDrizzle(db, items): Builder {
  const select = () => db.select().from(items).orderBy(asc(items.id));
  return {
    insert: async (id, name = "") => db.insert(items).values({ id, name }),
    select: async () => select(),
    raw: async (sql) => db.execute(drizzleSql.raw(sql)),
    stream: select().iterator && (() => select().iterator()),
    transaction: (work, options) =>
      db.transaction(
        (inner) => work(onDrizzle(inner, items)),
        options && (options.readOnly ? { accessMode: "read only" } : { isolationLevel: "serializable" }),
      ),
  };
}

function onKnex(db): Builder {
  return {
    insert: async (id, name = "") => db("items").insert({ id, name }),
    select: async () => db("items").orderBy("id"),
    raw: async (sql) => db.raw(sql),
    stream: () => db("items").orderBy("id").stream(),
    transaction: (work, options) =>
      db.transaction(
        (inner) => work(onKnex(inner)),
        options?.serializable ? { isolationLevel: "serializable" } : options,
      ),
  };
}

const isPostgres = (pool: ConnectionPool) => pool.setup.driver.name === "postgres";

export function openKnex(pool: ConnectionPool) {
  return isPostgres(pool)
    ? knex({ client: "pg", connectionPool: asPgPool(pool) })
    : knex({ client: "mysql2", connectionPool: asMysql2Pool(pool) });
}

export function openKysely(pool: ConnectionPool) {
  const dialect = isPostgres(pool)
    ? new PostgresDialect({ pool: asPgPool(pool), cursor: Cursor })
    : new MysqlDialect({ pool: asMysql2Pool(pool) });
  return new Kysely({ dialect });
}

export const builders: Record<string, (pool: ConnectionPool) => Builder> = {
  Kysely: (pool) => onKysely(openKysely(pool)),
  kyselyDialect: (pool) => onKysely(new Kysely({ dialect: kyselyDialect(pool) })),
  Knex: (pool) => onKnex(openKnex(pool)),
  Drizzle: (pool) =>
    isPostgres(pool)
      ? onDrizzle(
          drizzlePg({ client: asPgPool(pool) }),
          pgCore.pgTable("items", { id: pgCore.integer(), name: pgCore.text() }),
        )
      : onDrizzle(
          drizzleMysql({ client: asMysql2Pool(pool) }),
          mysqlCore.mysqlTable("items", { id: mysqlCore.int(), name: mysqlCore.text() }),
        ),
};
