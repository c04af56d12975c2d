import { getEventListeners } from "node:events";
import { mysqlDriver } from "../../../lib/drivers/mysql/driver";
import { describeDatabase } from "../../support/databases";
import { failure, usePools } from "../../support/pools";
import { useConnections } from "./connect";
import { useRelays } from "./relay";

describeDatabase("mariadb", "a cancel", (db) => {
  const connect = useConnections(db);
  const { pool, idOf, isRunning } = usePools(db, { maxSize: 1 });
  const startRelay = useRelays(db);
  const signal = () => AbortSignal.timeout(20_000);

  test("is not sent behind a proxy whose thread id is another session's, and the connection is closed", async () => {
    const other = pool();
    const id = await idOf(other);
    let hasEnded = false;
    void other
      .query("select sleep(60)")
      .finally(() => (hasEnded = true))
      .catch(() => {});
    await isRunning();
    const relay = await startRelay({ threadId: () => id });
    const shop = pool({ url: relay.url, minPool: 0 });
    expect((await failure(shop.query("select sleep(61)", [], { timeout: 100 }))).code).toBe("QUERY_TIMEOUT");
    await shop.query("select 1");
    expect([relay.kills(), relay.logins, hasEnded]).toEqual([[], 2, false]);
  });

  test("stops a statement on a server that has kept its sessions and reset its uptime", async () => {
    const relay = await startRelay({
      statement: (sql) => (sql.includes("Uptime") ? "SELECT '-100' AS Value" : sql),
    });
    const shop = pool({ url: relay.url });
    const id = await idOf(shop);
    await failure(shop.query("select sleep(60)", [], { timeout: 100 }));
    expect(await idOf(shop)).toBe(id);
  });

  test("is not sent to a server that has restarted, where the thread id is free for another session", async () => {
    const server = await db.startServer({ user: db.user, password: db.password, database: db.database });
    const relay = Object.assign(await startRelay(), { target: server, keepsClients: true });
    const connection = await connect({ url: relay.url });
    await server.restart();
    relay.keepsClients = false;
    const running = failure(connection.execute("select 1"));
    await expect(connection.cancel(signal())).rejects.toThrow(/another server/);
    expect(relay.kills()).toEqual([]);
    connection.destroy();
    await running;
  }, 60_000);

  test("is not sent to another server that reports the same name, port and folder", async () => {
    const twin = await db.startServer({ user: db.user, password: db.password, database: db.database });
    const relay = await startRelay({
      statement: (sql) => sql.replaceAll(/@@(port|datadir|server_uuid)/g, "'same'"),
    });
    const connection = await connect({ url: relay.url });
    relay.target = twin;
    const running = failure(connection.execute("select sleep(60)"));
    await expect(connection.cancel(signal())).rejects.toThrow(/another server/);
    expect(relay.kills()).toEqual([]);
    connection.destroy();
    await running;
  }, 60_000);

  test("leaves no listener on its signal", async () => {
    const connection = await connect();
    const shared = signal();
    for (let count = 0; count < 12; count++) await connection.cancel(shared);
    expect(getEventListeners(shared, "abort")).toEqual([]);
  });

  test("tries a password that the server has refused no more, until the pool has logged in again", async () => {
    const relay = await startRelay();
    const target = mysqlDriver.parseUrl(relay.url, {}, { directory: ".", warn() {} });
    const login = { user: db.user, password: db.password };
    const open = () => connect({ url: relay.url, target, credentials: async () => login });
    const connection = await open();
    const running = connection.execute("select sleep(60)").catch(() => {});
    await isRunning();
    login.password = "outdated";
    for (let count = 0; count < 3; count++)
      await expect(connection.cancel(signal())).rejects.toThrow(/denied/);
    expect(relay.logins).toBe(1 + 1);

    login.password = db.password;
    await open();
    await connection.cancel(signal());
    await running;
  });
});
