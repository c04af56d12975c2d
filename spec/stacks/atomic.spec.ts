import { join } from "node:path";
import cases from "../adapters/atomic-cases";
import { describeDatabase, type TestDatabase } from "../support/databases";
import { appFrom, decoy, generatePrisma, loginOf, node24, nodeFor, run } from "./support";

const app = appFrom("orms");
const casesFile = join(__dirname, "../adapters/atomic-cases.js");
const lastLine = ({ stdout }) => JSON.parse(stdout.trim().split("\n").at(-1));

function runCases(db: TestDatabase, orms: [orm: string, options: object, poolOptions?: object][]) {
  beforeAll(() => db.admin("create table items (id int primary key)"));

  for (const [orm, ormOptions, extra] of orms) {
    describe(`${orm} ${JSON.stringify(ormOptions)}`, () => {
      let failures: Record<string, string | null>;
      beforeAll(async () => {
        const login = { ...loginOf(db), host: decoy.host, port: decoy.port };
        const given = {
          orm,
          driver: db.driver,
          login,
          poolOptions: db.options(extra),
          ormOptions,
          casesFile,
        };
        failures = lastLine(await run(nodeFor(orm), ["atomic.mjs", JSON.stringify(given)], app));
      });
      test.each(Object.keys(cases))("%s", (title) => expect(failures[title]).toBeNull());
    });
  }
}

describeDatabase("postgres", "atomic", (db) => {
  beforeAll(() => generatePrisma(app));

  runCases(db, [
    ["typeorm", {}],
    ["sequelize", { keepDefaultTimezone: true }],
    ["sequelize", { timezone: "+05:30" }],
    ["mikro-orm", { flavour: "postgresql" }],
    ["prisma", {}],
  ]);

  describe("Prisma's calls of two requests in one tick", () => {
    async function runRequests(isIsolated: boolean) {
      await db.admin("delete from items");
      const given = JSON.stringify({ poolOptions: db.options(), isIsolated });
      return lastLine(await run(node24, ["prisma-requests.mjs", given], app));
    }

    test("stay in their own transactions with isolatePrisma, and are still gathered within each", async () => {
      expect(await runRequests(true)).toEqual({
        found: { 1: [1], 2: [2] },
        stored: [2, 20],
        selects: 2,
        warnings: [],
      });
    });

    test("all run in the first request's transaction without it, which gives a warning", async () => {
      expect(await runRequests(false)).toMatchObject({
        found: { 1: [1], 2: [1] },
        stored: [2],
        warnings: [expect.stringContaining("isolatePrisma")],
      });
    });
  });
});

describeDatabase("mariadb", "atomic", (db) => {
  const changedRows = { prop: { useAffectedRows: true } };
  runCases(db, [
    ["typeorm", {}],
    ["sequelize", { keepDefaultTimezone: true }, changedRows],
    ["sequelize", { timezone: "+05:30" }, changedRows],
    ["mikro-orm", { flavour: "mariadb" }],
  ]);
});
