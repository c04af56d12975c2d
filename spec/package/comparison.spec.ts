import { runNode } from "../support/child";
import { describeEachDatabase } from "../support/databases";

// The README's table of other pools.
const EXPECTED = {
  postgres: {
    dbpool: { rollsBack: true, resets: true, cancels: true },
    "pg.Pool": { rollsBack: false, resets: false, cancels: false },
    "postgres.js": { rollsBack: true, resets: false, cancels: true },
  },
  mysql: {
    dbpool: { rollsBack: true, resets: true, cancels: true },
    mysql2: { rollsBack: false, resets: false, cancels: false },
  },
};

describeEachDatabase("beside other pools", (db) => {
  beforeAll(() => db.admin("create table entries (id int)"));
  afterEach(async () => {
    for (const id of await db.sessions()) await db.kill(id);
  });

  test.each(Object.entries(EXPECTED[db.driver]))("%s does %j", async (name, expected) => {
    const url = `${db.driver}://${db.user}:${db.password}@${db.host}:${db.port}/${db.database}`;
    const { stdout, stderr } = await runNode(["spec/package/comparison.mjs", name, url]).exited;
    expect(stdout || stderr).toBe(JSON.stringify(expected));
  });
});
