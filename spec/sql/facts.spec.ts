import { factsOf } from "../../lib/sql/facts";

test.each([
  ["postgres", "/* a /* b */ */ ; COMMIT", { control: { kind: "commit", chains: false } }],
  ["postgres", "SET local.tenant = '42'", { isLocalSet: false, leaves: ["setting"] }],
  ["postgres", "with t(a) as (select 1) select 'a temporary fix; ' from t", { access: "read", isData: true }],
  ["postgres", 'SAVEPOINT "A b"', { control: { kind: "savepoint", savepoint: "A b" } }],
  ["mysql", "insert into t values ('it\\'s; commit')", { isData: true, changesSession: false }],
  ["mysql", "START TRANSACTION READ ONLY;", { control: { kind: "begin", readOnly: true } }],
  ["oracle", "select dbms_lock.request(1) from dual", { leaves: ["lock"] }],
])("on %s, %j has the facts %j", (driver, sql, facts) => expect(factsOf(sql, driver)).toMatchObject(facts));
