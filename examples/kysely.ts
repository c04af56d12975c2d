// Kysely on a dbpool pool, for PostgreSQL or MySQL. It creates a table and drops it again.
// DB_URL=jdbc:postgresql://localhost/shop DB_USER=shop DB_PASSWORD=... npx tsx examples/kysely.ts
import { ConnectionPoolManager } from "dbpool";
import { kyselyDialect } from "dbpool/kysely";
import { Kysely, type Transaction } from "kysely";

const TABLE = "dbpool_example_accounts";

interface Tables {
  [TABLE]: { name: string; balance: number };
}

async function add(tx: Transaction<Tables>, name: string, change: number): Promise<void> {
  await tx
    .updateTable(TABLE)
    .set((row) => ({ balance: row("balance", "+", change) }))
    .where("name", "=", name)
    .execute();
}

function transfer(db: Kysely<Tables>, from: string, to: string, amount: number): Promise<void> {
  return db.transaction().execute(async (tx) => {
    await add(tx, to, amount);
    await add(tx, from, -amount);
    const payer = tx.selectFrom(TABLE).select("balance").where("name", "=", from);
    const { balance } = await payer.executeTakeFirstOrThrow();
    if (balance < 0) throw new Error(`${from} cannot pay ${amount}`);
  });
}

async function run(db: Kysely<Tables>): Promise<void> {
  await db.schema.createTable(TABLE).addColumn("name", "text").addColumn("balance", "integer").execute();
  try {
    const accounts = ["Ada", "Ben"].map((name) => ({ name, balance: 100 }));
    await db.insertInto(TABLE).values(accounts).execute();
    await transfer(db, "Ada", "Ben", 30);
    await transfer(db, "Ada", "Ben", 500).catch((error: unknown) =>
      console.log(`rolled back: ${(error as Error).message}`),
    );
    for (const { name, balance } of await db.selectFrom(TABLE).selectAll().orderBy("name").execute()) {
      console.log(`${name}: ${balance}`);
    }
  } finally {
    await db.schema.dropTable(TABLE).execute();
  }
}

async function main(): Promise<void> {
  const { DB_URL } = process.env;
  if (!DB_URL) throw new Error("Set DB_URL, DB_USER and DB_PASSWORD.");
  // An application would keep these keys in dbpool.properties, and call getInstance().
  const manager = ConnectionPoolManager.createInstance({
    "shop.url": "${DB_URL}",
    "shop.user": "${DB_USER}",
    "shop.password": "${DB_PASSWORD}",
  });
  try {
    await run(new Kysely<Tables>({ dialect: kyselyDialect(manager.getPool("shop")) }));
  } finally {
    await manager.release();
  }
}

main().catch((error: unknown) => {
  console.error(String(error));
  process.exitCode = 1;
});
