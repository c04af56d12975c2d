import { describeEachDatabase } from "../support/databases";
import { appFrom, node24, run } from "./support";

const app = appFrom("orms");

describeEachDatabase("kyselyDialect on Kysely 0.29", (db) => {
  beforeAll(() => db.admin("create table items (id serial primary key, name text)"));
  afterEach(() => db.admin(`truncate table items ${db.driver === "postgres" ? "restart identity" : ""}`));

  test.each([
    ["import", node24],
    ["require", process.execPath],
  ])("writes, streams and cancels when it is loaded by %s", async (how, node) => {
    const given = JSON.stringify({ how, poolOptions: db.options(), sleep: db.sleep(60) });
    const { stdout } = await run(node, ["kysely.mjs", given], app);
    expect(JSON.parse(stdout)).toEqual({
      insertId: db.driver === "postgres" ? "undefined" : "1",
      names: ["a", "c"],
      "cancel query": { error: "AbortError", created: 1 },
      "kill session": { error: "AbortError", created: 2 },
    });
    expect(await db.running()).toEqual([]);
  });
});
