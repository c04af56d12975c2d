import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type ConnectionPool, ConnectionPoolManager } from "dbpool";
import { attachSequelize } from "dbpool/sequelize";
import { ConnectionAcquireTimeoutError, ConnectionRefusedError, DataTypes, Sequelize } from "sequelize";
import { describeDatabase, describeEachDatabase, type TestDatabase } from "../support/databases";
import { startFaultProxy } from "../support/fault-proxy";
import { tempDir } from "../support/temp";
import { until } from "../support/wait";
import { decoy, loginOf, useInstalledPools } from "./support";

const CHANGED_ROWS = { prop: { useAffectedRows: true } };
const usePools = (db: TestDatabase) => useInstalledPools(db, db.driver === "mysql" ? CHANGED_ROWS : {});
const select = (sequelize: Sequelize, sql: string) => sequelize.query(sql, { plain: true });

function onOwnPool(db: TestDatabase, options = {}) {
  const { user: username, ...login } = loginOf(db);
  return new Sequelize({ dialect: db.driver, username, ...login, logging: false, ...options });
}

function attached(db: TestDatabase, pool: ConnectionPool, options = {}) {
  const { host, port } = decoy;
  const sequelize = new Sequelize({ dialect: db.driver, host, port, logging: false, ...options });
  attachSequelize(sequelize, pool);
  return sequelize;
}

async function statementsOf(work: () => Promise<unknown>) {
  const texts: string[] = [];
  const onStart = (message) => void texts.push(message.sql);
  subscribe("tracing:dbpool:query:start", onStart);
  await work().finally(() => unsubscribe("tracing:dbpool:query:start", onStart));
  return texts;
}

describeEachDatabase("attachSequelize", (db) => {
  const { open, warnings } = usePools(db);
  const isPostgres = db.driver === "postgres";
  const zoneSql = isPostgres ? "select current_setting('TimeZone') as zone" : "select @@time_zone as zone";
  const setZone = (offset: string) =>
    isPostgres ? `SET TIME ZONE INTERVAL '${offset}' HOUR TO MINUTE` : `SET time_zone = '${offset}'`;

  test("sets its time zone for its own borrows only, and says how to save that", async () => {
    const pool = open();
    const before = (await pool.query(zoneSql)).rows;
    const sequelize = attached(db, pool, { timezone: "+05:30" });
    for (let turn = 0; turn < 2; turn++) {
      expect(await select(sequelize, zoneSql)).toEqual({ zone: expect.stringContaining("+05:30") });
      expect((await pool.query(zoneSql)).rows).toEqual(before);
    }
    expect(warnings).toEqual([expect.stringContaining(`"${setZone("+05:30")}" at each borrow`)]);
  });

  test.each(["+00:00", "-03:00", "+05:30"])(
    "sends nothing more once initSql has its zone %s",
    async (timezone) => {
      const sequelize = attached(db, open({ initSql: setZone(timezone), reset: "never" }), { timezone });
      await sequelize.authenticate();
      expect(await statementsOf(() => sequelize.query("select 1"))).toEqual(["select 1"]);
      expect(warnings).toEqual([]);
    },
  );

  test("keeps its time zone from other users of a shared transaction", async () => {
    const pool = open();
    const before = (await pool.query(zoneSql)).rows[0];
    const sequelize = attached(db, pool, { timezone: "+05:30" });
    const readBoth = () =>
      Promise.all([select(sequelize, zoneSql), pool.query(zoneSql).then(({ rows }) => rows[0])]);
    const seen = await pool.atomic(async () => {
      await expect(
        sequelize.transaction((transaction) => sequelize.query("nonsense", { transaction })),
      ).rejects.toThrow();
      return [await readBoth(), await sequelize.transaction(readBoth), await readBoth()];
    });
    expect(seen).toEqual(Array(3).fill([{ zone: expect.stringContaining("+05:30") }, before]));
  });

  test("does not make atomic wait for a first query outside it, which waits for the connection", async () => {
    const pool = open({ connectionTimeout: 5000 });
    const sequelize = attached(db, pool);
    let outside;
    await pool.atomic(async () => {
      outside = pool.outside(() => select(sequelize, "select 1 as n"));
      await until(() => Reflect.get(sequelize.connectionManager, "pool").waiting === 1);
      expect(await select(sequelize, "select 2 as n")).toEqual({ n: 2 });
    });
    expect(await outside).toEqual({ n: 1 });
  });

  test("leaves the zone alone with keepDefaultTimezone", async () => {
    const sequelize = attached(db, open({ initSql: setZone("-03:00") }), { keepDefaultTimezone: true });
    expect(await select(sequelize, zoneSql)).toEqual({ zone: expect.stringContaining("-03") });
  });

  test.each([{ reset: "never" }, { pooler: "transaction" }])(
    "refuses to set a zone with %j",
    async (keys) => {
      const pool = open(keys);
      await expect(attached(db, pool, { timezone: "+05:30" }).query("select 1")).rejects.toMatchObject({
        code: "CONFIG_INVALID",
        message: expect.stringContaining(setZone("+05:30")),
      });
      await until(() => pool.getCheckedOut() === 0);
    },
  );

  test("runs afterConnect for each borrow, and gets the slot back when it throws", async () => {
    const pool = open();
    const afterConnect = jest.fn((connection) =>
      (connection.promise?.() ?? connection).query(setZone("-03:00")),
    );
    const sequelize = attached(db, pool, { hooks: { afterConnect } });
    for (let turn = 0; turn < 2; turn++) {
      expect(await select(sequelize, zoneSql)).toEqual({ zone: expect.stringContaining("-03") });
    }
    afterConnect.mockRejectedValueOnce(new Error("no tenant"));
    await expect(sequelize.query("select 1")).rejects.toThrow("no tenant");
    await until(() => pool.getCheckedOut() === 0);
  });

  test("gets the slot back when its question for the version fails", async () => {
    const pool = open();
    const sequelize = attached(db, pool);
    jest.spyOn(sequelize, "databaseVersion").mockRejectedValueOnce(new Error("no version"));
    await expect(sequelize.query("select 1")).rejects.toThrow("no version");
    await sequelize.query("select 1");
  });

  test("closes the connections that the instance had, and is refused while one is out", async () => {
    const sequelize = onOwnPool(db, { pool: { min: 1 } });
    const pool = open();
    const transaction = await sequelize.transaction();
    expect(() => attachSequelize(sequelize, pool)).toThrow(/during a query or transaction/);
    await transaction.commit();
    attachSequelize(sequelize, pool);
    await until(async () => (await db.sessions()).length === 0);
    await sequelize.authenticate();
    expect(pool.getSize()).toBe(1);
    expect(warnings[0]).toMatch(/pool options are ignored/);
  });

  test("waits for its work at close, and leaves the pool open", async () => {
    const pool = open();
    const sequelize = attached(db, pool);
    const transaction = await sequelize.transaction();
    const closed = jest.fn();
    const closing = sequelize.close().then(closed);
    await sequelize.query("select 1", { transaction });
    expect(closed).not.toHaveBeenCalled();
    await transaction.commit();
    await closing;
    await pool.query("select 1");
  });

  test("holds nothing after it is reopened with initPools", async () => {
    const pool = open();
    const sequelize = attached(db, pool, { pool: { min: 1 } });
    const manager = sequelize.connectionManager;
    await manager.close();
    manager.initPools();
    Reflect.deleteProperty(manager, "getConnection");
    await sequelize.authenticate();
    await until(() => pool.getCheckedOut() === 0);
  });

  test("gets the slot back when the server ends a forgotten transaction's session", async () => {
    const pool = open();
    const sequelize = attached(db, pool);
    const transaction = await sequelize.transaction();
    const row = await sequelize.query(db.sessionIdSql, { transaction, plain: true });
    await db.kill(Number(row!.id));
    await until(() => pool.getCheckedOut() === 0);
    await expect(sequelize.query("select 1", { transaction })).rejects.toThrow();
    await sequelize.close();
  });

  test("rejects a query that begins a transaction, which the next query would not be in", async () => {
    const sequelize = attached(db, open(), { timezone: "+05:30" });
    await expect(sequelize.query("START TRANSACTION")).rejects.toMatchObject({
      code: "CONFIG_INVALID",
      message: expect.stringContaining("use sequelize.transaction()"),
    });
    await sequelize.transaction(async () => {});
    await sequelize.close();
  });

  test("warns of the connection hooks that it cannot run", async () => {
    const sequelize = attached(db, open(), { keepDefaultTimezone: true, hooks: { beforeConnect() {} } });
    sequelize.addHook("afterDisconnect", () => {});
    await sequelize.authenticate();
    expect(warnings).toEqual([
      expect.stringContaining("beforeConnect hook is not run"),
      expect.stringContaining("afterDisconnect hook is not run"),
    ]);
  });

  test("validates a connection while it is borrowed and alive", async () => {
    const manager = attached(db, open()).connectionManager;
    const validate = (connection) => Reflect.get(manager, "validate").call(manager, connection);
    const connection = await manager.getConnection({ type: "write" });
    expect(validate(connection)).toBe(true);
    await db.kill((await db.sessions())[0]);
    await until(() => !validate(connection));
  });

  test("refuses a version of Sequelize whose private parts differ", () => {
    for (const name of ["_disconnect", "initPools", ...(isPostgres ? ["_refreshDynamicOIDs"] : [])]) {
      const sequelize = new Sequelize({ dialect: db.driver });
      Reflect.set(sequelize.connectionManager, name, undefined);
      expect(() => attachSequelize(sequelize, open())).toThrow(/instance of Sequelize 6/);
    }
  });

  test("has the counts of Sequelize's pool", async () => {
    const sequelize = attached(db, open());
    const counts = Reflect.get(sequelize.connectionManager, "pool");
    const transaction = await sequelize.transaction();
    const waiter = sequelize.authenticate();
    await until(() => counts.waiting === 1);
    const { size, using, available, maxSize, minSize } = counts;
    expect([size, using, available, maxSize, minSize]).toEqual([1, 1, 0, 1, 0]);
    await transaction.commit();
    await waiter;
  });

  test("follows a reload to another database, while a transaction ends in the first", async () => {
    const next = `${db.database}_next`;
    await db.admin(`create database ${next} ${isPostgres ? `owner ${db.user}` : ""}`);
    if (!isPostgres) await db.admin(`grant all on ${next}.* to ${db.user}`);
    const { ARRAY, ENUM, JSON } = DataTypes;
    const define = (sequelize: Sequelize) =>
      sequelize.define("menu", { meals: isPostgres ? ARRAY(ENUM("tea", "supper")) : JSON });
    for (const [database, meal] of [
      [db.database, "tea"],
      [next, "supper"],
    ]) {
      const own = onOwnPool(db, { database });
      await (await define(own).sync()).create({ meals: [meal] });
      await own.close();
    }
    const file = join(tempDir(), "dbpool.properties");
    const pointAt = (database: string) =>
      writeFileSync(
        file,
        `a.url=${db.url.replace(db.database, database)}\na.user=${db.user}\na.password=${db.password}\na.maxSize=2
        ${isPostgres ? "" : "a.prop.useAffectedRows=true"}`,
      );
    pointAt(db.database);
    const manager = ConnectionPoolManager.getInstance(file);
    try {
      const sequelize = attached(db, manager.getPool("a"), { database: db.database });
      const Menu = define(sequelize);
      const meals = async (transaction?) => (await Menu.findOne({ transaction }))!.get("meals");
      const transaction = await sequelize.transaction();
      const other = await sequelize.transaction();
      const waited = meals();
      await until(() => Reflect.get(sequelize.connectionManager, "pool").waiting === 1);
      pointAt(next);
      await manager.reload();
      await other.commit();
      expect([await waited, await meals(), await meals(transaction)]).toEqual([
        ["supper"],
        ["supper"],
        ["tea"],
      ]);
      await transaction.commit();
      // The guard of sync({ match }) and the look-ups of tables go by it.
      expect(sequelize.getDatabaseName()).toBe(next);
    } finally {
      await manager.release(0);
      await db.admin(`drop database ${next} ${isPostgres ? "with (force)" : ""}`);
    }
  });

  test("fails with Sequelize's own connection errors", async () => {
    const pool = open();
    await pool.getConnection();
    await pool.release(0);
    await expect(attached(db, pool).authenticate()).rejects.toMatchObject({
      name: "SequelizeConnectionError",
      parent: { code: "POOL_RELEASED" },
    });
    const full = open({ connectionTimeout: 50 });
    await full.getConnection(20_000);
    await expect(attached(db, full).authenticate()).rejects.toThrow(ConnectionAcquireTimeoutError);
    const gone = await startFaultProxy(db);
    await gone.stop();
    const down = open({ url: db.urlFor(gone.port), connectionTimeout: 1000 });
    await expect(attached(db, down).authenticate()).rejects.toThrow(ConnectionRefusedError);
  });

  test("refuses what it cannot apply, and names the key", () => {
    const pool = open();
    const server = { host: decoy.host, port: decoy.port };
    const cases: [object, RegExp][] = [
      [{ database: "other" }, /database is "other"/],
      [{ dialectOptions: { ssl: {} } }, /prop\.ssl/],
      [{ dialect: isPostgres ? "mysql" : "postgres" }, /dialect must be/],
      [{ replication: { read: [server], write: server } }, /replication is not supported/],
      isPostgres
        ? [{ dialectOptions: { statement_timeout: 5 } }, /prop\.statement_timeout/]
        : [{ dialectOptions: { multipleStatements: true } }, /prop\.multipleStatements/],
    ];
    for (const [options, text] of cases) expect(() => attached(db, pool, options)).toThrow(text);
    expect(() => attachSequelize({} as never, pool)).toThrow(/instance of Sequelize 6/);
  });

  test("syncs, upserts and counts rows as on its own pool", async () => {
    async function work(sequelize: Sequelize) {
      const Item = sequelize.define("item", { name: DataTypes.STRING }, { timestamps: false });
      await Item.sync({ force: true });
      const seen: unknown[] = [await sequelize.getQueryInterface().showAllTables()];
      for (const name of ["a", "a", "b"]) seen.push((await Item.upsert({ id: 1, name }))[1]);
      seen.push(await Item.update({ name: "b" }, { where: { id: 1 } }));
      await sequelize.close();
      return seen;
    }
    const expected = await work(onOwnPool(db));
    expect(await work(attached(db, open()))).toEqual(expected);
  });
});

describeDatabase("postgres", "attachSequelize", (db) => {
  const { open } = usePools(db);

  const levelOf = (sequelize: Sequelize) => select(sequelize, "show client_min_messages");

  test.each([
    { dialectOptions: { clientMinMessages: "ERROR" } },
    { dialectOptions: { clientMinMessages: "warning" } },
    { dialectOptions: { clientMinMessages: "ignore" } },
    { clientMinMessages: "log" },
    { clientMinMessages: false, dialectOptions: { clientMinMessages: "error" } },
  ])("has the message level of its own pool with %j", async (options) => {
    jest.spyOn(console, "warn").mockImplementation(() => {});
    const pool = open();
    const own = onOwnPool(db, options);
    expect(await levelOf(attached(db, pool, options))).toEqual(await levelOf(own).finally(() => own.close()));
    expect((await pool.query("show client_min_messages")).rows).toEqual([{ client_min_messages: "notice" }]);
  });

  test("refuses a message level that the pool cannot undo", async () => {
    const options = { keepDefaultTimezone: true, dialectOptions: { clientMinMessages: "error" } };
    await expect(levelOf(attached(db, open({ reset: "never" }), options))).rejects.toThrow(
      "client_min_messages",
    );
    const prepared = open({ reset: "never", initSql: "set client_min_messages = error" });
    expect(await levelOf(attached(db, prepared, options))).toEqual({ client_min_messages: "error" });
  });

  test("reads ranges and arrays of an enum made after its first query", async () => {
    const { ARRAY, DATE, ENUM, RANGE } = DataTypes;
    const sequelize = attached(db, open());
    await sequelize.authenticate();
    const Stay = sequelize.define("stay", { during: RANGE(DATE), meals: ARRAY(ENUM("tea", "supper")) });
    await Stay.sync();
    await Stay.create({ during: [new Date(0), new Date(1000)], meals: ["tea", "supper"] });
    expect((await Stay.findOne())!.get()).toMatchObject({
      during: [
        { value: new Date(0), inclusive: true },
        { value: new Date(1000), inclusive: false },
      ],
      meals: ["tea", "supper"],
    });
  });

  test("keeps a backslash text where the session's strings do not conform", async () => {
    const sequelize = attached(db, open({ initSql: "set standard_conforming_strings = off" }));
    const text = "\\', 1 as added --";
    expect(await sequelize.query("select ? as text", { replacements: [text], plain: true })).toEqual({
      text,
    });
  });
});

describeDatabase("mariadb", "attachSequelize", (db) => {
  const { open } = useInstalledPools(db);

  test("needs the pool to count rows as the instance does", async () => {
    const matchedRows = { dialectOptions: { flags: "FOUND_ROWS" } };
    expect(() => attached(db, open())).toThrow("set the pool's prop.useAffectedRows=true");
    expect(() => attached(db, open(CHANGED_ROWS), matchedRows)).toThrow("prop.useAffectedRows=false");
    await attached(db, open(), matchedRows).authenticate();
  });

  test("applies dialectOptions for values to its own statements only", async () => {
    const pool = open(CHANGED_ROWS);
    const sequelize = attached(db, pool, {
      dialectOptions: { decimalNumbers: true, bigNumberStrings: true },
    });
    const sql = "select 1.5 as price, 5000000000 as big";
    expect(await select(sequelize, sql)).toEqual({ price: 1.5, big: "5000000000" });
    expect((await pool.query(sql)).rows).toEqual([{ price: "1.5", big: 5000000000 }]);
  });
});
