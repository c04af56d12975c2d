import fc from "fast-check";

export interface Statement {
  sql: string;
  params?: unknown[];
  /** Read as a stream, by the clients that have one. Only its rows, or its error, are compared. */
  isStreamed?: boolean;
}

/** It ends with a rollback at its first error, or when `commits` is false. */
export interface Transaction {
  transaction: Statement[];
  commits: boolean;
}

/** Statements that are made without waiting for each other. The plain driver runs them in this order. */
export interface AtOnce {
  atOnce: Statement[];
  /** A pool of several connections keeps no order, so the statements on it must not depend on each other. */
  on: "the pool" | "a connection" | "a transaction";
}

export type Call = Statement | Transaction | AtOnce;

/** Callers run side by side, each on rows of its own. A migration comes from another session. */
export type Step = Call | { callers: Call[][] } | { migration: string };

export interface Sequence {
  /** The first type of the column `items.v`. */
  type: string;
  steps: Step[];
}

/** Column types that a migration may turn into each other, and values that suit at least one of them. */
export interface Family {
  types: string[];
  values: fc.Arbitrary<unknown>;
}

/** What differs between databases. */
export interface Dialect {
  families: Family[];
  /** The calls of one caller, who touches only the rows with these ids. */
  calls(family: Family, ids: fc.Arbitrary<number>, isAlone: boolean): fc.Arbitrary<Call>;
  migrations(family: Family): string[];
}

const CALLERS = 6;
const MOST_SHRINKS = 200;

export const text = fc.oneof(
  fc.string({ unit: "grapheme", maxLength: 12 }),
  fc.constantFrom("", "00501", "it's", 'a "b"', "back\\slash", "?", "$1", "null", "two\nlines", "ñ😀"),
);

export const instant = fc.date({
  min: new Date("1971-01-01T00:00:00Z"),
  max: new Date("2037-01-01T00:00:00Z"),
  noInvalidDate: true,
});

export const dates = fc.oneof(instant, fc.constantFrom("2030-06-01 12:34:56", "2024-02-29", "2023-02-29"));

export const fractions = fc.oneof(
  fc.constantFrom("1234567.89", "0.1", "-12345678901234567890.123456789"),
  fc.integer().map((cents) => cents / 100),
);

export const integers = fc.oneof(
  fc.integer(),
  fc.constantFrom<unknown>("00501", "007", "9007199254740993", 9007199254740993n, 2 ** 31),
);

export const bytes = fc.uint8Array({ maxLength: 20 }).map((array) => Buffer.from(array));

export const json = fc
  .record({ name: text, count: fc.integer(), tags: fc.array(text, { maxLength: 2 }) })
  .map((object) => JSON.stringify(object));

export function statement(sql: string, ...params: fc.Arbitrary<unknown>[]): fc.Arbitrary<Statement> {
  if (params.length === 0) return fc.constant({ sql });
  return fc.tuple(...params).map((values) => ({ sql, params: values }));
}

export function weighted<T>(...choices: [weight: number, arbitrary: fc.Arbitrary<T>][]): fc.Arbitrary<T> {
  const possible = choices.filter(([weight]) => weight > 0);
  return fc.oneof(...possible.map(([weight, arbitrary]) => ({ weight, arbitrary })));
}

export function listOf<T>(item: fc.Arbitrary<T>, maxLength: number): fc.Arbitrary<T[]> {
  return fc.array(item, { maxLength, size: "max" });
}

export function transactionOf(statements: fc.Arbitrary<Statement[]>): fc.Arbitrary<Transaction> {
  const commits = weighted([3, fc.constant(true)], [1, fc.constant(false)]);
  return fc.record({ transaction: statements, commits }, { noNullPrototype: true });
}

export function atOnceOn(on: AtOnce["on"], statements: fc.Arbitrary<Statement[]>): fc.Arbitrary<AtOnce> {
  return statements.map((atOnce) => ({ atOnce, on }));
}

/** A sequence keeps to one family and a few texts, so that statements repeat on both sides of a migration. */
export function sequences(dialect: Dialect, family: Family): fc.Arbitrary<Sequence> {
  const idsOf = (caller: number) => fc.integer({ min: caller * 10 + 1, max: caller * 10 + 3 });
  const callers = Array.from({ length: CALLERS }, (_, caller) =>
    listOf(dialect.calls(family, idsOf(caller), false), 6),
  );
  const step = weighted<Step>(
    [24, dialect.calls(family, idsOf(0), true)],
    [1, fc.tuple(...callers).map((calls) => ({ callers: calls }))],
    [3, fc.constantFrom(...dialect.migrations(family)).map((migration) => ({ migration }))],
  );
  const sequence = fc.record(
    { type: fc.constantFrom(...family.types), steps: listOf(step, 80) },
    { noNullPrototype: true },
  );
  return fc.limitShrink(sequence, MOST_SHRINKS);
}
