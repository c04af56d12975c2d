// Peers run as their docs show, with no borrow timeout, which spares them a timer that dbpool's deadline has
// to match. Each loads its own modules, so that no process holds another contestant's code.
import { createRequire } from "node:module";
import { join } from "node:path";
import type { Connection, ConnectionPoolOptions } from "dbpool";
import type { ResultSetHeader } from "mysql2/promise";
import type { Client } from "pg";
import { ALL_ITEMS, isPostgres, statementsOn, textsFor } from "./contestant";
import type { Contestant, Item, Queryable } from "./contestant";
import { BATCH_SIZE, POOL_SIZE, type Job, type Login } from "./job";

/** Loads an entry point, such as "dbpool/pg", from the job's build. */
function load({ build }: Job, entryPoint: string): unknown {
  return createRequire(join(build, "package.json"))(entryPoint);
}

function addressOf({ host, port, user, password, database }: Login): Omit<Login, "url"> {
  return { host, port, user, password, database };
}

async function dbpool(
  job: Job,
  options: Partial<ConnectionPoolOptions> = {},
  use?: "atomic" | "kyselyDialect",
): Promise<Contestant> {
  const { login } = job;
  const { ConnectionPoolManager } = load(job, "dbpool") as typeof import("dbpool");
  const { url, user, password } = login;
  const manager = ConnectionPoolManager.createInstance({
    bench: { url, user, password, maxSize: POOL_SIZE, ...options },
  });
  const pool = manager.getPool("bench");
  await pool.init(POOL_SIZE);
  const texts = textsFor(login);
  const insert = texts.insert(1);
  return {
    borrow: () => manager.getConnection("bench", 2000),
    giveBack: (connection: Connection) => connection.close(),
    select: statementsOn(pool, texts).select,
    // Under `atomic` the statements go through the pool, as a repository's do.
    transaction:
      use === "atomic"
        ? (work) => pool.atomic(() => work(statementsOn(pool, texts)))
        : (work) => pool.transaction((connection) => work(statementsOn(connection, texts))),
    readAll: async () => (await pool.query<Item>(ALL_ITEMS)).rows,
    stream: (onRow) =>
      pool.withConnection(async (connection) => {
        for await (const row of connection.stream<Item>(ALL_ITEMS)) onRow(row);
      }),
    kyselyDialect:
      use === "kyselyDialect"
        ? () => (load(job, "dbpool/kysely") as typeof import("dbpool/kysely")).kyselyDialect(pool)
        : undefined,
    async insertAll(rows) {
      const result = await pool.withConnection((connection) => connection.prepare(insert).executeBatch(rows));
      return result.rowCount;
    },
    driverPool: () =>
      isPostgres(login)
        ? (load(job, "dbpool/pg") as typeof import("dbpool/pg")).asPgPool(pool)
        : (load(job, "dbpool/mysql2") as typeof import("dbpool/mysql2")).asMysql2Pool(pool),
  };
}

/** What pg's and mysql2's pools share. A transaction is made by hand, as their docs write it. */
function driversOwn<C extends Queryable & { release(): void }>(
  login: Login,
  borrow: () => Promise<C>,
): Contestant {
  const texts = textsFor(login);

  async function transact<R>(work: (connection: C) => PromiseLike<R>): Promise<R> {
    const connection = await borrow();
    try {
      await connection.query("BEGIN");
      const result = await work(connection);
      await connection.query("COMMIT");
      return result;
    } catch (error) {
      await connection.query("ROLLBACK");
      throw error;
    } finally {
      connection.release();
    }
  }

  return {
    borrow,
    giveBack: (connection: C) => connection.release(),
    transaction: (work) => transact((connection) => work(statementsOn(connection, texts))),
  };
}

function pgPool({ login }: Job): Contestant {
  const { Pool } = require("pg") as typeof import("pg");
  const pool = new Pool({ ...addressOf(login), max: POOL_SIZE });
  const texts = textsFor(login);
  const insert = texts.insert(BATCH_SIZE);
  return {
    ...driversOwn(login, () => pool.connect()),
    select: statementsOn(pool, texts).select,
    insertAll: async (rows) => (await pool.query(insert, rows.flat())).rowCount ?? 0,
    readAll: async () => (await pool.query<Item>(ALL_ITEMS)).rows,
    driverPool: () => pool,
  };
}

function mysql2Pool({ login }: Job): Contestant {
  const { createPool } = require("mysql2") as typeof import("mysql2");
  const driverPool = createPool({ ...addressOf(login), connectionLimit: POOL_SIZE });
  const pool = driverPool.promise();
  return {
    ...driversOwn(login, () => pool.getConnection()),
    select: statementsOn(pool, textsFor(login)).select,
    insertAll: async (rows) =>
      (await pool.query<ResultSetHeader>("insert into entry values ?", [rows]))[0].affectedRows,
    driverPool: () => driverPool,
  };
}

/** MariaDB's own connector, whose `batch` uses a bulk command that mysql2 lacks. */
function mariadbConnector({ login }: Job): Contestant {
  const { createPool } = require("mariadb") as typeof import("mariadb");
  const pool = createPool({ ...addressOf(login), connectionLimit: POOL_SIZE });
  const insert = textsFor(login).insert(1);
  return {
    async insertAll(rows) {
      const results = [await pool.batch(insert, rows)].flat();
      return results.reduce((sum, { affectedRows }) => sum + affectedRows, 0);
    },
  };
}

function postgresJs({ login }: Job): Contestant {
  const { default: postgres } = require("postgres") as typeof import("postgres");
  const sql = postgres({ ...addressOf(login), max: POOL_SIZE });
  return {
    select: (id) => sql`select id, name, balance from account where id = ${id}`,
    async stream(onRow) {
      for await (const rows of sql<Item[]>`select id, name, price from item`.cursor(1000))
        rows.forEach(onRow);
    },
  };
}

/** For the pools that know no database. */
function pgClients(login: Login): {
  create: () => Promise<Client>;
  destroy: (client: Client) => Promise<void>;
} {
  const pg = require("pg") as typeof import("pg");
  return { create: () => new pg.Client(addressOf(login)).connect(), destroy: (client) => client.end() };
}

function lightningPool({ login }: Job): Contestant {
  const { createPool } = require("lightning-pool") as typeof import("lightning-pool");
  const pool = createPool(pgClients(login), { max: POOL_SIZE, maxQueue: 10_000 });
  return { borrow: () => pool.acquire(), giveBack: (client: Client) => pool.release(client) };
}

function genericPool({ login }: Job): Contestant {
  const { createPool } = require("generic-pool") as typeof import("generic-pool");
  const pool = createPool(pgClients(login), { max: POOL_SIZE });
  return { borrow: () => pool.acquire(), giveBack: (client: Client) => pool.release(client) };
}

function tarn({ login }: Job): Contestant {
  const { Pool } = require("tarn") as typeof import("tarn");
  const pool = new Pool({ ...pgClients(login), min: 0, max: POOL_SIZE });
  return { borrow: () => pool.acquire().promise, giveBack: (client: Client) => pool.release(client) };
}

export const contestants = {
  dbpool: (job) => dbpool(job),
  "dbpool, adapter": (job) => dbpool(job),
  "dbpool, atomic": (job) => dbpool(job, {}, "atomic"),
  "dbpool, kyselyDialect": (job) => dbpool(job, {}, "kyselyDialect"),
  "dbpool, autoPrepare": (job) => dbpool(job, { autoPrepare: true }),
  "dbpool, pipeline": (job) => dbpool(job, { pipeline: true }),
  "dbpool, pipeline and autoPrepare": (job) => dbpool(job, { pipeline: true, autoPrepare: true }),
  "dbpool, rewriteBatchedStatements": (job) => dbpool(job, { prop: { rewriteBatchedStatements: true } }),
  "pg.Pool": pgPool,
  "pg.Pool, one INSERT": pgPool,
  "mysql2 pool": mysql2Pool,
  "mysql2 pool, one INSERT": mysql2Pool,
  "mariadb, batch": mariadbConnector,
  "postgres.js": postgresJs,
  "lightning-pool": lightningPool,
  "generic-pool": genericPool,
  tarn,
} satisfies Record<string, (job: Job) => Contestant | Promise<Contestant>>;

export type ContestantName = keyof typeof contestants;

/** Loads the contestant's package and makes a pool, as the shortest program would. */
export function coldPool(job: Job): Queryable {
  const { url, user, password } = job.login;
  if (job.contestant === "pg.Pool")
    return new (require("pg") as typeof import("pg")).Pool(addressOf(job.login));
  if (job.contestant === "mysql2 pool") {
    return (require("mysql2/promise") as typeof import("mysql2/promise")).createPool(addressOf(job.login));
  }
  return new (load(job, "dbpool") as typeof import("dbpool")).ConnectionPool({ url, user, password });
}
