import { describeOracle, oracledb } from "../../support/oracle/describe-oracle";
import { OraError } from "../../support/oracle/ora-error";
import { failure, times, usePools } from "../../support/pools";

const out = (type: unknown) => ({ dir: oracledb.BIND_OUT, type });
const counting = (count: number) => `select level as n from dual connect by level <= ${count}`;
const countedRows = (count: number) => times(count, (index) => ({ N: index + 1 }));

async function collect<Row>(stream: AsyncIterable<Row>) {
  const rows: Row[] = [];
  for await (const row of stream) rows.push(row);
  return rows;
}

describeOracle("results", (db, standIn) => {
  const { pool } = usePools(db, { maxSize: 1 });
  beforeAll(() => standIn.run("create table docs (id int, body clob, picture blob)"));
  beforeEach(() => standIn.run("delete from docs"));
  afterEach(() => Object.assign(oracledb, { fetchAsString: [], fetchTypeHandler: undefined }));

  test("are objects, whatever the module's global format is", async () => {
    expect(oracledb.outFormat).toBe(oracledb.OUT_FORMAT_ARRAY);
    expect(await pool().query(`select 1 as n, 'a' as "small" from dual`)).toEqual({
      rows: [{ N: 1, small: "a" }],
      rowCount: 1,
      fields: [expect.objectContaining({ name: "N" }), expect.objectContaining({ name: "small" })],
    });
  });

  test.each([0, 1, 2, 100, 250])("of %d rows are whole, also from a cached statement", async (count) => {
    const one = pool();
    for (let run = 0; run < 2; run++)
      expect((await one.query(counting(count))).rows).toEqual(countedRows(count));
  });

  test("are those of the plain module for everyday values", async () => {
    const values = [
      0,
      7,
      -7,
      100,
      0.1,
      -12.345,
      1e-20,
      1 / 3,
      Number.MAX_SAFE_INTEGER,
      Number.MIN_SAFE_INTEGER,
    ];
    const others = [
      "Zoë's 日本 😀",
      "x".repeat(3000),
      null,
      Buffer.of(0, 255),
      new Date(2024, 1, 29, 1, 2, 3, 456),
    ];
    const connectString = `${db.host}:${db.port}/${db.database}`;
    const plain = await oracledb.getConnection({ connectString, user: db.user, password: db.password });
    const one = pool();
    for (const value of [...values, ...others]) {
      const sql = `select :1 as v from dual /* ${typeof value} ${value?.constructor.name} */`;
      const [{ rows }, { rows: plainRows }] = [
        await one.query(sql, [value]),
        await plain.execute(sql, [value]),
      ];
      expect([rows[0].V, plainRows[0][0]]).toEqual([value, value]);
    }
    await plain.close();
  });

  describe("an integer that no number holds", () => {
    const BIG = "9007199254740993";
    beforeAll(() =>
      standIn.run("create table ids (a number, b number(19), c int, d number(5, -20), e float)"),
    );
    beforeEach(() => standIn.run("delete from ids"));

    test("is a string, in a query and in a stream", async () => {
      const huge = `1${"0".repeat(21)}`;
      standIn.run(`insert into ids values (${BIG}, -${BIG}, ${"9".repeat(38)}, ${huge}, ${huge})`);
      standIn.run("insert into ids values (1.5, 9007199254740991, null, 0, 2.5)");
      const sql = "select a, b, c, d, e from ids";
      const rows = [
        { A: BIG, B: `-${BIG}`, C: "9".repeat(38), D: huge, E: 1e21 },
        { A: 1.5, B: 9007199254740991, C: null, D: 0, E: 2.5 },
      ];
      await using connection = await pool().getConnection();
      for (let run = 0; run < 2; run++) expect((await connection.query(sql)).rows).toEqual(rows);
      expect(await collect(connection.stream(sql))).toEqual(rows);
    });

    test("is a string from RETURNING INTO, by name and by position", async () => {
      const sql = `insert into ids (a, b) values (:a, ${BIG}) returning a, b into :small, :big`;
      const [one, number] = [pool(), out(oracledb.NUMBER)];
      const byName = await one.query(sql, { a: 1.5, small: number, big: number });
      expect(byName.outBinds).toEqual({ small: [1.5], big: [BIG] });
      expect((await one.query(sql, [null, number, number])).outBinds).toEqual([[null], [BIG]]);
      expect((await one.query(sql, [2, out(oracledb.STRING), number])).outBinds).toEqual([["2"], [BIG]]);
      const inOut = { dir: oracledb.BIND_INOUT, val: 3 };
      expect((await one.query(sql, [inOut, number, number])).outBinds).toEqual([3, [3], [BIG]]);
    });

    test("is a string in a REF CURSOR", async () => {
      standIn.scripts.set("call ids(:c)", ({ open }) => ({
        out: { c: open(`select ${BIG} as n from dual`) },
      }));
      const { outBinds } = await pool().query("call ids(:c)", { c: out(oracledb.CURSOR) });
      expect(outBinds).toEqual({ c: [{ N: BIG }] });
    });

    test("leaves the module's own fetchAsString in force", async () => {
      oracledb.fetchAsString = [oracledb.NUMBER];
      expect((await pool().query("select 7 as n from dual")).rows).toEqual([{ N: "7" }]);
    });
  });

  test("hold a CLOB as a string and a BLOB as a Buffer", async () => {
    const one = pool();
    const long = { ID: 1, BODY: "é".repeat(50_000), PICTURE: Buffer.alloc(70_000, 7) };
    await one.query("insert into docs (body, picture, id) values (:1, :2, :3)", [long.BODY, long.PICTURE, 1]);
    await one.query("insert into docs (id) values (2)");
    for (let run = 0; run < 2; run++) {
      const { rows } = await one.query("select id, body, picture from docs order by id");
      expect(rows).toEqual([long, { ID: 2, BODY: null, PICTURE: null }]);
    }
  });

  test("hold no LOB even if a handler asks for one, as it would outlive the borrow", async () => {
    standIn.run("insert into docs (body) values ('text')");
    const types = () => ({ type: oracledb.CLOB });
    expect((await pool({ types }).query("select body from docs")).rows).toEqual([{ BODY: "text" }]);
  });

  test("go through the pool's types first, and then the module's global handler", async () => {
    const marking = (column: string, mark: string) => (meta) =>
      column.includes(meta.name) ? { converter: (value) => `${mark} ${value}` } : undefined;
    oracledb.fetchTypeHandler = marking("A B", "global");
    for (const types of [marking("A", "pool"), { fetchTypeHandler: marking("A", "pool") }]) {
      const { rows } = await pool({ types }).query("select 1 as a, 2 as b, 3 as c from dual");
      expect(rows).toEqual([{ A: "pool 1", B: "global 2", C: 3 }]);
    }
  });

  test("the types of another driver are refused", () => {
    expect(() => pool({ types: { getTypeParser() {} } })).toThrow("fetchTypeHandler");
  });
});

describeOracle("binds", (db, standIn) => {
  const { pool, table } = usePools(db, { maxSize: 1 });

  test("go by name from an object, and by order of occurrence from an array", async () => {
    const one = pool();
    expect((await one.query("select :b as x, :a as y from dual", { a: 1, b: 2 })).rows).toEqual([
      { X: 2, Y: 1 },
    ]);
    expect((await one.query("select :2 as x, :1 as y from dual", [1, 2])).rows).toEqual([{ X: 1, Y: 2 }]);
  });

  test("RETURNING INTO gives a value for each changed row", async () => {
    const { name } = await table(1, 2);
    const one = pool();
    for (const n of [1, 2]) {
      const sql = `update ${name} set n = n + 1 returning id, n into :id, :n`;
      expect(await one.query(sql, { id: out(oracledb.NUMBER), n: out(oracledb.STRING) })).toMatchObject({
        rowCount: 2,
        outBinds: { id: [1, 2], n: [`${n}`, `${n}`] },
      });
    }
  });

  test("OUT binds hold no LOB or cursor, which would outlive the borrow", async () => {
    const call = "begin report(:given, :n, :text, :c); end;";
    standIn.scripts.set(call, ({ binds, open }) => ({
      out: { n: Number(binds.given) + 1, text: "long", c: open(counting(250)) },
    }));
    const one = pool();
    const binds = { given: 6, n: out(oracledb.NUMBER), text: out(oracledb.CLOB), c: out(oracledb.CURSOR) };
    const openCursors = [];
    for (let run = 0; run < 3; run++) {
      expect((await one.query(call, binds)).outBinds).toEqual({ n: 7, text: "long", c: countedRows(250) });
      openCursors.push(standIn.lastSession.cursors.count);
    }
    expect(new Set(openCursors).size).toBe(1);
  });

  test("a wrong count is the module's error, and harms nothing", async () => {
    const one = pool();
    expect((await failure(one.query("select :1 from dual", [1, 2]))).code).toMatch(/^NJS-/);
    await one.query("select 1 from dual");
    expect(one.getStats().created).toBe(1);
  });
});

describeOracle("implicit results", (db, standIn) => {
  const { pool } = usePools(db);
  const call = "begin report; end;";
  const giving = (...counts: number[]) =>
    standIn.scripts.set(call, ({ open }) => ({
      implicitResults: counts.map((count) => open(counting(count))),
    }));

  test("come in order, and the last is the rows", async () => {
    giving(1, 0, 2);
    const last = { rows: countedRows(2), rowCount: 2, fields: [{ name: "N" }] };
    expect(await pool().query(call)).toEqual({
      ...last,
      resultSets: [
        { rows: countedRows(1), rowCount: 1, fields: [{ name: "N" }] },
        { rows: [], rowCount: 0, fields: [] },
        last,
      ],
    });
  });

  test("of one cursor are the rows", async () => {
    giving(1);
    expect(await pool().query(call)).toEqual({ rows: [{ N: 1 }], rowCount: 1, fields: [{ name: "N" }] });
  });

  test("reach a stream, and leave no cursor open", async () => {
    giving(1, 2);
    await using connection = await pool({ cacheSize: 0 }).getConnection();
    expect(await collect(connection.stream(call))).toEqual([{ N: 1 }, { N: 1 }, { N: 2 }]);
    await connection.query("select 1 from dual");
    expect(standIn.lastSession.cursors.count).toBe(1);
  });
});

describeOracle("a stream", (db, standIn) => {
  const { pool } = usePools(db, { maxSize: 1, cacheSize: 0 });

  test.each([0, 100, 250])("gives all of %d rows, and closes its cursor", async (count) => {
    await using connection = await pool().getConnection();
    expect(await collect(connection.stream(counting(count)))).toEqual(countedRows(count));
    await connection.query("select 1 from dual");
    expect(standIn.lastSession.cursors.count).toBe(1);
  });

  test.each([
    [{}, 100],
    [{ defaultRowPrefetch: 10 }, 10],
  ])("with %j fetches %d rows for a reader who stops at the first", async (prop, count) => {
    await using connection = await pool({ prop }).getConnection();
    const { cursors } = standIn.lastSession;
    cursors.rowsSent = 0;
    for await (const row of connection.stream(counting(1e9))) if (row) break;
    expect(cursors.rowsSent).toBe(count);
    expect((await connection.query(counting(1))).rows).toEqual([{ N: 1 }]);
    expect(cursors.count).toBe(1);
  });

  test("reports a fetch that fails, and keeps the connection", async () => {
    await using connection = await pool().getConnection();
    const stream = connection.stream(counting(1e9));
    await stream.next();
    const fetch = jest.spyOn(standIn.lastSession.cursors, "fetch").mockImplementation(() => {
      throw new OraError(1555);
    });
    expect(await failure(collect(stream))).toMatchObject({ code: "ORA-01555" });
    fetch.mockRestore();
    expect((await connection.query(counting(1))).rows).toEqual([{ N: 1 }]);
  });
});

describeOracle("executeBatch", (db, standIn) => {
  const { pool, table } = usePools(db);

  async function run(sql: string, rows: unknown[]) {
    await using connection = await pool().getConnection();
    standIn.lastSession.calls.length = 0;
    return await connection.prepare(sql).executeBatch(rows as never);
  }

  test("sends 1,000 rows in a call, and commits once", async () => {
    const { name, ids } = await table();
    const insert = `insert into ${name} (id, n) values (:id, :n)`;
    const rows = times(1200, (id) => (id % 2 ? { id, n: null } : { n: id, id }));
    expect(await run(insert, rows)).toEqual({ rowCount: 1200 });
    expect(standIn.lastSession.calls).toEqual([`${insert} x1000`, `${insert} x200`, "commit()"]);
    expect(await ids()).toEqual(times(1200, (id) => id));
  });

  test.each([
    ["values of two types", [[1], ["2"]]],
    ["bind objects", [[{ val: 1 }], [{ val: 2 }]]],
  ])("with %s goes row by row", async (_, rows) => {
    const insert = `insert into ${(await table()).name} (id) values (:1)`;
    expect(await run(insert, rows)).toEqual({ rowCount: 2 });
    expect(standIn.lastSession.calls).toEqual([insert, insert, "commit()"]);
  });

  test("with no values goes row by row", async () => {
    const update = `update ${(await table(1)).name} set n = n + 1`;
    expect(await run(update, [[], []])).toEqual({ rowCount: 2 });
  });

  test.each([
    ["a longer row", [[1], [2, 3]]],
    ["another name", [{ a: 1 }, { b: 2 }]],
  ])("with %s fails, where executeMany would drop the value", async (_, rows) => {
    const { name, ids } = await table();
    const error = await failure(run(`insert into ${name} (id) values (:a)`, rows));
    expect(error).toMatchObject({ code: expect.stringMatching(/^NJS-/), rowIndex: 1 });
    expect(await ids()).toEqual([]);
  });

  test.each([
    ["in one call", [[1], [2], [1], [2]]],
    ["row by row", [[{ val: 1 }], [2], [1], [2]]],
  ])("%s names the first row that failed, and stores nothing", async (_, rows) => {
    const { name, ids } = await table();
    const error = await failure(run(`insert into ${name} (id) values (:1)`, rows));
    expect(error).toMatchObject({ code: "ORA-00001", errorNum: 1, rowIndex: 2 });
    expect(await ids()).toEqual([]);
  });

  test("names no row for an error in the statement", async () => {
    const error = await failure(run("insert into nowhere values (:1)", [[1], [2]]));
    expect([error.code, error.rowIndex]).toEqual(["ORA-00942", undefined]);
  });

  test("of PL/SQL goes row by row, so that a change to the session is seen", async () => {
    const sql = "begin dbms_session.set_identifier(:1); end;";
    const seen: unknown[] = [];
    standIn.scripts.set(sql, ({ binds }) => void seen.push(binds[1]));
    await run(sql, [["a"], ["b"]]);
    expect([seen, standIn.lastSession.calls.at(-1)]).toEqual([["a", "b"], "logOff()"]);
  });
});
