import { loadYaml } from "./load";

const ORACLE = "jdbc:oracle:thin:@db.example.test:1521/shop";

function read(url: string, ...statements: string[]) {
  const keys = `url: ${url}\n  dbcp2.connection-init-sqls: ${JSON.stringify(statements)}`;
  const { settings, complaints } = loadYaml(`spring.datasource:\n  ${keys}`);
  return complaints[0] ?? settings.initSql;
}

test.each([
  [["set a = '#1'", "set b = '--'", "c"], "set a = '#1'; set b = '--'; c"],
  [["a -- why;", "b # why", "c"], "a -- why;\n; b # why\n; c"],
  [["a; ", "b"], "a;  b"],
])("the list %j is joined so that no comment swallows a semicolon", (statements, initSql) => {
  expect(read("jdbc:mysql://db.example.test/shop", ...statements)).toBe(initSql);
});

test.each([
  ["call p(q'[it's; fine]');", "call p(q'[it's; fine]')"],
  ['alter session set current_schema = "a;b"', 'alter session set current_schema = "a;b"'],
  ["call p() /* a; b */; -- done", "call p() /* a; b */"],
  ["/* set-up */ begin p; q; end;", "/* set-up */ begin p; q; end;"],
  ["<<main>> begin p; end;", "<<main>> begin p; end;"],
  ["call p() /* it's */; call q() /* it's */", expect.stringMatching(/Oracle takes one statement/)],
])("on Oracle, %s is read by its tokens", (statement, result) => {
  expect(read(ORACLE, statement)).toEqual(result);
});
