import { END, isDataStatement, startsWith } from "../../lib/drivers/sql-text";

test.each([
  ["/**/ /***/ /* a * b / c **/ (select 1)", true],
  ["-- a\n# b\n select 1", true],
  ["/* select */ begin", false],
  ["/* a */ begin /* b */ select", false],
  ["/* never closed select", false],
  ["/*! begin */ select 1", false],
])("%j is a data statement: %s", (sql, expected) => {
  expect(isDataStatement(sql)).toBe(expected);
});

test("megabytes of comment or space neither overflow the stack nor take long", () => {
  const space = " ".repeat(12e6);
  expect(isDataStatement(`/*${space}*/${space}select 1`)).toBe(true);
  expect(startsWith(`commit${END}`).test(`commit${space}; select 1`)).toBe(false);
});
