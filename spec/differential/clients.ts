import mysql from "mysql2/promise";
import pg from "pg";
import Cursor from "pg-cursor";
import type { ConnectionPool } from "../../lib";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import type { TestDatabase } from "../support/databases";
import type { Statement } from "./sequence";

export interface Result {
  rows: unknown[];
  rowCount: number;
  columns: string[];
}

export type Run = (statement: Statement) => Promise<Result>;

/** One way to reach the database. A transaction rolls back when `work` throws. */
export interface Client {
  run: Run;
  /** Runs `work` on one connection, outside a transaction. */
  borrow(work: (run: Run) => Promise<void>): Promise<void>;
  transaction(work: (run: Run) => Promise<void>): Promise<void>;
  end(): Promise<void>;
}

const names = (fields) => (fields ?? []).map(({ name }) => name);

function toResult({ rows, rowCount, fields }): Result {
  return { rows, rowCount: rowCount ?? rows.length, columns: names(fields) };
}

function fromMysql2([rows, fields]): Result {
  if (Array.isArray(rows)) return { rows, rowCount: rows.length, columns: names(fields) };
  return { rows: [], rowCount: rows.affectedRows, columns: [] };
}

async function transactByHand(connection, run: Run, work: (run: Run) => Promise<void>) {
  await connection.query("BEGIN");
  try {
    await work(run);
    await connection.query("COMMIT");
  } catch (error) {
    await connection.query("ROLLBACK");
    throw error;
  }
}

function onPg(target, nameOf?: (sql: string) => string): Run {
  return async ({ sql, params }) => {
    const result = nameOf
      ? target.query({ name: nameOf(sql), text: sql }, params)
      : target.query(sql, params);
    return toResult(await result);
  };
}

function onMysql2(target, method: "query" | "execute"): Run {
  return async ({ sql, params }) => fromMysql2(await target[method](sql, params));
}

const loginOf = ({ host, port, user, password, database }: TestDatabase) => ({
  host,
  port,
  user,
  password,
  database,
});

export async function plainPg(db: TestDatabase): Promise<Client> {
  const client = new pg.Client({ ...loginOf(db), ssl: false });
  await client.connect();
  // pg has deprecated its own queue, so each statement waits here for the one before it.
  let last: Promise<unknown> = Promise.resolve();
  const run: Run = (statement) => {
    const result = last.then(() => onPg(client)(statement));
    last = result.catch(() => {});
    return result;
  };
  return {
    run,
    borrow: (work) => work(run),
    transaction: (work) => transactByHand(client, run, work),
    end: () => client.end(),
  };
}

export async function plainMysql2(db: TestDatabase, method: "query" | "execute"): Promise<Client> {
  const connection = await mysql.createConnection(loginOf(db));
  const run = onMysql2(connection, method);
  return {
    run,
    borrow: (work) => work(run),
    transaction: (work) => transactByHand(connection, run, work),
    end: () => connection.end(),
  };
}

async function readStream(connection, { sql, params }: Statement): Promise<Result> {
  const rows: unknown[] = [];
  for await (const row of connection.stream(sql, params)) rows.push(row);
  return { rows, rowCount: rows.length, columns: [] };
}

export function native(pool: ConnectionPool): Client {
  const on =
    (target): Run =>
    async ({ sql, params }) =>
      toResult(await target.query(sql, params));
  return {
    run: (statement) =>
      statement.isStreamed
        ? pool.withConnection((connection) => readStream(connection, statement))
        : on(pool)(statement),
    borrow: (work) => pool.withConnection((connection) => work(on(connection))),
    transaction: (work) => pool.transaction((connection) => work(on(connection))),
    end: () => pool.release(),
  };
}

export function prepared(pool: ConnectionPool): Client {
  const on =
    (connection): Run =>
    async ({ sql, params }) =>
      toResult(await connection.prepare(sql).execute(params));
  return {
    run: (statement) => pool.withConnection((connection) => on(connection)(statement)),
    borrow: (work) => pool.withConnection((connection) => work(on(connection))),
    transaction: (work) => pool.transaction((connection) => work(on(connection))),
    end: () => pool.release(),
  };
}

function adapted(adapter, borrow, on: (target) => Run): Client {
  return {
    run: on(adapter),
    async borrow(work) {
      const connection = await borrow();
      await work(on(connection)).finally(() => connection.release());
    },
    async transaction(work) {
      const connection = await borrow();
      await transactByHand(connection, on(connection), work).finally(() => connection.release());
    },
    end: () => adapter.end(),
  };
}

export function pgAdapter(pool: ConnectionPool, nameOf?: (sql: string) => string): Client {
  const adapter = asPgPool(pool);
  const borrow = () => adapter.connect();
  const client = adapted(adapter, borrow, (target) => onPg(target, nameOf));
  const readCursor: Run = async ({ sql, params }) => {
    const connection = await borrow();
    const cursor = connection.query(new Cursor(sql, params));
    const rows = await cursor.read(1e6).finally(() => connection.release());
    return { rows, rowCount: rows.length, columns: [] };
  };
  return { ...client, run: (statement) => (statement.isStreamed ? readCursor : client.run)(statement) };
}

/** Numbers its statements as it meets them, so that one name means other texts in other pools. */
export function pgAdapterWithNames(pool: ConnectionPool): Client {
  const texts: string[] = [];
  return pgAdapter(pool, (sql) => {
    if (!texts.includes(sql)) texts.push(sql);
    return `statement_${texts.indexOf(sql)}`;
  });
}

export function mysql2Adapter(pool: ConnectionPool, method: "query" | "execute" = "query"): Client {
  const adapter = asMysql2Pool(pool).promise();
  const borrow = () => adapter.getConnection();
  return adapted(adapter, borrow, (target) => onMysql2(target, method));
}
