import { describeDatabase } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { startPgBouncer } from "../support/pgbouncer";
import { native, pgAdapter, pgAdapterWithNames, plainPg, prepared } from "./clients";
import { comparedWith, quietPool, TIME_LIMIT } from "./compare";
import { postgresDialect, usePostgresFixture } from "./postgres-dialect";

jest.setTimeout(TIME_LIMIT);

const everything = postgresDialect({});
const preparable = postgresDialect({ staysPrepared: true });
const ordered = postgresDialect({ keepsOrder: true });

describeDatabase("postgres", "does what a plain pg client does", (db) => {
  const compare = comparedWith(db, usePostgresFixture(db), () => plainPg(db));

  describe("directly", () => {
    test.each([
      ["query", {}, native, everything],
      ["the adapter", {}, pgAdapter, everything],
      ["query", { pipeline: true }, native, everything],
      ["the adapter", { pipeline: true }, pgAdapter, everything],
      ["query", { maxSize: 1 }, native, ordered],
      ["query", { maxSize: 1, pipeline: true }, native, ordered],
      ["the adapter", { maxSize: 1, pipeline: true }, pgAdapter, ordered],
      ["query", { autoPrepare: true }, native, preparable],
      ["the adapter", { autoPrepare: true }, pgAdapter, preparable],
      ["query", { autoPrepare: true, pipeline: true }, native, preparable],
      ["prepare", {}, prepared, preparable],
      ["the adapter's named statements", {}, pgAdapterWithNames, preparable],
    ])("%s with %j", (_, options, open, dialect) => compare(dialect, () => open(quietPool(db, options))));
  });

  // Nothing stays prepared behind a pooler, so each mode must get every sequence right.
  describeWith("pgbouncer")("through PgBouncer", () => {
    let bouncer;
    // One for each test, so that none meets the statements that another left on the server.
    beforeEach(async () => {
      bouncer = await startPgBouncer({ server: db, poolSize: 2 });
    });
    afterEach(() => bouncer?.stop());

    test.each([
      ["query", {}, native],
      ["the adapter", {}, pgAdapter],
      ["query", { pipeline: true }, native],
      ["query", { autoPrepare: true }, native],
      ["prepare", {}, prepared],
      ["the adapter's named statements", {}, pgAdapterWithNames],
      ["query", { pooler: "transaction" }, native],
      ["the adapter", { pooler: "transaction" }, pgAdapter],
      ["prepare", { pooler: "transaction" }, prepared],
    ])("%s with %j", (_, options, open) =>
      compare(everything, () => open(quietPool(db, { ...options, url: bouncer.url }))),
    );
  });
});
