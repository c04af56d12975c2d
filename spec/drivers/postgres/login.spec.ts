import net from "node:net";
import pg from "pg";
import { isRefusedLogin, loginPostgres } from "../../../lib/drivers/postgres/login";
import { parsePostgresUrl } from "../../../lib/drivers/postgres/url";
import { describeDatabase } from "../../support/databases";
import { describeWith } from "../../support/describe-with";
import { listenOnFreePort } from "../../support/free-port";
import { startPgBouncer } from "../../support/pgbouncer";
import { failure, usePools } from "../../support/pools";
import { until } from "../../support/wait";

const stops: (() => unknown)[] = [];
afterEach(async () => {
  jest.restoreAllMocks();
  for (const stop of stops.splice(0)) await stop();
});

function login(port: number, query: string, extra = {}) {
  const target = parsePostgresUrl(
    `postgres://127.0.0.1:${port}/db?${query}`,
    {},
    { directory: "/", warn() {} },
  );
  return loginPostgres({
    target,
    host: target.hosts[0],
    credentials: async () => ({ user: "ann", password: "hunter2" }),
    signal: new AbortController().signal,
    cacheSize: 0,
    pipeline: false,
    onLost() {},
    ...extra,
  });
}

describe("against a scripted server", () => {
  function message(type: string, body: Buffer) {
    const head = Buffer.from(`${type}....`);
    head.writeInt32BE(body.length + 4, 1);
    return Buffer.concat([head, body]);
  }
  const request = (code: number, rest = "") =>
    message("R", Buffer.from([0, 0, 0, code, ...Buffer.from(rest)]));
  const ACCEPT = Buffer.concat([request(0), message("Z", Buffer.from("I"))]);
  const [CLEARTEXT, MD5, SCRAM] = [request(3), request(5, "salt"), request(10, "SCRAM-SHA-256\0\0")];

  /** Answers each message of the client with the next reply. */
  async function serve(...replies: Buffer[]) {
    const seen = { heard: [] as string[], isClosed: false };
    const server = net.createServer((socket) => {
      stops.push(() => socket.destroy());
      socket.on("error", () => {}).on("close", () => (seen.isClosed = true));
      socket.on("data", (data) => socket.write(replies[seen.heard.push(data.toString()) - 1] ?? ""));
    });
    stops.push(() => server.close());
    return Object.assign(seen, { port: await listenOnFreePort(server) });
  }

  it.each([
    ["requireAuth=scram-sha-256", "md5", [MD5]],
    ["requireAuth=scram-sha-256", "cleartext", [CLEARTEXT]],
    ["requireAuth=scram-sha-256", "no password", [ACCEPT]],
    ["requireAuth=scram-sha-256", "cleartext after SCRAM has begun", [SCRAM, CLEARTEXT]],
    ["requireAuth=scram-sha-256", "SCRAM without its proof", [SCRAM, ACCEPT]],
    ["require_auth=!password,!none", "cleartext", [CLEARTEXT]],
    ["requireAuth=none", "SCRAM", [SCRAM]],
    ["channelBinding=require", "cleartext", [CLEARTEXT]],
  ])("%s refuses %s, and sends no answer to it", async (query, _, replies) => {
    const server = await serve(...replies, ACCEPT);
    expect(isRefusedLogin(await failure(login(server.port, `ssl=false&${query}`)))).toBe(true);
    await until(() => server.isClosed);
    expect(server.heard).toHaveLength(replies.length);
  });

  it.each([
    ["requireAuth=md5,password", [CLEARTEXT]],
    ["requireAuth=!password", [MD5]],
    ["requireAuth=none,md5", []],
  ])("%s lets its own methods through", async (query, replies) => {
    const server = await serve(...replies, ACCEPT);
    await login(server.port, `ssl=false&${query}`);
    expect(server.heard).toHaveLength(replies.length + 1);
  });

  it("sends currentSchema as a start-up parameter of its own", async () => {
    const server = await serve(ACCEPT);
    await login(server.port, "ssl=false&currentSchema=a,b");
    expect(server.heard[0]).toContain("\0search_path\0a,b\0");
    expect(server.heard[0]).not.toContain("options");
  });

  it.each([
    ["client.connectionParameters", (client) => delete client.connectionParameters],
    ["client.getStartupConf", (client) => (client.getStartupConf = undefined)],
    ["client.connection.stream", (client) => delete client.connection],
    ["client.connection.attachListeners", (client) => (client.connection.attachListeners = undefined)],
    ["SSLRequest", (client) => client.ssl && (client.connection.connect = () => {})],
  ])("fails for good, with the tested version, when pg lacks %s", async (field, remove) => {
    const { Client } = pg;
    jest.spyOn(pg, "Client").mockImplementation((config) => {
      const client = new Client(config);
      remove(client);
      return client;
    });
    const error = await failure(login((await serve()).port, ""));
    expect(error.message).toMatch(new RegExp(`lacks .*${field}.* tested with pg 8\\.`));
    expect(isRefusedLogin(error)).toBe(true);
  });
});

describeDatabase("postgres", "a pool's login", (db) => {
  const { pool, logged } = usePools(db);
  const urlOf = (port: number, query: string) => `postgres://${db.host}:${port}/${db.database}?${query}`;
  const direct = (query: string, options = {}) => pool({ url: urlOf(db.port, query), ...options });
  const schemaOf = async (source) => (await source.query("select current_schema() as name")).rows[0].name;
  beforeAll(() => db.admin(`create schema "App" authorization ${db.user}`));

  it("meets requireAuth=scram-sha-256, and no other", async () => {
    expect(await schemaOf(direct("requireAuth=scram-sha-256"))).toBe("public");
    expect((await failure(schemaOf(direct("requireAuth=md5")))).message).toContain("requireAuth rules out");
  });

  it("follows readOnlyMode", async () => {
    const write = "create temporary table t (n int)";
    expect(await failure(direct("readOnly=true").query(write))).toMatchObject({ code: "25006" });
    await direct("readOnly=true&readOnlyMode=ignore").query(write);
    const inTransactions = direct("readOnly=true&readOnlyMode=transaction");
    await inTransactions.query(write);
    await expect(inTransactions.transaction((tx) => tx.query(write))).rejects.toMatchObject({
      code: "25006",
    });
  });

  it("reads values with the types that it is given, which beat prop.types", async () => {
    const tagged = (tag: string) => ({ getTypeParser: () => (text: string) => tag + text });
    const target = parsePostgresUrl(db.url, { types: tagged("prop ") }, { directory: "/", warn() {} });
    const request = { target, host: target.hosts[0], credentials: async () => db };
    for (const [types, n] of [
      [tagged("key "), "key 1"],
      [undefined, "prop 1"],
    ]) {
      const client = await login(db.port, "", { ...request, types });
      stops.push(() => client.end());
      expect((await client.query("select 1 as n")).rows).toEqual([{ n }]);
    }
  });

  it.each(["schema=App", "pgbouncer=true&connection_limit=3&pool_timeout=20&schema=App"])(
    "starts in the schema of %s",
    async (query) => expect(await schemaOf(direct(query))).toBe("App"),
  );

  describeWith("pgbouncer")("through PgBouncer", () => {
    async function pooled(schema: string, settings = {}, isDeclared = true) {
      const bouncer = await startPgBouncer({ server: db, settings });
      stops.push(() => bouncer.stop());
      return pool({ url: urlOf(bouncer.port, `pgbouncer=${isDeclared}&schema=${schema}`) });
    }

    it("takes schema=public without a word", async () => {
      expect(await schemaOf(await pooled("public"))).toBe("public");
      expect(logged.join()).not.toMatch(/pgbouncer|schema/);
    });

    it.each([
      ["refuses", {}],
      ["drops", { ignore_startup_parameters: "search_path" }],
    ])("reads no other schema when the pooler %s the search path", async (_, settings) => {
      const error = await failure(schemaOf(await pooled("App", settings)));
      expect(error.message).toContain('ALTER ROLE ... SET search_path = "App"');
    });

    it("reads no other schema when the URL does not declare the pooler", async () => {
      const error = await failure(schemaOf(await pooled("App", {}, false)));
      expect(error.message).toContain("unsupported startup parameter: search_path");
    });

    it("takes the schema that the role starts in", async () => {
      await db.admin(`alter role ${db.user} set search_path = "App", public`);
      stops.push(() => db.admin(`alter role ${db.user} reset search_path`));
      expect(await schemaOf(await pooled("App"))).toBe("App");
    });
  });
});
