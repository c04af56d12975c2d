import type { Pool as Mysql2Pool } from "mysql2";
import type { Pool as PgPool } from "pg";
import { isPostgres, type Contestant, type Statements } from "./contestant";
import type { Login } from "./job";

interface Tables {
  account: { id: number; name: string; balance: number };
}

export function kyselySelect({ kyselyDialect, driverPool }: Contestant, login: Login): Statements["select"] {
  const { Kysely, MysqlDialect, PostgresDialect } = require("kysely") as typeof import("kysely");
  const dialect =
    kyselyDialect?.() ??
    (isPostgres(login)
      ? new PostgresDialect({ pool: driverPool?.() as PgPool })
      : new MysqlDialect({ pool: driverPool?.() as Mysql2Pool }));
  const db = new Kysely<Tables>({ dialect });
  return (id) => db.selectFrom("account").select(["id", "name", "balance"]).where("id", "=", id).execute();
}

/** On PostgreSQL. */
export function drizzleSelect(pool: PgPool | Mysql2Pool): Statements["select"] {
  const { eq } = require("drizzle-orm") as typeof import("drizzle-orm");
  const { drizzle } = require("drizzle-orm/node-postgres") as typeof import("drizzle-orm/node-postgres");
  const { integer, pgTable, varchar } =
    require("drizzle-orm/pg-core") as typeof import("drizzle-orm/pg-core");
  const account = pgTable("account", { id: integer(), name: varchar(), balance: integer() });
  const db = drizzle({ client: pool as PgPool });
  return (id) => db.select().from(account).where(eq(account.id, id));
}
