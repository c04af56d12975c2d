import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describeDatabase, type TestDatabase } from "../support/databases";
import { appFrom, decoy, generatePrisma, loginOf, modules, node24, nodeFor, run } from "./support";

const TABLES = {
  postgres: `create table things (id int primary key, big bigint, price numeric(30, 10), day date,
    moment timestamptz(3), wall timestamp(3), doc jsonb, word jsonb, tags text[], bigs bigint[], days date[])`,
  mysql: `create table things (id int primary key, big bigint, price decimal(30, 10), day date,
    moment timestamp(3) null, wall datetime(3), doc json, word json, tags text)`,
};

const app = appFrom("orms");

/** The process is in Berlin and the server in Tokyo, so a zone that is dropped or assumed shows. */
function compareOrms(db: TestDatabase, cases: [orm: string, options: object, poolOptions?: object][]) {
  beforeAll(async () => {
    await db.admin(TABLES[db.driver]);
    if (db.driver === "postgres") await db.admin(`alter role ${db.user} set timezone = 'Asia/Tokyo'`);
  });
  afterEach(() => db.admin("delete from things"));

  for (const [orm, ormOptions, extra] of cases) {
    test(`${orm} ${JSON.stringify(ormOptions)} has the values of its own pool, and recovers`, async () => {
      const poolOptions = db.options(extra);
      const elsewhere = { host: decoy.host, port: decoy.port };
      const given = { orm, driver: db.driver, login: loginOf(db), decoy: elsewhere, poolOptions, ormOptions };
      const { stdout } = await run(nodeFor(orm), ["scenario.mjs", JSON.stringify(given)], app);
      const seen = JSON.parse(stdout.trim().split("\n").at(-1)!);

      expect(seen.ours).toEqual(seen.own);
      expect(seen.ours.stored).toMatchObject({
        big: "9007199254740993",
        price: "12345678901234567890.0123456789",
        day: "2026-01-02",
      });
      expect(seen.ours.read).toContain("9007199254740993");
      expect(seen).toMatchObject({
        zone: "Europe/Berlin",
        plainAfter: seen.plainBefore,
        rollback: "failed: changed my mind",
        killedTransaction: expect.stringMatching(/^failed/),
        ids: [1, 2, 3, 7, 8, 9, 10, 11],
        checkedOut: 0,
      });
    });
  }
}

describeDatabase("postgres", "an ORM", (db) => {
  beforeAll(() => generatePrisma(app));

  compareOrms(db, [
    ["typeorm", {}],
    ["sequelize", {}],
    ["sequelize", { timezone: "America/Sao_Paulo" }],
    ["mikro-orm", { flavour: "postgresql" }],
    ["prisma", {}],
    ["pg-promise", {}],
  ]);

  test("prisma with a copy of pg of its own says so, and opens no connection", async () => {
    const pinned = appFrom("orms");
    cpSync(app, pinned, { recursive: true });
    const adapter = "@prisma/adapter-pg";
    cpSync(join(modules, adapter), join(pinned, "node_modules", adapter), { recursive: true });
    symlinkSync(join(modules, "pg-8.16"), join(pinned, "node_modules/pg"));
    const { stdout } = await run(node24, ["prisma-two-copies.mjs", JSON.stringify(db.options())], pinned);
    const advice = expect.stringContaining("npm ls pg");
    expect(stdout.trim().split("\n")).toEqual([advice, advice]);
  });

  test("pg-promise's direct connection is refused", async () => {
    const source = `
      import { ConnectionPool } from "dbpool";
      import { open } from "./pg-promise.mjs";
      const { db } = open({ pool: new ConnectionPool(${JSON.stringify(db.options())}) });
      await db.connect({ direct: true }).catch((error) => console.log(error.message));`;
    const { stdout } = await run(process.execPath, ["--input-type=module", "-e", source], app);
    expect(stdout).toContain("borrow one with connect()");
  });
});

describeDatabase("mariadb", "an ORM", (db) => {
  const changedRows = { prop: { useAffectedRows: true } };
  beforeAll(() => db.admin("set global time_zone = '+09:00'"));
  afterAll(() => db.admin("set global time_zone = default"));

  compareOrms(db, [
    ["typeorm", {}],
    ["typeorm", { type: "mysql", timezone: "-03:00", dateStrings: ["DATE"] }],
    ["sequelize", {}, changedRows],
    ["sequelize", { timezone: "America/Sao_Paulo" }, changedRows],
    ["mikro-orm", { flavour: "mariadb" }],
    ["mikro-orm", { flavour: "mysql", timezone: "-03:00" }],
  ]);
});
