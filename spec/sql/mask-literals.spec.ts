import fc from "fast-check";
import { maskLiterals } from "../../lib/sql/mask-literals";

const { raw } = String;

describe.each(["postgres", "mysql", "oracle", "a user's"])("for %s driver", (driver) => {
  test.each([
    [
      "select a1, t2.b from t2 where c = 'secret' and d = 42",
      "select a1, t2.b from t2 where c = ? and d = ?",
    ],
    ["select 'it''s secret' a, '' b, N'secret' c", "select ? a, ? b, ? c"],
    ["select 0xCAFE a, 1.5e-10 b, .5 c, -7 d, 1_000 e", "select ? a, ? b, ? c, -? d, ? e"],
    ["\n select\t1 -- it's secret\r\n  from é1", "select ? from é1"],
    ["select '-- /*' a, 'secret' b", "select ? a, ? b"],
    ["select 'secret", "select ?..."],
    ['select "secret', "select ?..."],
    ["select 1 /* secret", "select ? ?..."],
    ["select a from t where a in (1, 2, 'c', 4)", "select a from t where a in (?, ...)"],
    ["insert into t values (1, 'a'), (2, 'b'), (3, 'c')", "insert into t values (?, ?), ..."],
  ])("%j reads %j", (sql, masked) => expect(maskLiterals(sql, driver)).toBe(masked));

  test("a long statement is cut, and a literal that spans the cut stays hidden", () => {
    expect(maskLiterals(`select '${"secret ".repeat(1e6)}' from t`, driver)).toBe("select ?...");
    expect(maskLiterals(`select '${"secret ".repeat(500)}' from t`, driver)).toBe("select ? from t");
    expect(maskLiterals(`select ${"a, ".repeat(1e6)}`, driver)).toMatch(/^select [a, ]{993}\.\.\.$/);
    expect(maskLiterals(`select a${" ".repeat(1e6)}from t`, driver)).toBe("select a...");
  });

  // A pattern that backtracked would not end, or would overflow the stack.
  test.each([
    "'",
    "''a",
    "\\",
    "'\\",
    "/*",
    "/**/",
    "$a",
    "$a$ $b",
    "q'[",
    "(",
    "(1),",
    "1,",
    "1e+",
    "-- \n",
  ])("a million times %j is masked", (piece) =>
    expect(maskLiterals(`e'' ${piece.repeat(1e6)}`, driver).length).toBeLessThan(1004),
  );
});

test.each([
  [
    "postgres",
    `select "it's", a$b$ from t where a = $1 and b = 'secret'`,
    `select "it's", a$b$ from t where a = $1 and b = ?`,
  ],
  ["postgres", raw`select 'a\b' a, 'c\\' b`, "select ? a, ? b"],
  ["postgres", raw`select 'C:\', 'secret'`, "select ?..."],
  ["postgres", raw`select E'it\'s secret' a, e'\\' b, 'secret'`, "select ? a, ? b, ?"],
  ["postgres", "select $$it's secret$$ a, $A$ $a$ secret $$ $A$ b, $é$secret$é$", "select ? a, ? b, ?"],
  ["postgres", "do $body$ secret", "do ?..."],
  ["postgres", "select x'CAFE' a, b[1:25] # 3, U&'secret'", "select ? a, b[?:?] # ?, U&?"],
  ["postgres", "select /* it's secret */ a --'\r, 'x\nsecret'", "select a , ?"],
  ["postgres", "select /* a /* b */ secret */ 1", "select ?..."],
  ["mysql", 'select `it\'s`, "secret" a, "a""b" c from t', "select `it's`, ? a, ? c from t"],
  ["mysql", raw`select 'it\'s secret', 'secret'`, "select ?..."],
  ["mysql", raw`select "a\" secret", 1`, "select ?..."],
  ["mysql", "select a # it's\r secret\n, 1--'x\nsecret'", "select a , ?--?"],
  ["mysql", "select /* it's /* secret */ /*+ NO_ICP(t) */ X'CAFE' a, _utf8'secret'", "select ? a, _utf8?"],
  ["mysql", "select /*!50000 '*/ secret' */", "select ?..."],
  ["mysql", "select /*!50000 1 # */ it's\n */, 'secret'", "select ?..."],
  ["mysql", "select /*!99999 /* a */ secret */ 1", "select ?..."],
  ["mysql", "select [it's], 'secret'", "select ?..."],
  ["mysql", "language javascript as $$ // it's\n return 'secret' $$", "language javascript as ?..."],
  ["mysql", "create user 'a'@'%' identified by 'secret'", "create user ?@? identified by ?"],
  [
    "oracle",
    raw`select "it's", 'C:\' a, 'secret' from t where a = :1`,
    `select "it's", ? a, ? from t where a = :1`,
  ],
  ["oracle", "select q'[it's secret]' a, Nq'{'}' b, Q'<'>' c, q'(')' d", "select ? a, ? b, ? c, ? d"],
  ["oracle", "select q'Xit's x' secretX' a, q'[it's secret", "select ? a, ?..."],
  ["oracle", "alter user a identified by secret replace secret2", "alter user a identified ?..."],
  ["oracle", 'create user a IDENTIFIED/**/BY "secret"', "create user a IDENTIFIED ?..."],
  [
    "oracle",
    'alter system set wallet open authenticated by "secret"',
    "alter system set wallet open authenticated ?...",
  ],
  ["a user's", 'select "secret", $$secret$$', "select ?, ?..."],
  ["a user's", "select q'[it's secret]'", "select ?..."],
  ["a user's", "select 1 # it's\n, 'secret'", "select ? ?..."],
])("for %s driver, %j reads %j", (driver, sql, masked) => expect(maskLiterals(sql, driver)).toBe(masked));

const doubled = (text: string) => `'${text.replaceAll("'", "''")}'`;
const escaped = (text: string, quote = "'") => quote + text.replace(/['"\\]/g, "\\$&") + quote;
const comment = (text: string) => `/* ${text.replace(/[*/]/g, "")} */`;

test.each([
  ["postgres", [doubled, comment, (text) => `E${escaped(text)}`, (text) => `$t$${text}$t$`]],
  ["postgres", [escaped, comment]],
  ["mysql", [escaped, comment, (text) => escaped(text, '"')]],
  ["mysql", [doubled, comment]],
  ["oracle", [doubled, comment, (text) => `q'!${text}!'`]],
])(
  "for %s, no value shows, however the session reads a backslash and wherever the text ends",
  (driver, quoters) => {
    const piece = fc.constantFrom("Z", "'", '"', "\\", "`", "$$", "--", "#", "/*", "*/", "\n", " ", "q'[");
    const value = fc.tuple(fc.constantFrom(...quoters), fc.array(piece));
    fc.assert(
      fc.property(fc.array(value), fc.nat(300), (values, end) => {
        const sql = `select ${values.map(([quote, pieces]) => quote(pieces.join(""))).join(", ")}`;
        expect(maskLiterals(sql.slice(0, end), driver)).not.toContain("Z");
      }),
      { numRuns: 3000 },
    );
  },
);
