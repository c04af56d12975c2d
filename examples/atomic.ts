// A small shop whose repositories share one transaction, though none of them is handed a connection.
// It creates three tables and drops them again. For PostgreSQL or MySQL:
// DB_URL=jdbc:postgresql://localhost/shop DB_USER=shop DB_PASSWORD=... npx tsx examples/atomic.ts
import { ConnectionPool } from "dbpool";

const { DB_URL = "", DB_USER, DB_PASSWORD } = process.env;
const pool = new ConnectionPool({ url: DB_URL, user: DB_USER, password: DB_PASSWORD });
const [FIRST, SECOND] = /^(jdbc:)?postgres/.test(DB_URL) ? ["$1", "$2"] : ["?", "?"];

// The repositories know only the pool.
const orders = {
  async insert(item: string, amount: number): Promise<void> {
    await pool.query(`insert into example_orders values (${FIRST}, ${SECOND})`, [item, amount]);
  },
};

const stock = {
  async reserve(item: string, amount: number): Promise<void> {
    await pool.query(`update example_stock set amount = amount - ${FIRST} where item = ${SECOND}`, [
      amount,
      item,
    ]);
    const { rowCount } = await pool.query("select item from example_stock where amount < 0");
    if (rowCount > 0) throw new Error(`${amount} of ${item} are not in stock`);
  },
};

const audit = {
  /** An attempt is recorded even if its order is rolled back, so the row is written outside the transaction. */
  async record(item: string, amount: number): Promise<void> {
    await pool.outside(() =>
      pool.query(`insert into example_audit values (${FIRST}, ${SECOND})`, [item, amount]),
    );
  },
};

/** The order and the reservation are stored together, or not at all. */
function placeOrder(item: string, amount: number): Promise<void> {
  return pool.atomic(async () => {
    await audit.record(item, amount);
    await orders.insert(item, amount);
    await stock.reserve(item, amount);
  });
}

async function main(): Promise<void> {
  const tables = ["example_orders", "example_stock", "example_audit"];
  for (const table of tables) await pool.query(`create table ${table} (item text, amount integer)`);
  try {
    await pool.query("insert into example_stock values ('tea', 5)");
    await placeOrder("tea", 3);
    await placeOrder("tea", 4).catch((error: unknown) =>
      console.log(`rolled back: ${(error as Error).message}`),
    );
    for (const table of tables) {
      const { rows } = await pool.query<{ amount: number }>(`select amount from ${table} order by amount`);
      console.log(`${table}: ${rows.map(({ amount }) => amount).join(", ")}`);
    }
  } finally {
    for (const table of tables) await pool.query(`drop table ${table}`);
  }
}

main()
  .catch((error: unknown) => {
    console.error(String(error));
    process.exitCode = 1;
  })
  .finally(() => pool.releaseAsync());
