import { Readable } from "node:stream";
import { mysqlDriver } from "../../../lib/drivers/mysql/driver";
import { describeDatabase, notOnMysql57 } from "../../support/databases";
import { startFaultProxy } from "../../support/fault-proxy";
import { failure, usePools } from "../../support/pools";
import { useConnections } from "./connect";
import { useRelays } from "./relay";

const PROBE = `select connection_id() as id, database() as db, @@autocommit, @@tx_isolation, @@tx_read_only, @@sql_mode,
  @@time_zone, @@wait_timeout, @@collation_connection, @@session_track_state_change, @a, @b, 'é€' as text`;

describeDatabase("mariadb", "setting up a session", (db) => {
  const connect = useConnections(db);
  const { pool, logged, isRunning } = usePools(db);
  const startRelay = useRelays(db);
  const stops = [];
  afterEach(() => Promise.all(stops.splice(0).map((stop) => stop())));

  test.each([
    [{}, {}, 0],
    [{ schema: db.database, isolation: "READ COMMITTED", readOnly: true }, {}, 0],
    [
      {
        initSql: "set time_zone = '+01:00'; SET NAMES utf8mb4 COLLATE utf8mb4_bin; set @b = 1",
        readOnly: true,
      },
      { sessionVariables: "wait_timeout=99,sql_mode='ANSI,STRICT_ALL_TABLES'" },
      5,
    ],
  ])(
    "a login with %j %j takes two round trips after the handshake and %i for its own statements, as does a reset",
    async (baseline, properties, own) => {
      // The first login of a process also checks mysql2.
      await connect();
      const proxy = await startFaultProxy(db);
      const roundTripsOf = async (work) => {
        const before = proxy.counts.roundTrips;
        await work();
        return proxy.counts.roundTrips - before;
      };
      const connection = await connect({ url: `${db.urlFor(proxy.port)}?sslMode=disable`, properties });
      stops.push(() => proxy.stop());
      expect(await connection.isWritable()).toBe(true);
      expect(await connection.setUp(baseline)).toBe(true);
      const handshake = 1;
      const roleRead = baseline.initSql ? 1 : 0;
      expect(proxy.counts.roundTrips).toBe(handshake + 2 + own + roleRead);

      const { rows } = await connection.execute(PROBE);
      await connection.execute(
        "set names gbk, @a = 1, @b = 2, autocommit = 0, sql_mode = '', time_zone = '+05:00'",
      );
      await connection.execute("set session transaction isolation level serializable, read write");
      const resetAndUse = async () => {
        expect(await connection.reset()).toBe(true);
        await connection.initialize(baseline);
        expect((await connection.execute(PROBE)).rows).toEqual(rows);
      };
      expect(await roundTripsOf(resetAndUse)).toBe(2 + own + 1);
      expect(connection.sessionChanged).toBe(false);
    },
  );

  test("settings take effect in their order", async () => {
    const connection = await connect();
    const initSql = "set @a = 1; set @b = @a + 1; set wait_timeout = 98; set wait_timeout = 99";
    const baseline = { initSql, isolation: "READ COMMITTED", readOnly: true };
    for (const step of [() => connection.initialize(baseline), () => connection.reset()]) {
      await step();
      expect((await connection.execute(PROBE)).rows).toMatchObject([
        { "@b": 2, "@@wait_timeout": 99, "@@tx_isolation": "READ-COMMITTED", "@@tx_read_only": 1 },
      ]);
    }
  });

  test("a baseline that changed before a reset leaves nothing of the old one", async () => {
    const connection = await connect();
    await connection.initialize({ initSql: "set @a = 1", readOnly: true });
    await connection.reset();
    await connection.initialize({ initSql: "set @b = 2" });
    expect((await connection.execute(PROBE)).rows).toMatchObject([
      { "@a": null, "@b": 2, "@@tx_read_only": 0 },
    ]);
  });

  test("a bad setting fails with its own statement", async () => {
    const connection = await connect();
    const error = await failure(connection.initialize({ initSql: "set no_such = 1" }));
    expect(error).toMatchObject({ code: "ER_UNKNOWN_SYSTEM_VARIABLE", sql: "set no_such = 1" });
  });

  test("an expired password fails the login, though the server lets the client in", async () => {
    const server = await db.startServer({ settings: { disconnect_on_expired_password: 0 } });
    await server.query("create user stale identified by 'stale' password expire");
    const url = `jdbc:mariadb://${server.host}:${server.port}/`;
    const error = await failure(
      connect({ url, credentials: async () => ({ user: "stale", password: "stale" }) }),
    );
    expect([error.errno, mysqlDriver.classify(error)]).toEqual([1820, "refused"]);
  });

  test("a reset goes back to the login's database, and gives up where there was none", async () => {
    for (const url of [db.url, db.url.replace(db.database, "")]) {
      const connection = await connect({ url });
      await connection.initialize({});
      expect(await connection.reset()).toBe(true);
      await connection.execute("use information_schema");
      expect(await connection.reset()).toBe(url === db.url);
      if (url === db.url) expect((await connection.execute(PROBE)).rows[0].db).toBe(db.database);
    }
  });

  test("a reset after USE takes one round trip more", async () => {
    const { url, statements } = await startRelay();
    const connection = await connect({ url });
    await connection.initialize({});
    for (const [sql, expected] of [
      ["use information_schema", ["USE", "SET"]],
      ["set @a = 1", ["SET"]],
    ]) {
      await connection.execute(sql);
      statements.length = 0;
      expect(await connection.reset()).toBe(true);
      expect(statements.map((text) => text.slice(0, 3))).toEqual(expected);
      expect((await connection.execute(PROBE)).rows[0].db).toBe(db.database);
    }
  });

  test.each([
    ["url", "old"],
    ["url", "öld"],
    ["schema", "old"],
  ])("after a reset, LOAD DATA reads in the character set of the %s's database %s", async (by, suffix) => {
    const name = `${db.database}_${suffix}`;
    await db.admin(`create database ${name} character set latin1; grant all on ${name}.* to ${db.user};
      create table ${name}.words (word varchar(9))`);
    stops.push(() => db.admin(`drop database ${name}`));
    const connection = await connect({
      url: by === "url" ? db.url.replace(db.database, encodeURIComponent(name)) : db.url,
      properties: { infileStreamFactory: () => Readable.from([Buffer.from("café", "latin1")]) },
    });
    await connection.initialize(by === "schema" ? { schema: name } : {});
    await connection.execute("set names gbk");
    expect(await connection.reset()).toBe(true);
    await connection.execute("load data local infile 'words' into table words");
    expect((await connection.execute("select word from words")).rows).toEqual([{ word: "café" }]);
  });

  for (const limit of notOnMysql57(70)) {
    test("a reset keeps the account's time limit for a statement", async () => {
      await db.admin(`alter user ${db.user} with max_statement_time ${limit}`);
      stops.push(() => db.admin(`alter user ${db.user} with max_statement_time 0`));
      const shop = pool({ maxSize: 1 });
      await shop.query("set max_statement_time = 1000");
      expect((await shop.query("select @@max_statement_time as time")).rows).toEqual([{ time: limit }]);
    });
  }

  test.each([
    "select 1 into/* the answer */@a",
    "select 1 into # the answer\n @a",
    ...notOnMysql57(
      "begin not atomic set transaction read only; end",
      "begin not atomic set session_track_state_change = 0; set @a = 1; end",
    ),
  ])("a change is noticed in %j", async (sql) => {
    const connection = await connect();
    await connection.initialize({});
    await connection.execute(sql);
    expect(connection.sessionChanged).toBe(true);
  });

  test.each([
    "select 'a temporary fix', 'get_lock(', '@a := 1', 'lock tables'",
    "select 1 as temporary /* use a */, '; set @a = 1'",
    "select table_name from information_schema.tables use index () limit 0",
  ])("no change is seen in %j, and statements stay prepared", async (sql) => {
    const connection = await connect({ properties: { allowMultiQueries: true } });
    await connection.initialize({});
    await connection.execute("select 1", [], "cached");
    await connection.execute(sql);
    await connection.execute(`explain ${sql}`);
    expect([connection.sessionChanged, connection.isPrepared("select 1")]).toEqual([false, true]);
    expect(mysqlDriver.canShare(sql)).toBe(true);
  });

  test("no change is seen in a literal with escaped quotes", async () => {
    const connection = await connect();
    await connection.initialize({});
    await connection.execute(String.raw`select 'it\'s; set @a = 1; that\'s'`);
    expect(connection.sessionChanged).toBe(false);
  });

  test("a change is noticed among the statements of a stream", async () => {
    const connection = await connect({ properties: { allowMultiQueries: true } });
    await connection.initialize({});
    for await (const rows of connection.stream("select 1; set @a = 1; select 2"))
      expect(rows).not.toEqual([]);
    expect(connection.sessionChanged).toBe(true);
  });

  test.each([
    ["selec 1", false],
    ["set @a = = 1", false],
    ["set @a = 1; selec 1", true],
    ["call misspelt()", true],
    ["/*! call misspelt() */", true],
  ])("after the syntax error of %j, a reset is needed: %s", async (sql, isNeeded) => {
    await db.admin(`drop procedure if exists misspelt;
      create procedure misspelt() begin set @a = 1; prepare s from 'selec 1'; end`);
    const connection = await connect({ properties: { allowMultiQueries: true } });
    await connection.initialize({});
    await connection.begin({});
    expect((await failure(connection.execute(sql))).errno).toBe(1064);
    expect([connection.sessionChanged, connection.transactionState]).toEqual([isNeeded, "open"]);
    expect((await connection.execute("select @a as a")).rows).toEqual([{ a: isNeeded ? 1 : null }]);
  });

  describe("with pooler=transaction", () => {
    test("nothing is sent that would pin the connection, and a cancel works", async () => {
      const { url, statements } = await startRelay();
      const shop = pool({ url, pooler: "transaction", maxSize: 1, prop: { jdbcCompliantTruncation: true } });
      await shop.describeServer();
      const error = await failure(shop.query("select sleep(20)", [], { timeout: 200 }));
      expect(error.code).toBe("QUERY_TIMEOUT");
      await shop.query("select 1");
      await isRunning(0);
      expect(statements).toContainEqual(expect.stringMatching(/^KILL QUERY/));
      expect(statements.filter((sql) => /@|^set\b/i.test(sql))).toEqual([]);
      expect(shop.getStats().created).toBe(1);
      expect(logged).toContainEqual(expect.stringMatching(/jdbcCompliantTruncation is ignored/));
    });

    test("no KILL is sent where the pooler's thread ids are not the server's", async () => {
      const { url, statements } = await startRelay({
        statement: (sql) => sql.replace("CONNECTION_ID()", "0"),
      });
      const connection = await connect({ url, pooler: "transaction" });
      const running = failure(connection.execute("select sleep(20)"));
      await expect(connection.cancel(AbortSignal.timeout(20_000))).rejects.toThrow(/thread ids/);
      expect(statements.filter((sql) => /^KILL/.test(sql))).toEqual([]);
      connection.destroy();
      await running;
    });
  });

  test.each(["read_only", "hostname", "init_connect", "session_track_state_change", "@@|SHOW"])(
    "a server that lacks %s serves, and is clean for the next borrower",
    async (lacking) => {
      const { url } = await startRelay({
        statement: (sql) => sql.replaceAll(new RegExp(lacking, "g"), "no.such.thing"),
      });
      const shop = pool({ url, maxSize: 1, isolation: "READ COMMITTED" });
      await shop.query("set @a = 1");
      expect((await shop.query("select @a as a")).rows).toEqual([{ a: null }]);
    },
  );

  test("a role needs read_only, and not innodb_read_only", async () => {
    const primaryWithout = async (name) => {
      const { url } = await startRelay({
        statement: (sql) => sql.replaceAll(new RegExp(`\\b${name}`, "g"), "no_such"),
      });
      return pool({ url, prop: { targetServerType: "primary" }, connectionTimeout: 3000 }).query("select 1");
    };
    expect((await primaryWithout("innodb_read_only")).rowCount).toBe(1);
    await expect(primaryWithout("read_only")).rejects.toThrow(/no read_only variable/);
  });

  test("an error that only has the number of a lost session keeps the connection", async () => {
    const shop = pool({ maxSize: 1 });
    await db.admin("create table watched (id int)");
    await failure(shop.query("create trigger t before insert on watched for each row follows nothing do 0"));
    await failure(shop.query("signal sqlstate '45000' set mysql_errno = 1053"));
    await shop.query("select 1");
    expect(shop.getStats().created).toBe(1);
    const idle = { errno: 4031, message: "The client was disconnected by the server because of inactivity." };
    expect(mysqlDriver.classify(Object.assign(new Error(), idle))).toBe("lost");
  });
});
