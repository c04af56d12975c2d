import pg from "pg";
import { describeDatabase } from "../../support/databases";
import { failure, times, usePools } from "../../support/pools";
import { message, useRelays } from "./relay";

const ECHO = "select $1::int as n";

describeDatabase("postgres", "an answer goes only to its own request", (db) => {
  const { pool, idOf } = usePools(db, { maxSize: 1 });
  const relay = useRelays(db);
  afterEach(() => jest.restoreAllMocks());

  test("also with a pg whose Query sends a Sync after an error", async () => {
    const { handleError } = pg.Query.prototype;
    jest.spyOn(pg.Query.prototype, "handleError").mockImplementation(function (error, connection) {
      if (this.rows) connection.sync();
      handleError.call(this, error, connection);
    });
    const one = pool();
    const id = await idOf(one);
    const failing = async (connection) => {
      for await (const row of connection.stream("select 1 / (3 - n) from generate_series(1, 5) n")) void row;
    };
    for (let round = 0; round < 100; round++) {
      const stream = failure(one.withConnection(failing));
      const lookups = await Promise.all(times(3, (n) => one.query(ECHO, [3 * round + n])));
      expect(lookups.map(({ rows }) => rows)).toEqual(times(3, (n) => [{ n: 3 * round + n }]));
      expect(await stream).toMatchObject({ code: "22012" });
    }
    expect(await idOf(one)).toBe(id);
  });

  const ready = message("Z", "I");
  const completion = message("C", "SELECT 1\0");
  const row = (...values: string[]) =>
    message(
      "D",
      `\0${String.fromCharCode(values.length)}${values.map((value) => `\0\0\0\x01${value}`).join("")}`,
    );

  describe.each([
    ["query", (connection) => connection.query(ECHO, [1])],
    ["stream", (connection) => connection.stream(ECHO, [1]).next()],
  ])("a %s ends its connection at", (_, call) => {
    test.each([
      ["a ReadyForQuery before its answer", "1", (whole) => [ready, whole]],
      ["a completion before its Bind", "1", (whole) => [completion, whole]],
      ["a row before its Bind", "1", (whole) => [row("9"), whole]],
      ["a second Bind", "2", (whole) => [whole, whole]],
      ["a row without a description", "T", () => []],
      ["a row of another width", "D", () => [row("8", "9")]],
      ["a second completion", "C", (whole) => [whole, whole]],
      ["a row after its completion", "C", (whole) => [whole, row("9")]],
    ])("%s", async (_, at, replace) => {
      let isArmed = false;
      const { url } = await relay((type, whole) => {
        if (!isArmed || type !== at) return [whole];
        isArmed = false;
        return replace(whole);
      });
      const one = pool({ url });
      const id = await idOf(one);
      isArmed = true;
      expect((await failure(one.withConnection(call))).message).toMatch(/does not fit/);
      expect((await one.query(ECHO, [2])).rows).toEqual([{ n: 2 }]);
      expect(await idOf(one)).not.toBe(id);
    });
  });

  test("statements that wait behind a spare ReadyForQuery get no row of their neighbours", async () => {
    let isArmed = false;
    const { url } = await relay((type, whole) => (isArmed && type === "Z" ? [whole, whole] : [whole]));
    const one = pool({ url, pipeline: true });
    for (let n = 0; n < 5; n++) await one.query(ECHO, [n]);
    isArmed = true;
    const outcomes = await Promise.allSettled(times(8, (n) => one.query(ECHO, [n])));
    for (const [n, outcome] of outcomes.entries()) {
      if (outcome.status === "fulfilled") expect(outcome.value.rows).toEqual([{ n }]);
      else expect(outcome.reason.message).toMatch(/does not fit/);
    }
  });

  test.each(["/* off: /* old */ select 0 */", "-- nothing", ";", ""])(
    "the empty statement %j shifts no answer in a chain",
    async (empty) => {
      const { driver } = pool().setup;
      const chainsAll = pool({ pipeline: true, driver: { ...driver, canShare: () => true } });
      const results = await chainsAll.transaction((tx) =>
        Promise.all([tx.query(empty), tx.query(ECHO, [1]), tx.query(ECHO, [2]), tx.query(empty)]),
      );
      expect(results.map(({ rows }) => rows)).toEqual([[], [{ n: 1 }], [{ n: 2 }], []]);
    },
  );

  test("a stream of an empty statement, of one without rows or of a COPY leaves the session in step", async () => {
    await db.admin("create table copied (n int)");
    await using connection = await pool().getConnection();
    for (const sql of ["-- nothing", "insert into copied values (1)", "copy copied to stdout"]) {
      expect(await connection.stream(sql).next()).toEqual({ done: true, value: undefined });
    }
    expect(await failure(connection.stream("copy copied from stdin").next())).toMatchObject({
      code: "57014",
    });
    expect((await connection.query(ECHO, [7])).rows).toEqual([{ n: 7 }]);
  });
});
