import { ConnectionPool } from "../../lib";
import { startLoad, valueOf } from "../manager/support";
import { describeWith } from "../support/describe-with";
import { startFaultProxy } from "../support/fault-proxy";
import { startMariaDb } from "../support/mariadb-server";
import { startPostgres, startPostgresReplica } from "../support/postgres-server";
import { until } from "../support/wait";

const quiet = { debug() {}, info() {}, warn() {}, error() {} };

/** Two servers with a table `entries` and an ordinary login, of which the second is read-only. */
const postgres = {
  scheme: "postgresql",
  portSql: "select inet_server_port()",
  async start(servers) {
    servers.push(await startPostgres());
    await servers[0].query(
      "create role app login password 'secret'; create table entries (n int); grant all on entries to app",
    );
    servers.push(await startPostgresReplica(servers[0]));
  },
  demote: (server) =>
    server
      .query("alter system set default_transaction_read_only = on")
      .then(() => server.query("select pg_reload_conf()")),
  restore: (server) =>
    server
      .query("alter system reset default_transaction_read_only")
      .then(() => server.query("select pg_reload_conf()")),
  promote: (server) => server.promote(),
  isRefusal: (error) => error.code === "25006",
};

const mariadb = {
  scheme: "mariadb",
  portSql: "select @@port",
  async start(servers) {
    servers.push(...(await Promise.all([startMariaDb(), startMariaDb()])));
    for (const server of servers) {
      await server.query("create table entries (n int)");
      await server.query("grant select, insert on dbpool.* to app identified by 'secret'");
    }
    await this.demote(servers[1]);
  },
  demote: (server) => server.query("set global read_only = 1"),
  restore: (server) => server.query("set global read_only = 0"),
  promote: (server) => server.query("set global read_only = 0"),
  isRefusal: (error) => [1290, 1792].includes(error.errno),
};

function defineSpecs(kind: typeof postgres) {
  const servers: Awaited<ReturnType<typeof startPostgresReplica>>[] = [];
  const cleanUps: (() => unknown)[] = [];
  let primary, standby;
  beforeAll(async () => {
    await kind.start(servers);
    [primary, standby] = servers;
  }, 120_000);
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  });
  afterAll(() => Promise.all(servers.map((server) => server.stop())));

  function poolOn(hosts: { host: string; port: number }[], parameters: string, options = {}) {
    const url = `jdbc:${kind.scheme}://${hosts.map(({ host, port }) => `${host}:${port}`)}/dbpool?${parameters}`;
    const pool = new ConnectionPool({ url, user: "app", password: "secret", ...options });
    pool.setLog(quiet);
    cleanUps.push(() => pool.releaseForcibly());
    return pool;
  }

  async function faulty(server, fault: "stall" | "refuse") {
    const proxy = await startFaultProxy(server);
    cleanUps.push(() => proxy.stop());
    proxy[fault]();
    return proxy;
  }

  const portOf = async (source) => Number(await valueOf(source, kind.portSql));
  const entries = async (server) => Number((await server.query("select count(*) as n from entries"))[0].n);

  it.each([
    ["any", "standby", "standby"],
    ["primary", "standby", "primary"],
    ["secondary", "primary", "standby"],
    ["preferPrimary", "standby", "primary"],
    ["preferSecondary", "primary", "standby"],
  ])("targetServerType=%s, with the %s listed first, finds the %s", async (role, first, found) => {
    const hosts = first === "primary" ? [primary, standby] : [standby, primary];
    const pool = poolOn(hosts, `targetServerType=${role}`, { maxSize: 1 });
    expect(await portOf(pool)).toBe({ primary, standby }[found]!.port);
  });

  it("makes do with the other role only for a preference, and else says what each host did", async () => {
    const down = await faulty(primary, "refuse");
    expect(await portOf(poolOn([down, standby], "targetServerType=preferPrimary"))).toBe(standby.port);
    expect(await portOf(poolOn([down, primary], "targetServerType=preferSecondary"))).toBe(primary.port);
    await expect(poolOn([down, standby], "targetServerType=primary").getConnection(0)).rejects.toMatchObject({
      code: "CONNECT_FAILED",
      message: expect.stringMatching(
        `${down.port}: .*ECONNREFUSED.*${standby.port}: the server is read-only`,
      ),
    });
    await expect(poolOn([primary], "targetServerType=secondary").getConnection(0)).rejects.toThrow(
      "not a replica",
    );
  });

  it("fails at once when every host refuses the login", async () => {
    const pool = poolOn([primary, standby], "", { password: "wrong", connectionTimeout: 0 });
    await expect(pool.getConnection()).rejects.toThrow("could not log in");
  });

  it("spreads connections with loadBalanceHosts", async () => {
    const pool = poolOn([primary, standby], "targetServerType=any&loadBalanceHosts=true", { maxUses: 1 });
    const ports = new Set();
    await until(async () => ports.add(await portOf(pool)).size === 2);
    expect(ports).toEqual(new Set([primary.port, standby.port]));
  });

  it("gives a silent host its own deadline, and then tries it last", async () => {
    const silent = await faulty(primary, "stall");
    const pool = poolOn([silent, primary], "", { maxSize: 1, maxUses: 1, connectTimeout: 1500 });
    for (let i = 0; i < 3; i++) expect(await portOf(pool)).toBe(primary.port);
    expect(silent.counts).toMatchObject({ accepted: 1, open: 0 });
  });

  it.each(["primary", "preferSecondary"])(
    "with targetServerType=%s serves a borrower while a silent host still has time",
    async (role) => {
      const silent = await faulty(standby, "stall");
      const pool = poolOn([silent, primary], `targetServerType=${role}`, { connectTimeout: 60_000 });
      await using connection = await pool.getConnection(15_000);
      expect(await portOf(connection)).toBe(primary.port);
    },
  );

  it("flushes nothing for a write in a read-only transaction", async () => {
    const pool = poolOn([primary, standby], "targetServerType=primary", { maxSize: 1 });
    const error = await pool
      .transaction((connection) => connection.query("insert into entries values (0)"), { readOnly: true })
      .catch((error) => error);
    expect(kind.isRefusal(error)).toBe(true);
    await pool.query("insert into entries values (0)");
    expect(pool.getStats().created).toBe(1);
  });

  const write = (pool) => pool.query("insert into entries values (0)");

  it.each([
    ["targetServerType=secondary", {}],
    ["", { readOnly: true }],
  ])("keeps a connection to the read-only server that was asked for (%s %j)", async (parameters, options) => {
    const pool = poolOn([standby], parameters, { maxSize: 1, ...options });
    expect(kind.isRefusal(await write(pool).catch((error) => error))).toBe(true);
    await pool.query("select 1");
    expect(pool.getStats().created).toBe(1);
  });

  it("goes back to the primary after its one address led to a read-only server", async () => {
    const address = await startFaultProxy(standby);
    cleanUps.push(() => address.stop());
    const pool = poolOn([address], "", { maxSize: 1 });
    expect(await portOf(pool)).toBe(standby.port);
    address.switchTo(primary);
    expect(kind.isRefusal(await write(pool).catch((error) => error))).toBe(true);
    expect((await write(pool)).rowCount).toBe(1);
  });

  it("with preferPrimary goes back to the primary at the first refused write", async () => {
    const down = await faulty(primary, "refuse");
    const pool = poolOn([down, standby], "targetServerType=preferPrimary", { maxSize: 1 });
    expect(await portOf(pool)).toBe(standby.port);
    await down.heal();
    await until(() => write(pool).then(Boolean, () => false));
    expect(await portOf(pool)).toBe(primary.port);
  });

  // These two change the roles for good.
  it("follows a switchover under load, in which only writes to the old primary fail", async () => {
    const pool = poolOn([primary, standby], "targetServerType=primary", { maxSize: 4 });
    const flushed = jest.fn();
    pool.on("poolFlushed", flushed);
    await using load = startLoad(() => pool.query("insert into entries values (1)"), 8);
    await load.progress();
    await kind.demote(primary);
    await until(() => pool.getStats().connectFailures > 0);
    await kind.promote(standby);
    const before = await entries(standby);
    await load.progress();
    const errors = await load.stop();
    expect(errors.filter((error) => !kind.isRefusal(error))).toEqual([]);
    expect(errors.length).toBeLessThanOrEqual(4);
    expect(flushed).toHaveBeenCalledTimes(1);
    expect(await entries(standby)).toBeGreaterThan(before);
    expect(await portOf(pool)).toBe(standby.port);
  });

  it("follows the loss of the primary under load, in which only running statements fail", async () => {
    const pool = poolOn([standby, primary], "targetServerType=primary", { maxSize: 4 });
    await using load = startLoad(() => pool.query("insert into entries values (2)"), 8);
    await load.progress();
    await standby.halt();
    await kind.restore(primary);
    await load.progress();
    expect(
      (await load.stop()).filter(({ code }) => code === "CONNECT_FAILED" || code === "POOL_TIMEOUT"),
    ).toEqual([]);
    expect(await portOf(pool)).toBe(primary.port);
  });
}

describe("several hosts (postgres)", () => defineSpecs(postgres));
describeWith("mariadbd")("several hosts (mariadb)", () => defineSpecs(mariadb));
