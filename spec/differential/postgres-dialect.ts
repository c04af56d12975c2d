import fc from "fast-check";
import type { TestDatabase } from "../support/databases";
import type { Fixture } from "./compare";
import { bytes, dates, fractions, instant, integers, json, text } from "./sequence";
import { atOnceOn, listOf, statement, transactionOf, weighted } from "./sequence";
import type { Call, Dialect, Family, Statement } from "./sequence";

const TENANTS = ["north", "south"];

const families: Family[] = [
  { types: ["date", "timestamp", "timestamptz"], values: dates },
  { types: ["real", "numeric", "float8"], values: fractions },
  { types: ["int", "text", "bigint"], values: integers },
  { types: ["varchar(5)", "varchar(200)", "char(30)"], values: text },
  { types: ["jsonb", "json", "text"], values: fc.oneof(json, json.map(JSON.parse)) },
  { types: ["bytea", "text"], values: fc.oneof(bytes, text) },
  { types: ["int[]", "text[]"], values: fc.array(fc.option(fc.oneof(integers, text)), { maxLength: 2 }) },
  { types: ["boolean", "text"], values: fc.constantFrom<unknown>(true, false, "yes", 0) },
];

const echoes = fc.oneof(
  statement("select $1::uuid as value", fc.uuid()),
  statement("select $1::interval as value", fc.constantFrom("1 year 2 days", "-00:00:01.5", "P1M")),
  statement("select $1::time as value", fc.constantFrom("12:34:56.789", "24:00")),
  statement("select $1::float8 as value", fc.oneof(fc.double(), fc.constantFrom(NaN, -Infinity))),
  statement("select $1::timestamptz[] as value", fc.array(instant, { maxLength: 2 })),
  statement("select $1::point as value, $2::inet as address", fc.constant("(1,2)"), fc.ipV4()),
  statement("select $1 as value", fc.oneof(text, integers, instant, fc.constant(undefined))),
  statement(`select $1::int as twice, 2 as twice, 3 as "a b", 4 as "constructor"`, fc.integer()),
);

const errors = fc.oneof(
  statement("selec $1", fc.nat()),
  statement("select id from missing where id = $1", fc.nat()),
  statement("select 1 / $1::int as share", fc.constantFrom(0, 1, "one")),
  statement("select $1::int + $2::int as sum", fc.nat()),
  statement("insert into items (id) values ($1)", fc.constant(null)),
);

const empty = fc.constantFrom("/* off: /* old */ select 0 */", "-- nothing", ";").map((sql) => ({ sql }));

/** Most of these fail: in their first page of rows, or in a later one. */
const streams = statement(
  "select n, 1 / ($1::int - n) as share from generate_series(1, 300) n",
  fc.constantFrom(0, 1, 3, 257, 300, "one"),
).map((each) => ({ ...each, isStreamed: true }));

/**
 * With `keepsOrder`, writes that depend on each other are also made at once on the pool, which must have one
 * connection. With `staysPrepared`, sequences leave out what no prepared statement can follow on a direct connection:
 * another type for a parameter, another result inside a transaction, and a plan made for another tenant.
 */
export function postgresDialect({ staysPrepared = false, keepsOrder = false }): Dialect {
  const unlessPrepared = (weight: number) => (staysPrepared ? 0 : weight);

  function calls(family: Family, id: fc.Arbitrary<number>, isAlone: boolean) {
    const value = fc.option(family.values, { freq: 10 });
    const upsert = "insert into items (id, v) values ($1, $2) on conflict (id) do update set v = excluded.v";
    const fixedResult = weighted(
      [8, statement(upsert, id, value)],
      [1, statement("insert into items (id, v) values ($1, $2) returning v", id, value)],
      [2, statement("update items set v = $1 where id = $2", value, id)],
      [2, statement("delete from items where id = $1", id)],
      [3, statement("select v from items where id = $1", id)],
      [1, statement("select id from items where id = $1 and v = $2", id, value)],
      [1, statement("select $1::timestamptz::text as value, current_setting('TimeZone') as zone", instant)],
      [2, echoes],
      [1, errors],
    );
    const any = weighted(
      [15, fixedResult],
      [4, statement("select * from items where id = $1", id)],
      [isAlone ? 1 : 0, statement("select * from items order by id")],
    );
    const body = listOf(staysPrepared ? fixedResult : any, 4);
    const tenant = fc.constantFrom(...TENANTS);
    const after = (first: fc.Arbitrary<Statement>, rest: fc.Arbitrary<Statement[]>) =>
      transactionOf(fc.tuple(first, rest).map((parts) => parts.flat()));

    const setZone = fc.constantFrom("Asia/Tokyo", "America/Sao_Paulo").map((zone) => ({
      sql: `set local time zone '${zone}'`,
    }));
    const setPath = tenant.map((name) => ({ sql: `set local search_path = ${name}` }));
    const readOrders = statement("select * from orders where state = $1", fc.constantFrom("new", "paid"));
    const setTenant = statement("select set_config('app.tenant', $1, true)", tenant);
    const readNotes = statement("select tenant from notes where id > $1", fc.constant(0));
    const some = listOf(weighted([8, fixedResult], [1, empty]), 5);
    // An empty statement comes only first: in a failed transaction, the server refuses it only if it is prepared.
    const inTransaction = fc.tuple(listOf(empty, 1), listOf(fixedResult, 4)).map((parts) => parts.flat());
    const behindStream = fc.tuple(streams, listOf(fc.oneof(echoes, errors), 3)).map((parts) => parts.flat());
    const writes = weighted(
      [4, statement(upsert, id, value)],
      [1, statement("delete from items where id = $1", id)],
      [1, statement("truncate items")],
    );
    return weighted<Call>(
      [2, atOnceOn("a connection", some)],
      [2, atOnceOn("a transaction", inTransaction)],
      [2, atOnceOn("the pool", behindStream)],
      [keepsOrder && isAlone ? 4 : 0, atOnceOn("the pool", listOf(writes, 6))],
      [20, any],
      [2, transactionOf(body)],
      [1, after(setZone, body)],
      [unlessPrepared(1), after(setPath, listOf(readOrders, 3))],
      [unlessPrepared(2), after(setTenant, listOf(readNotes, 8))],
    );
  }

  function migrations({ types }: Family) {
    const reshape = [
      "alter table items drop column if exists note",
      "alter table items add column if not exists note text default 'added'",
    ];
    const retype = types.map((type) => `alter table items alter column v type ${type} using null`);
    return staysPrepared ? reshape : [...reshape, ...retype, ...retype];
  }

  return { families, calls, migrations };
}

export function usePostgresFixture(db: TestDatabase): Fixture {
  beforeAll(async () => {
    for (const name of TENANTS) {
      await db.admin(`create schema ${name};
        create type ${name}.state as enum ('new', 'paid');
        create table ${name}.orders as select '${name}'::text as tenant, 'new'::${name}.state as state`);
    }
    // Wrongly marked immutable, as is common: a plan that is kept then holds one tenant's name.
    await db.admin(`create function tenant() returns text immutable language plpgsql
        as 'begin return current_setting(''app.tenant''); end';
      create table notes (id int, tenant text);
      insert into notes values (1, 'north'), (2, 'south');
      alter table notes enable row level security;
      create policy own on notes using (tenant = tenant())`);
  });
  return {
    reset: (type) =>
      db.admin(`drop table if exists items;
        create table items (id int primary key, note text default 'first', v ${type})`),
    read: () => db.admin("select items::text from items order by id"),
  };
}
