import { setsOnly, splitAssignments, splitStatements } from "../../lib/sql/mysql-setup";

test.each([
  ["set a = 1;; set b = 'c\\';d' ;", ["set a = 1", " set b = 'c\\';d' "]],
  ["do `a;b` /* ; */ # ;\n; -- only a comment", ["do `a;b` /* ; */ # ;\n"]],
  ["do 1--1; /*!80000 set a = 1 */; /*! do 2 */", ["do 1--1", " /*!80000 set a = 1 */", " /*! do 2 */"]],
  ["do 'a; b", ["do 'a; b"]],
])("the statements of %j are %j", (sql, statements) => expect(splitStatements(sql)).toEqual(statements));

test.each([
  ["a=1, @b:='x,y';@@session.c=f(1,2),", ["a=1", "@b:='x,y'", "@@session.c=f(1,2)"]],
  ["", []],
  ...["a", "a=", "a='b", "a=(1", "a=1)", "a=(1;2)", "drop table a=1", "a=1 # b"].map((list) => [
    list,
    undefined,
  ]),
] as [string, unknown][])("the assignments of %j are %j", (list, found) =>
  expect(splitAssignments(list)).toEqual(found),
);

test.each([
  ["", true],
  ["SET NAMES utf8; /* a, b */ set autocommit=0, names 'latin1'", true],
  ["set names utf8, sql_mode = ''", false],
  ["set autocommit = 0; call p()", false],
  ["set autocommit = (@a := 1)", false],
  ["set names utf8 /*!50700 , sql_mode = '' */", false],
])("whether %j sets only the character set and autocommit: %s", (sql, expected) =>
  expect(setsOnly(sql, ["autocommit"])).toBe(expected),
);
