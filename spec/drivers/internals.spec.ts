import pg from "pg";
import { runScript } from "../support/child";
import { describeDatabase } from "../support/databases";
import { usePools } from "../support/pools";

// The drivers' undocumented fields that lib/drivers relies on. A failure here names what an upgrade took away.

describeDatabase("postgres", "pg's private parts", (db) => {
  const { pool } = usePools(db);

  test("are where we look for them", async () => {
    await using connection = await pool().getConnection();
    const { rows } = await connection.query("select pg_backend_pid() as pid");
    expect(connection.getDelegateConnection()).toMatchObject({
      processID: rows[0].pid,
      secretKey: expect.any(Number),
    });
  });

  afterEach(() => jest.restoreAllMocks());
  const login = () => pool({ connectionTimeout: 0 }).getConnection();

  test.each([
    "authenticationCleartextPassword",
    "backendKeyData",
    "parseComplete",
    "bindComplete",
    "commandComplete",
    "emptyQuery",
    "portalSuspended",
    "parameterStatus",
    "errorMessage",
    "readyForQuery",
  ])("the event %s under another name fails the login, with the tested version", async (event) => {
    const rename = (name) => (name === event ? "renamed" : name);
    const { prototype } = pg.Connection;
    const { emit, on } = prototype;
    const { _attachListeners: attach } = pg.Client.prototype;
    // pg itself follows the new name, as it would in a release.
    jest.spyOn(pg.Client.prototype, "_attachListeners").mockImplementation(function (connection) {
      attach.call(this, { on: (name, listener) => on.call(connection, rename(name), listener) });
    });
    prototype.emit = function (name, ...values) {
      return emit.call(this, rename(name), ...values);
    };
    try {
      await expect(login()).rejects.toThrow(new RegExp(`pg lacks .*${event}.*tested with pg 8`));
    } finally {
      delete prototype.emit;
    }
  });

  test.each([
    ["_handleDataRow", "handleDataRow"],
    ["_handleEmptyQuery", "handleEmptyQuery"],
    ["_handleBackendKeyData", "processID"],
    ["getTransactionStatus", "getTransactionStatus"],
  ])("a pg whose %s does nothing fails the login", async (method, part) => {
    jest.spyOn(pg.Client.prototype, method).mockImplementation(() => {});
    await expect(login()).rejects.toThrow(new RegExp(`pg lacks .*${part}`));
  });

  test("pg's Query is not among them", async () => {
    const { handlePortalSuspended } = pg.Query.prototype;
    delete pg.Query.prototype.handlePortalSuspended;
    try {
      await using connection = await login();
      let last;
      for await (const { n } of connection.stream("select generate_series(1, 1000) as n")) last = n;
      expect(last).toBe(1000);
    } finally {
      Object.assign(pg.Query.prototype, { handlePortalSuspended });
    }
  });

  test("NODE_PG_FORCE_NATIVE is named as the cause", async () => {
    const source = `const { ConnectionPool } = require("dbpool");
      new ConnectionPool(${JSON.stringify(db.options())}).query("select 1").catch((error) => console.log(error.message));`;
    const { stdout } = await runScript(source, { env: { NODE_PG_FORCE_NATIVE: "1" } }).exited;
    expect(stdout).toMatch(/could not log in.*unset NODE_PG_FORCE_NATIVE/);
  });

  test("an error is reported before the transaction status is", async () => {
    await using connection = await pool().getConnection();
    const client = connection.getDelegateConnection();
    await client.query("begin");
    const atError = await new Promise((resolve) => {
      client.query("select 1/0", () => resolve([client.readyForQuery, client.getTransactionStatus()]));
    });
    expect(atError).toEqual([false, "T"]);
  });
});

describeDatabase("mariadb", "mysql2's private parts", (db) => {
  const { pool } = usePools(db);

  test("serverStatus follows the transaction, and flags a change for one statement", async () => {
    await using connection = await pool().getConnection();
    const client = connection.getDelegateConnection();
    const statuses = [];
    for (const sql of ["begin", "select 1", "commit", "set @a = 1", "do 0"]) {
      await client.promise().query(sql);
      statuses.push(client.serverStatus & 0x4003);
    }
    expect(statuses).toEqual([3, 3, 2, 0x4002, 2]);
  });

  test("a KILL QUERY that finds the session idle does not hit its next statement", async () => {
    await using connection = await pool().getConnection();
    await db.admin(`kill query ${connection.getDelegateConnection().threadId}`);
    expect((await connection.query("select sleep(0.05) as interrupted")).rows).toEqual([{ interrupted: 0 }]);
  });
});
