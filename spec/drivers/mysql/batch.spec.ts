import fc from "fast-check";
import { describeDatabase, notOnMysql57 } from "../../support/databases";
import { failure, times, usePools } from "../../support/pools";

const SEED = Number(process.env.DBPOOL_TEST_SEED ?? 1);
const RUNS = 12 * Number(process.env.DBPOOL_TEST_RUNS ?? 1);
const REWRITE = { rewriteBatchedStatements: true };

describeDatabase("mariadb", "executeBatch with rewriteBatchedStatements", (db) => {
  const { pool } = usePools(db, { maxSize: 1 });
  const batch = (shop, sql, rows, options?) =>
    shop.withConnection((connection) => connection.prepare(sql).executeBatch(rows, options));
  const create = (definition: string) => db.admin(`drop table if exists t; create table t ${definition}`);

  async function countOf(shop, command: "prepare" | "execute" | "close") {
    return Number((await shop.query(`show session status like 'Com_stmt_${command}'`)).rows[0].Value);
  }

  /** What a batch gives and stores in a new table, and in how many statements. */
  async function run(shop, table: string, sql: string, rows) {
    await create(table);
    const before = await countOf(shop, "execute");
    const outcome = await batch(shop, sql, rows).catch(({ code, message, rowIndex }) => ({
      code,
      message,
      rowIndex,
    }));
    const statements = (await countOf(shop, "execute")) - before;
    // Jest takes seconds to compare large buffers.
    const stored = (await db.admin("select * from t order by 1, 2")).map((row) =>
      Object.values(row).map((value) => (Buffer.isBuffer(value) ? value.toString("hex") : value)),
    );
    return { statements, result: { outcome, stored } };
  }

  /** Gives a function that asserts that a batch does the same with the key as without it. */
  function comparer(options = {}) {
    const plain = pool({ ...options, reset: "never" });
    const rewriting = pool({ ...options, reset: "never", prop: { ...options.prop, ...REWRITE } });
    return async (table: string, sql: string, rows) => {
      const expected = await run(plain, table, sql, rows);
      const { statements, result } = await run(rewriting, table, sql, rows);
      expect(result).toEqual(expected.result);
      return { statements, ...result };
    };
  }

  test("sends no row again that a trigger has copied to a table without transactions", async () => {
    await create("(id int primary key)");
    await db.admin("create table copies (id int) engine MyISAM");
    await db.admin("create trigger copy after insert on t for each row insert into copies values (new.id)");
    const error = await failure(
      batch(pool({ prop: REWRITE }), "insert into t values (?)", [[1], [2], [3], [1], [4]]),
    );
    expect([error.errno, error.rowIndex]).toEqual([1062, undefined]);
    expect(await db.admin("select id from copies order by id")).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }]);
  });

  const PAIRS = "(id int primary key, v int)";
  const pairs = (count = 10) => times(count, (index) => [index + 1, index * 2]);

  describe("stores what the plain batch stores, for random rows", () => {
    const text = fc.oneof(
      fc.string({ unit: "grapheme", maxLength: 6 }),
      fc.constantFrom("", "it's", "\\", "?", "007", "),("),
    );
    const number = fc.oneof(
      fc.integer(),
      fc.integer().map((cents) => cents / 100),
      fc.boolean(),
    );
    const bytes = fc.uint8Array({ maxLength: 9 }).map((array) => Buffer.from(array));
    const date = fc.date({ min: new Date(1e11), max: new Date(2e12), noInvalidDate: true });
    const large = fc.nat(9).map((digit) => String(digit).repeat(300_000));
    const row = fc.tuple(
      fc.integer({ min: 1, max: 400 }),
      fc.option(fc.oneof(text, number, date, fc.bigInt(), fc.record({ a: text }, { noNullPrototype: true }))),
      fc.option(fc.oneof(number, fc.constantFrom("12.345", 9007199254740993n))),
      fc.option(fc.oneof(date, fc.constant("2024-02-29 01:02:03"))),
      fc.option(fc.oneof({ weight: 20, arbitrary: fc.oneof(bytes, text, number) }, large)),
    );
    const columns = "(k, words, amount, at, data)";
    const rest = "words text, amount decimal(30, 2), at datetime(3), data mediumblob";
    const update =
      "on duplicate key update words = concat_ws('+', words, values(words)), data = values(data)";

    test.each([
      ["insert into", "", `(id int auto_increment primary key, k int, ${rest})`],
      ["insert into", "", `(k int primary key, ${rest})`],
      ["insert ignore", "", `(k int primary key, ${rest.replace("text", "varchar(4) not null")})`],
      ["replace into", "", `(id int auto_increment primary key, k int unique, ${rest})`],
      ["insert into", update, `(k int auto_increment primary key, ${rest})`],
    ])(
      "%s t ... %s, into %s",
      async (verb, tail, table) => {
        const compare = comparer();
        const sql = `${verb} t ${columns} values (?, ?, ?, ?, ?) ${tail}`;
        let joined = 0;
        const matches = async (rows) => {
          const { statements } = await compare(table, sql, rows);
          if (statements < rows.length / 2) joined++;
        };
        const rows = fc.array(row, { minLength: 5, maxLength: 50, size: "max" });
        await fc.assert(fc.asyncProperty(rows, matches), { seed: SEED, numRuns: RUNS, endOnFailure: true });
        expect(joined).toBeGreaterThan(0);
      },
      RUNS * 10_000,
    );
  });

  test.each([
    "insert t value (?, ?);",
    "/* a ? (b) */ INSERT INTO `t` (`id`, v) VALUES (? /* , ) */, ?) -- values (?)",
    `insert into ${db.database}.t values (?, coalesce(?, 0) + '1')`,
    "insert into t values (?, ?) on duplicate key update v = if(v > values(v), v, values(v))",
  ])("joins the rows of %s", async (sql) => {
    expect(await comparer()(PAIRS, sql, pairs())).toMatchObject({ statements: 1, outcome: { rowCount: 10 } });
  });

  test.each([
    "insert into t set id = ?, v = ?",
    "insert into t select ?, ?",
    "insert into t values (?, 0), (? + 101, 1)",
    "insert into t values (? + 0 * ?, (select count(*) from t as other))",
    "insert into t values (? + 0 * ?, row_count() > 0)",
    "insert into t values (? + 0 * ?, @n := 1)",
    "insert into t (id, v) values (? + 0 * ? + ifnull(v, 0), 5)",
    "insert into t values (? % 2, 0) on duplicate key update v = v + ?",
    "insert into t values (? % 2, ?) on duplicate key update v = last_insert_id(v + 1)",
    "insert into t values (?, ? /*! ) */",
    String.raw`insert into t values (?, ? + ('\'' = 'a'))`,
    "update t set v = ? where id = ?",
    ...notOnMysql57("insert into t values (?, ?) returning id"),
  ])("sends %s row by row", async (sql) => {
    expect((await comparer()(PAIRS, sql, pairs())).statements).toBe(10);
  });

  test("takes named values row by row", async () => {
    const rows = times(10, (id) => ({ id, v: id }));
    const compare = comparer({ prop: { namedPlaceholders: true } });
    expect((await compare(PAIRS, "insert into t values (:id, :v)", rows)).outcome).toEqual({ rowCount: 10 });
  });

  test.each([
    ["a duplicate", [1, 0]],
    ["a value out of range", [9000, 2 ** 40]],
    ["a text for a number", [9000, "many"]],
    ["NULL in a key", [null, 0]],
    ["too few values", [9000]],
    ["too many values", [9000, 1, 2]],
    ["undefined", [9000, undefined]],
    ["a Map", [9000, new Map()]],
  ])("names the row that has %s, and stores nothing", async (_, bad) => {
    const rows = pairs(1100).with(1042, bad);
    const { outcome, stored } = await comparer()(PAIRS, "insert into t values (?, ?)", rows);
    expect([outcome.rowIndex, stored]).toEqual([1042, []]);
  });

  test.each([
    ["without a strict sql_mode", { initSql: "set sql_mode = ''" }, ""],
    ["in a MyISAM table", {}, "engine = myisam"],
  ])("refuses NULL for a NOT NULL column %s", async (_, options, engine) => {
    const table = `(id int primary key, v int not null) ${engine}`;
    const { outcome } = await comparer(options)(
      table,
      "insert into t values (?, ?)",
      pairs().with(7, [8, null]),
    );
    expect(outcome).toMatchObject({ code: "ER_BAD_NULL_ERROR", rowIndex: 7 });
  });

  test("refuses a bad value after a trigger has written to a MyISAM table", async () => {
    await create(PAIRS);
    await db.admin(`create table audit (id int) engine = myisam;
      create trigger audited after insert on t for each row insert into audit values (new.id)`);
    for (const prop of [{}, REWRITE]) {
      const error = await failure(
        batch(pool({ prop }), "insert into t values (?, ?)", pairs().with(7, [8, 2 ** 40])),
      );
      expect([error.errno, await db.admin("select * from t")]).toEqual([1264, []]);
    }
  });

  test.each([
    ["insert into t (k) values (?) on duplicate key update k = k", [1, 1, 2, 2, 3, 4].map((k) => [k])],
    ["insert ignore t (k) values (?)", [1, 1, 2, 2, 3, 4].map((k) => [k])],
    ["insert into t values (?, ?)", [null, 50, 51, 0, 7, 8, null, "0", null].map((id, k) => [id, k])],
    ["insert into t (k, id) values (?, ?)", [null, 50, 51, 0, 7, 8, null].map((id, k) => [k, id])],
  ])("generates the same ids for %s", async (sql, rows) => {
    const { stored } = await comparer()("(id int auto_increment primary key, k int unique)", sql, rows);
    expect(stored.length).toBeGreaterThan(3);
  });

  test("keeps within the limit on placeholders", async () => {
    const table = `(${times(100, (index) => `c${index} int`).join()})`;
    const rows = times(700, (id) => times(100, (index) => id + index));
    const { statements } = await comparer()(
      table,
      `insert into t values (${times(100, () => "?").join()})`,
      rows,
    );
    expect(statements).toBe(2);
  });

  test("follows a sql_mode that changes between two batches of a transaction", async () => {
    await create("(id int, v int not null)");
    await pool({ prop: REWRITE }).transaction(async (connection) => {
      await connection.prepare("insert into t values (?, ?)").executeBatch(pairs());
      await connection.query("set sql_mode = ''");
      const error = await failure(
        connection.prepare("insert into t values (?, ?)").executeBatch(pairs().with(3, [0, null])),
      );
      expect(error.rowIndex).toBe(3);
    });
    expect(await db.admin("select count(*) as count from t")).toEqual([{ count: 10 }]);
  });

  test("prepares one statement for a long batch, and leaves nothing prepared", async () => {
    await create(PAIRS);
    const shop = pool({ prop: REWRITE });
    const [prepared, closed] = [await countOf(shop, "prepare"), await countOf(shop, "close")];
    function* rows() {
      for (let id = 0; id < 20_000; id++) yield [id, id];
    }
    expect(await batch(shop, "insert into t values (?, ?)", rows())).toEqual({ rowCount: 20_000 });
    expect([await countOf(shop, "prepare"), await countOf(shop, "close")]).toEqual([
      prepared + 1,
      closed + 1,
    ]);
  });

  test("stops at a timeout while it goes row by row, and keeps the connection", async () => {
    await create(PAIRS);
    const shop = pool({ prop: REWRITE });
    const sql = "insert into t values (?, ? + sleep(0.05))";
    expect((await failure(batch(shop, sql, pairs(900), { timeout: 200 }))).code).toBe("QUERY_TIMEOUT");
    expect((await shop.query("select * from t")).rows).toEqual([]);
    expect(shop.getStats().created).toBe(1);
  });

  test("keeps within a small max_allowed_packet, and needs no statement beyond the server's cap", async () => {
    const settings = { max_allowed_packet: 65_536, max_prepared_stmt_count: 1 };
    const server = await db.startServer({ settings });
    await server.query("create table t (id int primary key, v text)");
    const shop = pool({ url: server.url, user: server.user, password: server.password, prop: REWRITE });
    const sql = "insert into t values (?, ?)";
    const rows = (from: number) => times(200, (id) => [from + id, "€".repeat(id * 10)]);
    expect(await batch(shop, sql, rows(0))).toEqual({ rowCount: 200 });
    expect(await countOf(shop, "execute")).toBeLessThan(40);
    // A row that goes alone comes between joined ones, and the statement cache may hold the one place.
    expect(await batch(shop, sql, rows(1000).with(100, [5000, "x".repeat(20_000)]))).toEqual({
      rowCount: 200,
    });
    await shop.withConnection((connection) => connection.prepare(sql).execute([6000, ""]));
    expect(await batch(shop, sql, rows(2000))).toEqual({ rowCount: 200 });
  }, 60_000);
});
