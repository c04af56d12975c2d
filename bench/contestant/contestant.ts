import type { Pool as Mysql2Pool } from "mysql2";
import type { Pool as PgPool } from "pg";
import type { Dialect } from "kysely";
import type { Login } from "./job";

export interface Queryable {
  query(sql: string, params?: unknown[]): Promise<unknown>;
}

export interface Statements {
  select: (id: number) => PromiseLike<unknown>;
  update: (id: number, change: number) => PromiseLike<unknown>;
}

export type Entry = [account: number, note: string];

export interface Item {
  id: number;
  name: string;
  price: number;
}

export const ALL_ITEMS = "select id, name, price from item";

/** A pool, behind the operations that the races time. It has those that its races need. */
export interface Contestant {
  borrow?: () => Promise<Queryable>;
  /** Takes what `borrow` gave. */
  giveBack?: (connection: never) => unknown;
  select?: Statements["select"];
  transaction?: (work: (statements: Statements) => PromiseLike<unknown>) => Promise<unknown>;
  /** All or nothing. Gives the number of rows. */
  insertAll?: (rows: Entry[]) => Promise<number>;
  /** Reads the table `item` in one result. */
  readAll?: () => Promise<Item[]>;
  /** Reads the table `item` in bounded memory. */
  stream?: (onRow: (row: Item) => void) => Promise<void>;
  /** The contestant's own dialect for Kysely. Without it, Kysely gets `driverPool`. */
  kyselyDialect?: () => Dialect;
  /** What a query builder is given. */
  driverPool?: () => PgPool | Mysql2Pool;
}

export interface Texts {
  select: string;
  update: string;
  insert(rows: number): string;
}

export function isPostgres(login: Login): boolean {
  return login.url.includes("postgresql");
}

export function textsFor(login: Login): Texts {
  const number = (text: string, count = 0): string =>
    isPostgres(login) ? text.replaceAll("?", () => `$${++count}`) : text;
  return {
    select: number("select id, name, balance from account where id = ?"),
    update: number("update account set balance = balance + ? where id = ?"),
    insert: (rows) => number(`insert into entry values ${Array(rows).fill("(?, ?)").join()}`),
  };
}

export function statementsOn(target: Queryable, texts: Texts): Statements {
  return {
    select: (id) => target.query(texts.select, [id]),
    update: (id, change) => target.query(texts.update, [change, id]),
  };
}
