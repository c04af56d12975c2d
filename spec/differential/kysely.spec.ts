import { Kysely, Migrator, MysqlDialect, PostgresDialect, sql } from "kysely";
import { createPool } from "mysql2";
import pg from "pg";
import Cursor from "pg-cursor";
import { kyselyDialect } from "../../lib/adapters/kysely";
import { fixtures } from "../adapters/support";
import { describeEachDatabase } from "../support/databases";

const TABLES = {
  postgres: `create table things (id bigserial primary key, name varchar(10) not null unique, price numeric(20, 4),
    moment timestamptz, doc jsonb, bytes bytea, flag boolean)`,
  mysql: `create table things (id bigint auto_increment primary key, name varchar(10) not null unique,
    price decimal(20, 4), moment datetime(3), doc json, bytes blob, flag boolean)`,
};

/** A result, or the parts of an error that a program can act on. */
const outcomeOf = (work) =>
  work.then(
    (result) => ({ result }),
    ({ name, code, errno, sqlState, constraint, message }) => ({
      name,
      code,
      errno,
      sqlState,
      constraint,
      message,
    }),
  );

async function collect(rows, most = Infinity) {
  const all: unknown[] = [];
  for await (const row of rows) if (all.push(row) === most) break;
  return all;
}

describeEachDatabase("kyselyDialect beside Kysely's own dialect", (db) => {
  const { open, series } = fixtures(db);
  const isPostgres = db.driver === "postgres";
  const add = (on, ...names) => on.insertInto("things").values(names.map((name) => ({ name })));
  const all = (on) => on.selectFrom("things").selectAll().orderBy("id");
  const numbers = (on, count) => on.selectFrom(sql.raw(`(${series(count)})`).as("numbers")).select("n");

  function ownDialect() {
    const { host, port, user, password, database } = db;
    const login = { host, port, user, password, database };
    return isPostgres
      ? new PostgresDialect({ pool: new pg.Pool(login), cursor: Cursor })
      : new MysqlDialect({ pool: createPool(login) });
  }

  /** Runs the steps on a new table, and returns their outcomes, Kysely's log, and the rows that were committed. */
  async function play(dialect, steps) {
    await db.admin(`drop table if exists things; ${TABLES[db.driver]}`);
    const logged: unknown[] = [];
    const kysely = new Kysely({ dialect, log: ({ level, query }) => void logged.push([level, query.sql]) });
    const outcomes: unknown[] = [];
    for (const step of steps) outcomes.push(await outcomeOf((async () => step(kysely))()));
    await kysely.destroy();
    return { outcomes, logged, stored: await db.admin("select * from things order by id") };
  }

  /** Each scenario gives the number of steps that must fail, so that two equal mistakes cannot pass. */
  const SCENARIOS: [string, number, ((on) => unknown)[]][] = [
    [
      "writes and their counts",
      0,
      [
        (on) => add(on, "a").execute(),
        (on) => add(on, "b", "c").execute(),
        (on) => on.insertInto("things").values({ id: "9007199254740993", name: "big" }).execute(),
        (on) => on.deleteFrom("things").where("name", "=", "big").execute(),
        (on) => on.updateTable("things").set({ name: "a" }).where("name", "=", "a").execute(),
        (on) => on.updateTable("things").set({ price: 1 }).execute(),
        (on) => on.updateTable("things").set({ price: 2 }).where("id", "=", 0).execute(),
        (on) =>
          (isPostgres
            ? add(on, "a").onConflict((conflict) => conflict.column("name").doUpdateSet({ price: 3 }))
            : add(on, "a").onDuplicateKeyUpdate({ price: 3 })
          ).execute(),
        (on) =>
          (isPostgres
            ? add(on, "a").onConflict((each) => each.doNothing())
            : add(on, "a").ignore()
          ).execute(),
        (on) => sql`truncate table things`.execute(on),
        (on) => sql`select 1 as n where 1 = 0`.execute(on),
      ],
    ],
    [
      "values",
      0,
      [
        (on) =>
          on
            .insertInto("things")
            .values({
              name: "it's \\ 🙂",
              price: "1234567890123456.7891",
              moment: new Date("2026-07-01T22:34:56.789Z"),
              doc: JSON.stringify({ list: [1, null] }),
              bytes: Buffer.from([0, 255]),
              flag: true,
            })
            .execute(),
        (on) => all(on).execute(),
        (on) => collect(all(on).stream()),
        (on) => all(on).where("id", "in", [1n, 2]).where("price", "is not", null).execute(),
        (on) => on.selectFrom("things").select(on.fn.countAll().as("count")).execute(),
      ],
    ],
    [
      "errors",
      6,
      [
        (on) => add(on, "a").execute(),
        (on) => add(on, "a").execute(),
        (on) => add(on, null).execute(),
        (on) => add(on, "far too long a name").execute(),
        (on) => sql`nonsense`.execute(on),
        (on) => collect(on.selectFrom("missing").selectAll().stream()),
        (on) => all(on).where("id", "=", 0).executeTakeFirstOrThrow(),
      ],
    ],
    [
      "transactions",
      3,
      [
        (on) =>
          on.transaction().execute((tx) => Promise.all([add(tx, "a").execute(), add(tx, "b").execute()])),
        (on) =>
          on.transaction().execute((tx) =>
            add(tx, "c")
              .execute()
              .then(() => add(tx, "a").execute()),
          ),
        (on) =>
          on
            .transaction()
            .setAccessMode("read only")
            .execute((tx) => add(tx, "d").execute()),
        (on) =>
          on
            .transaction()
            .setIsolationLevel("serializable")
            .execute((tx) => add(tx, "e").execute()),
        (on) =>
          on
            .transaction()
            .setIsolationLevel("snapshot")
            .execute((tx) => add(tx, "f").execute()),
        (on) => on.connection().execute((one) => one.transaction().execute((tx) => add(tx, "g").execute())),
      ],
    ],
    [
      "savepoints",
      0,
      [
        async (on) => {
          const tx = await on.startTransaction().execute();
          await add(tx, "a").execute();
          const saved = await tx.savepoint('odd " ` name').execute();
          await add(saved, "b").execute();
          const duplicate = await outcomeOf(add(saved, "a").execute());
          await saved.rollbackToSavepoint('odd " ` name').execute();
          await saved.releaseSavepoint('odd " ` name').execute();
          await add(tx, "c").execute();
          await tx.commit().execute();
          return [duplicate, tx.isCommitted];
        },
      ],
    ],
    [
      "streams",
      0,
      [
        (on) => collect(numbers(on, 2500).stream()),
        (on) => collect(numbers(on, 10).stream(3)),
        (on) => collect(all(on).stream()),
        (on) => collect(numbers(on, 2500).stream(7), 10),
        (on) => collect(add(on, "a", "b").returning("name").stream()),
        (on) =>
          on.transaction().execute(async (tx) => {
            await add(tx, "c").execute();
            return [await collect(all(tx).stream(1), 2), await add(tx, "d").execute()];
          }),
      ],
    ],
    [
      "migrations and introspection",
      0,
      [
        async (on) => {
          const notes = {
            up: (to) => to.schema.createTable("notes").addColumn("id", "integer").execute(),
            down: (to) => to.schema.dropTable("notes").execute(),
          };
          const migrator = new Migrator({ db: on, provider: { getMigrations: async () => ({ notes }) } });
          const seen = [
            await migrator.migrateToLatest(),
            await on.introspection.getTables(),
            await migrator.migrateDown(),
          ];
          await db.admin("drop table kysely_migration, kysely_migration_lock");
          expect(seen[0].results).toMatchObject([{ status: "Success" }]);
          return seen;
        },
      ],
    ],
  ];

  describe.each([{}, { autoCommit: false, pipeline: true, autoPrepare: true }])("with %j", (options) => {
    it.each(SCENARIOS)("agrees on %s", async (_, failures, steps) => {
      const own = await play(ownDialect(), steps);
      expect(own.outcomes.filter((outcome) => !("result" in (outcome as object)))).toHaveLength(failures);
      expect(await play(kyselyDialect(open(options)), steps)).toEqual(own);
    });
  });

  it("agrees on a commit after a failed statement", async () => {
    const carryOn = (tx) =>
      add(tx, "a")
        .execute()
        .then(() => outcomeOf(add(tx, "a").execute()));
    const steps = [(on) => on.transaction().execute(carryOn)];
    const own = await play(ownDialect(), steps);
    if (isPostgres) Object.assign(own.outcomes[0]!, { code: "TRANSACTION_ROLLED_BACK" });
    const ours = await play(kyselyDialect(open()), steps);
    expect([ours.outcomes, ours.stored]).toEqual([own.outcomes, own.stored]);
  });

  it("shows the caller in an error's stack", async () => {
    const kysely = new Kysely({ dialect: kyselyDialect(open()) });
    async function placeOrder() {
      await sql`nonsense`.execute(kysely);
    }
    expect(await placeOrder().catch((error) => error.stack)).toContain("placeOrder");
  });

  it("refuses what is not a pool", () => {
    expect(() => kyselyDialect("shop" as never)).toThrow("kyselyDialect takes a ConnectionPool");
  });
});
