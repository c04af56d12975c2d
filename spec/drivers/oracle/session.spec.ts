import net from "node:net";
import { oracleDriver } from "../../../lib/drivers/oracle/driver";
import { runScript } from "../../support/child";
import { describeOracle, oracledb } from "../../support/oracle/describe-oracle";
import { OraError } from "../../support/oracle/ora-error";
import { failure, usePools } from "../../support/pools";
import { until } from "../../support/wait";
import { requestFor } from "./request";

afterEach(() => jest.restoreAllMocks());

describeOracle("a session", (db, standIn) => {
  const { pool, idOf, table } = usePools(db, { maxSize: 1 });

  test("starts from the pool's settings, which count as no change", async () => {
    const initSql = "alter session set nls_sort = binary";
    const one = pool({ schema: "hr", isolation: "SERIALIZABLE", initSql });
    expect(await idOf(one)).toBe(await idOf(one));
    expect(standIn.lastSession.calls.filter((call) => /^alter/i.test(call))).toEqual([
      'ALTER SESSION SET CURRENT_SCHEMA = "HR" +commit',
      "ALTER SESSION SET ISOLATION_LEVEL = SERIALIZABLE +commit",
      `${initSql} +commit`,
    ]);
  });

  test.each([
    ['"Mixed"', '"Mixed"'],
    ["a b='c'\n--", "\"a b='c'\n--\""],
  ])("the schema %j stays a name", async (schema, quoted) => {
    await pool({ schema }).init(1);
    expect(standIn.lastSession.calls).toContain(`ALTER SESSION SET CURRENT_SCHEMA = ${quoted} +commit`);
  });

  test("a schema that cannot be quoted is refused", async () => {
    const error = await failure(pool({ schema: 'a" b="c' }).getConnection());
    expect(error.message).toContain("cannot hold a double quote");
  });

  test.each([
    ["/* a */ alter -- b\n session set time_zone = 'UTC'", true],
    ["SET ROLE ALL", true],
    ["create private temporary table ora$ptt_a (n int)", true],
    ["begin execute immediate 'alter session set nls_sort = binary'; end;", true],
    ["call dbms_session.set_identifier('a')", true],
    ["declare r int; begin r := dbms_lock.request(1, 6, 0); end;", true],
    ["select dbms_lock.request(1, 6, 0) from dual", true],
    ["insert into log values (sys.dbms_lock . /* x */ request(1))", true],
    ["BEGIN DBMS_SESSION.SLEEP(0); END;", false],
    ["select 'alter session', 'dbms_lock.request(1)' from dual", false],
    ["begin null; /* alter session */ end;", false],
    ["alter table sessions add n int", false],
  ])("after %j it is replaced: %s", async (sql, isReplaced) => {
    if (!sql.startsWith("select")) standIn.scripts.set(sql, () => {});
    const one = pool();
    const id = await idOf(one);
    await one.query(sql);
    expect((await idOf(one)) !== id).toBe(isReplaced);
  });

  test("that ran out of cursors keeps its transaction, and is not lent again", async () => {
    const { name, ids } = await table();
    standIn.scripts.set("begin leak; end;", () => Promise.reject(new OraError(1000)));
    const one = pool();
    const id = await idOf(one);
    await one.transaction(async (tx) => {
      await tx.query(`insert into ${name} (id) values (1)`);
      expect(await failure(tx.query("begin leak; end;"))).toMatchObject({ code: "ORA-01000" });
    });
    expect(await ids()).toEqual([1]);
    expect(await idOf(one)).not.toBe(id);
  });

  test.each([28, 2396, 3113])("that the server ends with ORA-%d is replaced", async (number) => {
    standIn.scripts.set("begin work; end;", () => Promise.reject(new OraError(number)));
    const one = pool();
    await failure(one.query("begin work; end;"));
    await one.query("select 1 from dual");
    expect(one.getStats()).toMatchObject({ created: 2, destroyed: { lost: 1 } });
  });

  describe("told of planned maintenance", () => {
    test("while idle is logged off, and nobody sees an error", async () => {
      const one = pool();
      const id = await idOf(one);
      const session = standIn.lastSession;
      session.transport.announceMaintenance();
      await until(() => session.calls.includes("logOff()"));
      expect(await idOf(one)).not.toBe(id);
    });

    test.each(["between calls", "during a call"])(
      "%s serves its borrower to the end, and is not lent again",
      async (when) => {
        const { name, ids } = await table();
        const insert = `insert into ${name} (id) values (:1)`;
        const onSocket = jest.fn();
        const connect = (request) => oracleDriver.connect({ ...request, onSocket });
        const one = pool({ driver: { ...oracleDriver, connect } });
        const id = await idOf(one);
        await one.transaction(async (tx) => {
          await tx.query(insert, [1]);
          const { transport, socket } = standIn.lastSession;
          standIn.scripts.set("ping()", () => transport.announceMaintenance("connection manager"));
          if (when === "during a call") expect(await tx.isValid()).toBe(true);
          else transport.announceMaintenance();
          await until(() => onSocket.mock.lastCall[0].bytesRead === socket.bytesWritten);
          expect(await failure(tx.query(insert, [1]))).toMatchObject({ code: "ORA-00001" });
          await tx.query(insert, [2]);
        });
        expect(await ids()).toEqual([1, 2]);
        expect(await idOf(one)).not.toBe(id);
      },
    );

    test("during a call on the raw connection lets that call finish", async () => {
      standIn.scripts.set("begin work; end;", async () => {
        standIn.lastSession.transport.announceMaintenance("connection manager");
        const { bytesWritten } = standIn.lastSession.socket;
        await until(() => raw._impl.nscon.ntAdapter.stream.bytesRead === bytesWritten);
      });
      await using connection = await pool().getConnection();
      const raw = connection.getDelegateConnection();
      await raw.execute("begin work; end;");
      expect(raw.isHealthy()).toBe(false);
    });
  });

  describe("on DRCP", () => {
    const url = () => `${db.url}:pooled?connectionClass=SHOP&pool_purity=SELF`;
    afterEach(() => (oracledb.connectionClass = ""));

    test("has the URL's class and purity in its descriptor, but only the global class in its login", async () => {
      await pool({ url: url() }).init(1);
      const { descriptor, login } = standIn.lastSession;
      for (const entry of ["(SERVER=pooled)", "(POOL_CONNECTION_CLASS=SHOP)", "(POOL_PURITY=SELF)"])
        expect(descriptor).toContain(entry);
      expect([login!.pairs.AUTH_KPPL_CONN_CLASS, login!.pairs.AUTH_KPPL_PURITY]).toEqual([undefined, "1"]);

      oracledb.connectionClass = "GLOBAL";
      await pool({ url: url() }).init(1);
      expect(standIn.lastSession.login!.pairs.AUTH_KPPL_CONN_CLASS).toBe("GLOBAL");
    });

    test("is not lent again after a break, as oracledb advises", async () => {
      const one = pool({ url: url() });
      const id = await idOf(one);
      expect(await failure(one.query(db.sleep(60), [], { timeout: 20 }))).toMatchObject({
        code: "QUERY_TIMEOUT",
      });
      expect(await idOf(one)).not.toBe(id);
    });
  });
});

describeOracle("a driver connection", (db, standIn, moduleName) => {
  const never = new AbortController().signal;

  async function open(properties = {}, extra = {}) {
    const request = requestFor(`@${db.host}:${db.port}/${db.database}`, properties, extra);
    const connection = await oracleDriver.connect(request);
    const run = (sql: string) => connection.execute(sql, undefined, "plain");
    return { request, connection, run, session: standIn.lastSession };
  }

  test("keeps a statement prepared, unless it is to run once", async () => {
    const { connection, session } = await open();
    const countAfter = async (sql: string, mode: "once" | "cached") => {
      await connection.execute(sql, [], mode);
      return session.cursors.count;
    };
    const counts = [];
    for (const mode of ["once", "cached"] as const)
      for (const n of [1, 2, 2]) counts.push(await countAfter(`select ${n} from dual`, mode));
    expect(counts).toEqual([1, 1, 1, 1, 2, 2]);
  });

  test("a cancel stops the running statement, and sends no break when there is none", async () => {
    const { connection, run, session } = await open();
    const sleeping = failure(run(db.sleep(60)));
    await until(() => session.running);
    await connection.cancel(never);
    expect(await sleeping).toMatchObject({ code: "ORA-01013" });
    await connection.cancel(never);
    await connection.ping();
    expect(session.calls.filter((call) => call === "break()")).toHaveLength(1);
  });

  test("a cancel that comes after the reply does not hit the next statement", async () => {
    let cancelling;
    const converter = (value) => ((cancelling ??= connection.cancel(never)), value);
    const { connection, run, session } = await open(
      {},
      { types: { fetchTypeHandler: () => ({ converter }) } },
    );
    expect((await run("select 1 as n from dual")).rows).toEqual([{ N: 1 }]);
    await cancelling;
    expect((await run("select 2 as n from dual")).rows).toEqual([{ N: 2 }]);
    expect(session.calls).toContain("break()");
  });

  test("a cancel gives up with its signal, and destroy then rejects the call", async () => {
    const { connection, request, run, session } = await open();
    session.socket.pause();
    const stuck = failure(run("select 1 from dual"));
    const abort = new AbortController();
    const cancelling = connection.cancel(abort.signal);
    abort.abort("no answer");
    await expect(cancelling).rejects.toBe("no answer");
    connection.destroy();
    expect(oracleDriver.classify(await stuck)).toBe("lost");
    session.socket.resume();
    await until(() => !session.isOpen);
    expect(request.onLost).not.toHaveBeenCalled();
  });

  test("destroy passes its reason to the running call", async () => {
    const { connection, run } = await open();
    const [stuck, reason] = [failure(run(db.sleep(60))), new Error("the host is silent")];
    connection.destroy(reason);
    expect(await stuck).toBe(reason);
  });

  test.each([false, true])("reports once that the server hung up (busy: %s)", async (isBusy) => {
    const { connection, request, run, session } = await open();
    const pending = isBusy && failure(run(db.sleep(60)));
    await until(() => !isBusy || session.running);
    session.socket.end();
    await until(() => jest.mocked(request.onLost).mock.calls.length);
    if (pending) expect(await pending).toMatchObject({ code: "NJS-500" });
    await connection.close();
    expect(jest.mocked(request.onLost).mock.calls).toEqual([[expect.objectContaining({ code: "NJS-500" })]]);
  });

  test("ReadTimeout ends a call that hears nothing, but not an idle connection", async () => {
    const properties = { "oracle.jdbc.ReadTimeout": "50" };
    const [idle, busy] = [await open(properties), await open(properties)];
    await expect(busy.run(db.sleep(60))).rejects.toThrow("silent for 50 ms");
    await until(() => !busy.session.isOpen);
    expect(busy.session.calls.at(-1)).toBe("break()");
    expect(busy.request.onLost).toHaveBeenCalledTimes(1);
    expect(idle.request.onLost).not.toHaveBeenCalled();
  });

  test("close logs off, and reports no loss", async () => {
    const { connection, request, session } = await open();
    await connection.close();
    expect(session.calls.at(-1)).toBe("logOff()");
    expect(request.onLost).not.toHaveBeenCalled();
  });

  test("shows the silence check its socket, and whether a call waits for the server", async () => {
    const onSocket = jest.fn();
    const { connection, run, session } = await open({}, { onSocket });
    expect(onSocket.mock.lastCall[0].localPort).toBe(session.socket.remotePort);
    const idle = connection.traffic!();
    expect(idle).toMatchObject({ bytesRead: session.socket.bytesWritten, bytesUnanswered: 0 });
    void failure(run(db.sleep(60)));
    await until(() => session.running);
    expect(connection.traffic!().bytesUnanswered).toBe(session.socket.bytesRead - idle.bytesWritten);
    connection.destroy();
  });

  test.each([
    ["", [[true, 30_000]]],
    ["(EXPIRE_TIME=2)", [[true, 120_000]]],
    ["?expire_time=2", [[true, 120_000]]],
    ["?expire_time=0", []],
  ])("with %j sets TCP keepalive to %j", async (setting, calls) => {
    const setKeepAlive = jest.spyOn(net.Socket.prototype, "setKeepAlive");
    const address = `(ADDRESS=(PROTOCOL=tcp)(HOST=${db.host})(PORT=${db.port}))`;
    const [entry, query] = setting.startsWith("?") ? ["", setting] : [setting, ""];
    await oracleDriver.connect(
      requestFor(`@(DESCRIPTION=${entry}${address}(CONNECT_DATA=(SERVICE_NAME=spec)))${query}`),
    );
    expect(setKeepAlive.mock.calls).toEqual(calls);
  });

  test("keeps no process alive", async () => {
    const outcome = await runScript(`
      require.cache[require.resolve("oracledb")] = { loaded: true, exports: require("${moduleName}") };
      const pool = new (require("dbpool").ConnectionPool)(${JSON.stringify(db.options())});
      pool.query("select 7 as n from dual").then(({ rows }) => console.log(rows[0].N));`).exited;
    expect(outcome).toMatchObject({ code: 0, stdout: "7\n" });
  });

  describe("asks the server", () => {
    const views = [
      "v$parameter (name varchar2, value varchar2)",
      "user_resource_limits (resource_name varchar2, limit varchar2)",
      "v$database (open_mode varchar2)",
    ];
    afterEach(() => standIn.tables.clear());

    function show(...rows: string[]) {
      if (rows.length > 0) for (const view of views) standIn.run(`create table ${view}`);
      for (const row of rows) standIn.run(`insert into ${row}`);
    }

    const idleTime = (limit: string) => `user_resource_limits values ('IDLE_TIME', '${limit}')`;
    const parameter = (name: string, value: number) => `v$parameter values ('${name}', '${value}')`;

    test.each([
      [[parameter("sessions", 472), parameter("max_idle_time", 0), idleTime("30")], 472, 1_800_000],
      [[parameter("max_idle_time", 5), idleTime("UNLIMITED")], undefined, 300_000],
      [[], undefined, undefined],
    ])("for its limits, as far as the user may see: %j", async (rows, maxConnections, idleTimeout) => {
      show(...rows);
      const { connection } = await open();
      expect(await connection.describeServer()).toEqual({
        version: "19.3.0.0.0",
        maxConnections,
        idleTimeout,
      });
    });

    test.each([
      ["READ WRITE", "PRIMARY", true],
      ["READ ONLY", "PRIMARY", false],
      [undefined, "PRIMARY", true],
      [undefined, "PHYSICAL STANDBY", false],
    ] as const)("whether it takes writes, past the pool's types: %s, %s", async (mode, role, isWritable) => {
      if (mode) show(`v$database values ('${mode}')`);
      standIn.role = role;
      const { connection } = await open(
        {},
        { types: { fetchTypeHandler: () => ({ converter: () => "other" }) } },
      );
      expect(await connection.isWritable()).toBe(isWritable);
    });
  });
});

test.each([
  ["ORA-01017", "refused"],
  ["ORA-03113", "lost"],
  ["ORA-00060", "conflict"],
  ["ORA-16000", "readOnly"],
  ["ORA-01013", undefined],
  ["ORA-01033", undefined],
  ["NJS-506", undefined],
])("%s is %s", (code, kind) => {
  expect(oracleDriver.classify(Object.assign(new Error(code), { code }))).toBe(kind);
});
