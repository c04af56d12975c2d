import fc from "fast-check";
import mysql from "mysql2";
import { sequence, type TestDatabase } from "../support/databases";
import type { Fixture } from "./compare";
import { bytes, dates, fractions, instant, integers, json, text } from "./sequence";
import { atOnceOn, listOf, statement, transactionOf, weighted } from "./sequence";
import type { Call, Dialect, Family } from "./sequence";

const families: Family[] = [
  { types: ["date", "datetime(3)", "timestamp(3) null"], values: dates },
  { types: ["float", "decimal(30, 9)", "double"], values: fractions },
  { types: ["int", "varchar(30)", "bigint"], values: integers },
  { types: ["varchar(5)", "text", "char(30)"], values: text },
  { types: ["json", "text"], values: json },
  { types: ["blob", "varbinary(10)"], values: fc.oneof(bytes, text) },
  { types: ["boolean", "bit(1)", "enum('0', '1')"], values: fc.constantFrom<unknown>(true, false, 1, "1") },
];

const echoes = fc.oneof(
  statement("select ? as value", fc.oneof(text, integers, fractions, instant, bytes, fc.boolean())),
  statement("select cast(? as time(3)) as value", fc.constantFrom("12:34:56.789", "-100:00:00")),
  statement("select '?' as mark, ? as value", text),
  statement("select ? as twice, 2 as twice, 3 as `a b`", fc.integer()),
);

const errors = fc.oneof(
  statement("selec ?", fc.nat()),
  statement("select id from missing where id = ?", fc.nat()),
  statement("insert into items (id) values (?)", fc.constant(null)),
);

/** Up to 300 rows. The subquery gives two rows at the chosen one, which fails the stream there. */
const streams = statement(
  "select seq, (select 1 union select 1 + (seq = ?)) as one from numbers order by seq",
  fc.constantFrom(0, 1, 3, 257, 300),
).map((each) => ({ ...each, isStreamed: true }));

/**
 * With `expandsValues`, sequences use what only the text protocol has: lists, `expand`, streams, and undefined for NULL.
 * With `keepsOrder`, writes that depend on each other are also made at once on the pool, which must have one connection.
 */
export function mysqlDialect({ expandsValues = false, keepsOrder = false }): Dialect {
  function calls(family: Family, id: fc.Arbitrary<number>, isAlone: boolean) {
    const value = fc.option(family.values, { freq: 10 });
    const ids = fc.array(id, { minLength: 1, maxLength: 3 });
    const expanded = fc.oneof(
      statement("select v from items where id in (?) order by id", ids),
      statement("update items set v = ? where id = ?", fc.constant(undefined), id),
      statement(
        "select v from items where ?",
        id.map((id) => mysql.expand({ id }, ["id"])),
      ),
      statement(
        "update items set ? where id = ?",
        value.map((v) => mysql.expand({ v }, ["v"])),
        id,
      ),
    );
    const any = weighted(
      [
        8,
        statement("insert into items (id, v) values (?, ?) on duplicate key update v = values(v)", id, value),
      ],
      [1, statement("insert into items (id, v) values (?, ?)", id, value)],
      [2, statement("update items set v = ? where id = ?", value, id)],
      [2, statement("delete from items where id = ?", id)],
      [6, statement("select * from items where id = ?", id)],
      [1, statement("select id from items where id = ? and v = ?", id, value)],
      [isAlone ? 2 : 0, statement("select * from items order by id")],
      [expandsValues ? 4 : 0, expanded],
      [2, echoes],
      [1, errors],
    );
    const lookups = listOf(statement("select * from items where id = ?", id), 4);
    const behindStream = fc.tuple(streams, lookups).map(([stream, rest]) => [stream, ...rest]);
    const writes = weighted([4, any], [1, statement("truncate items")]);
    // Side by side, transactions would deadlock on the gaps between their rows.
    return weighted<Call>(
      [18, any],
      [2, atOnceOn("a connection", listOf(any, 5))],
      [expandsValues ? 2 : 0, atOnceOn("the pool", behindStream)],
      [keepsOrder && isAlone ? 4 : 0, atOnceOn("the pool", listOf(writes, 6))],
      [isAlone ? 1 : 0, atOnceOn("a transaction", listOf(any, 5))],
      [isAlone ? 3 : 0, transactionOf(listOf(any, 4))],
    );
  }

  function migrations({ types }: Family) {
    const retype = types.map((type) => `alter table items drop column v, add column v ${type}`);
    const reshape = ["id int primary key", "id int primary key, note varchar(9) default 'added'"].map(
      (columns) => `drop table items; create table items (${columns}, v ${types[0]})`,
    );
    return [...reshape, ...retype];
  }

  return { families, calls, migrations };
}

/** dbpool gives a large integer exactly, as a string, where mysql2 rounds it. What is stored is compared exactly. */
function rounded(value: unknown) {
  return typeof value === "string" && /^-?\d{16,}$/.test(value) ? Number(value) : value;
}

export function mysqlFixture(db: TestDatabase): Fixture {
  const roundRow = (row) => Object.fromEntries(Object.entries(row).map(([name, v]) => [name, rounded(v)]));
  return {
    reset: (type) =>
      db.admin(`drop table if exists items;
        create table items (id int primary key, note varchar(9) default 'first', v ${type});
        create table if not exists numbers (primary key (seq)) as select seq from ${sequence(300)} s`),
    read: () => db.admin("select id, hex(concat(v)) as v from items order by id"),
    normalize: (result) => ({ ...result, rows: result.rows.map(roundRow) }),
  };
}
