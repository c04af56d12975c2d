import fc from "fast-check";
import { dialectOf } from "../../lib/sql/dialects";
import { factsOf } from "../../lib/sql/facts";
import { Lexer } from "../../lib/sql/lexer";
import { maskLiterals } from "../../lib/sql/mask-literals";
import { runScript } from "../support/child";
import { dressed, type Driver, noise, PIECES, runs } from "./texts";

const COMMON = [
  "select a , ? from t where b in ( ? , ? )",
  "select f ( ? ) from t for update",
  "with t ( a ) as ( select ? ) select count ( * ) from t",
  "insert into t values ( ? ) ; commit",
  "; commit work",
  "rollback to savepoint a",
  "set transaction isolation level read committed",
  "drop table t",
];
const STATEMENTS: Record<Driver, string[]> = {
  postgres: [
    "set local a . b = ?",
    "set local . b = ?",
    "select set_config ( ? , ? , true )",
    "select set_config ( ? , ? , false )",
    "create temp table t ( a text default ? )",
    "begin isolation level serializable , read only",
    "create function f ( ) returns text begin atomic select ? ; end ; end",
  ],
  mysql: [
    "select ? into @a",
    "select get_lock ( ? , 1 )",
    "use a",
    "begin not atomic select ? ; commit ; end",
  ],
  oracle: ["alter session set a = ?", "begin dbms_lock . request ( ? ) ; end ;"],
};

describe.each(["postgres", "mysql", "oracle"] as const)("on %s", (driver) => {
  test("comments, spaces and the inside of literals change no fact", () => {
    // The inside of a literal is what this one fact is about.
    const read = (sql: string) => ({ ...factsOf(sql, driver), hasTimeLiteral: undefined });
    const pairs = [...COMMON, ...STATEMENTS[driver]].map((statement) =>
      fc.tuple(fc.constant(statement.replaceAll("?", "'a'")), dressed(driver, statement)),
    );
    fc.assert(
      fc.property(fc.oneof(...pairs), ([plain, sql]) => {
        expect(read(sql)).toEqual(read(plain));
      }),
      runs(500),
    );
  });
});

/** Counts the characters that `work` looks at through the methods that the lexer scans with. */
function countSteps(work: () => void): number {
  const { charCodeAt, indexOf } = String.prototype;
  const { test } = RegExp.prototype;
  let steps = 0;
  String.prototype.charCodeAt = function (at) {
    steps++;
    return charCodeAt.call(this, at);
  };
  String.prototype.indexOf = function (sought, from = 0) {
    const at = indexOf.call(this, sought, from);
    steps += (at < 0 ? this.length : at) - from + sought.length;
    return at;
  };
  RegExp.prototype.test = function (text) {
    const from = this.lastIndex;
    const matches = test.call(this, text);
    if (matches && (this.sticky || this.global)) steps += this.lastIndex - from;
    else steps += this.sticky ? 1 : text.length - from;
    return matches;
  };
  try {
    work();
  } finally {
    Object.assign(String.prototype, { charCodeAt, indexOf });
    Object.assign(RegExp.prototype, { test });
  }
  return steps;
}

describe.each(["postgres", "mysql", "oracle", "other"])("on %s", (driver) => {
  const { readings } = dialectOf(driver);
  const anything = fc.oneof(noise(20), fc.string({ unit: "binary" }));

  test("the tokens put together give the text back, and nothing throws", () =>
    fc.assert(
      fc.property(anything, fc.constantFrom(...readings), (sql, syntax) => {
        const lexer = new Lexer(sql, syntax);
        const tokens: string[] = [];
        while (lexer.next() !== "end" && tokens.length <= sql.length) tokens.push(lexer.text);
        expect(tokens).not.toContain("");
        expect(tokens.join("")).toBe(sql);
        factsOf(sql, driver);
        maskLiterals(sql, driver);
      }),
      runs(1000),
    ));

  test("the steps are linear in the length of the text", () =>
    fc.assert(
      fc.property(noise(3), noise(4), (start, repeated) => {
        const sql = start + repeated.repeat(300);
        expect(countSteps(() => factsOf(sql, driver))).toBeLessThanOrEqual(
          20 * readings.length * (sql.length + 1),
        );
      }),
      runs(150),
    ));
});

// Steps inside a pattern cannot be counted. At this size, one that backtracked would not end or would overflow the stack.
test("a long run of any one thing is read to its end", () => {
  const runsOf = [...PIECES, "a", "jan", "1 ", "1.", "$a", "[a", "(set_config", "\\\\"].map((piece) =>
    piece.repeat(300_000 / piece.length),
  );
  for (const run of runsOf) {
    expect(factsOf(`select $z$${run}$z$`, "postgres").statementCount).toBe(1);
    for (const driver of ["postgres", "mysql"])
      expect(factsOf(`select ${run}`, driver).statementCount).toBeGreaterThan(0);
  }
  const space = " ".repeat(8e6);
  expect(factsOf(`/*${space}*/commit${space}; select 1`, "mysql")).toMatchObject({ statementCount: 2 });
});

describe("the cache", () => {
  test("gives the same facts again for an equal text, and keeps the drivers apart", () => {
    const sql = () => ["select 1 #", "; commit"].join("");
    // After an overflow, a text is stored only once it has come several times.
    for (let n = 0; n < 20_000; n++) factsOf(`select ${n}`, "mysql");
    for (let n = 0; n < 1000; n++) factsOf(sql(), "mysql");
    expect(factsOf(sql(), "mysql")).toBe(factsOf(sql(), "mysql"));
    expect([factsOf(sql(), "mysql").statementCount, factsOf(sql(), "postgres").statementCount]).toEqual([
      1, 2,
    ]);
  });

  test("holds a few megabytes at most, and neither a large text nor the parent of a slice", async () => {
    const script = `
      const { factsOf } = require(require.resolve("dbpool").replace("index.js", "sql/facts.js"));
      const used = () => (/a/.test("a"), gc(), process.memoryUsage().heapUsed + process.memoryUsage().external);
      const before = used();
      let most = 0;
      const each = (count, make) => {
        for (let n = 1; n <= count; n++) {
          factsOf(make(n), "postgres");
          if (n % (count / 10) === 0) most = Math.max(most, used() - before);
        }
      };
      each(20, (n) => ("savepoint a_rather_long_name_" + n + " ".repeat(1e6)).slice(0, 50));
      each(20, (n) => "select '" + "x".repeat(1e6) + n + "'");
      each(10000, (n) => "select '" + "Ж".repeat(5000) + n + "'");
      each(40000, (n) => "set a = " + n);
      console.log(most);`;
    const { stdout, stderr } = await runScript(script, { nodeArgs: ["--expose-gc"] }).exited;
    expect(stderr).toBe("");
    expect(Number(stdout)).toBeGreaterThan(1e6);
    expect(Number(stdout)).toBeLessThan(9e6);
  });
});
