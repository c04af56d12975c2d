import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { oracleDriver } from "../../../lib/drivers/oracle/driver";
import { tempDir } from "../../support/temp";
import { until } from "../../support/wait";
import { requestFor } from "./request";

// Thick mode needs the Oracle Client, which the specs lack. So a fake module shows what dbpool asks of it.

const fakeSession = (login: object) => ({
  login,
  ping: () => new Promise(() => {}),
  isHealthy: () => true,
  breakExecution: jest.fn(async () => {}),
  close: jest.fn(async () => {}),
});
const sessions: ReturnType<typeof fakeSession>[] = [];
const mockGetConnection = jest.fn(async (login: object) => {
  sessions.push(fakeSession(login));
  return sessions.at(-1)!;
});
jest.mock("oracledb", () => ({ thin: false, getConnection: mockGetConnection }));

const connections: { destroy(): void }[] = [];
let warnings: string[];
beforeEach(() => {
  warnings = [];
  jest.replaceProperty(process, "env", {
    ...process.env,
    TNS_ADMIN: undefined,
    UV_THREADPOOL_SIZE: undefined,
  });
});
afterEach(() => {
  for (const connection of connections.splice(0)) connection.destroy();
  jest.restoreAllMocks();
});

async function connect(rest: string, properties = {}, extra = {}) {
  const warn = (message: string) => warnings.push(message);
  connections.push(await oracleDriver.connect(requestFor(rest, properties, { warn, ...extra })));
  return sessions.at(-1)!.login;
}

function folderWith(files: Record<string, string>) {
  const dir = tempDir();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
  return dir;
}

describe("in Thick mode", () => {
  test("ReadTimeout limits each call, as there is no socket to watch", async () => {
    await connect("@db/s?oracle.jdbc.ReadTimeout=500");
    expect(sessions.at(-1)).toHaveProperty("callTimeout", 500);
  });

  test("a session that arrives after the abort is closed", async () => {
    const [abort, late] = [new AbortController(), fakeSession({})];
    let arrive!: (session: typeof late) => void;
    mockGetConnection.mockImplementationOnce(() => new Promise((resolve) => (arrive = resolve)));
    const connecting = connect("@db/s", {}, { signal: abort.signal });
    await until(() => arrive);
    abort.abort("too slow");
    await expect(connecting).rejects.toBe("too slow");
    arrive(late);
    await until(() => late.close.mock.calls.length);
  });

  test("destroy breaks the running call and closes the session", async () => {
    const connection = await oracleDriver.connect(requestFor("@db/s"));
    const pinging = connection.ping();
    connection.destroy();
    await expect(pinging).rejects.toMatchObject({ code: "NJS-500" });
    expect(sessions.at(-1)!.breakExecution).toHaveBeenCalledTimes(1);
    expect(sessions.at(-1)!.close).toHaveBeenCalledTimes(1);
  });

  test("TLS and network settings are in the connect string", async () => {
    const query =
      'wallet_location=/my wallet (1)&ssl_server_cert_dn="CN=db,O=$& Co"&connect_timeout=7&expire_time=2&https_proxy=p&https_proxy_port=80';
    expect((await connect(`@tcps://db:2484/s?${query}`)).connectString).toBe(
      '(DESCRIPTION=(SECURITY=(SSL_SERVER_CERT_DN="CN=db,O=$& Co")(SSL_SERVER_DN_MATCH=ON)(MY_WALLET_DIRECTORY="/my wallet (1)"))' +
        "(EXPIRE_TIME=2)(CONNECT_TIMEOUT=7)(ADDRESS=(HTTPS_PROXY_PORT=80)(HTTPS_PROXY=p)(PROTOCOL=TCPS)(HOST=db)(PORT=2484))" +
        "(CONNECT_DATA=(SERVICE_NAME=s)))",
    );
  });

  test.each([
    ["", "(SSL_SERVER_DN_MATCH=ON)"],
    ["?ssl_server_dn_match=no", "(SSL_SERVER_DN_MATCH=OFF)"],
    ["?wallet_location=system", "(MY_WALLET_DIRECTORY=SYSTEM)"],
  ])("tcps://db/s%s gives %s", async (query, entry) => {
    expect((await connect(`@tcps://db/s${query}`)).connectString).toContain(entry);
  });

  test("every description gets a setting, unless it has its own", async () => {
    const own = "(DESCRIPTION=(ADDRESS=(HOST=a))(security=(wallet_location=/own)))";
    const list = (second: string) => `(DESCRIPTION_LIST=${own}(DESCRIPTION =${second}(ADDRESS=(HOST=b))))`;
    const { connectString } = await connect(`@${list("")}`, { walletLocation: "/w", connectTimeout: 0 });
    expect(connectString).toBe(list("(SECURITY=(MY_WALLET_DIRECTORY=/w))"));
  });

  test("an alias in the client's folder gets the settings, and is left alone without any", async () => {
    const dir = folderWith({ "tnsnames.ora": "sales=(DESCRIPTION=(ADDRESS=(HOST=a)))" });
    process.env.TNS_ADMIN = dir;
    expect((await connect(`@sales?TNS_ADMIN=${dir}`)).connectString).toBe("sales");
    expect((await connect("@sales?sdu=512")).connectString).toBe("(DESCRIPTION=(SDU=512)(ADDRESS=(HOST=a)))");
  });

  test.each([
    ["@db/s", { wallet_password: "hunter2" }, "walletPassword cannot be used in Thick mode"],
    ["@db/s", { walletContent: "hunter2" }, "walletContent cannot be used in Thick mode"],
    ["@sales", { TNS_ADMIN: "/net" }, "initOracleClient"],
    ["@sales", { ssl_server_dn_match: "yes" }, "SSL_SERVER_DN_MATCH cannot be added"],
    ["@db/s", { ssl_server_cert_dn: 'x")(SSL_SERVER_DN_MATCH=no' }, "cannot hold a double quote"],
  ])("%s with %j is refused before any login", async (rest, properties, message) => {
    const before = sessions.length;
    const error = await connect(rest, properties).catch((error) => error);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain("hunter2");
    expect([oracleDriver.classify(error), sessions.length]).toEqual(["refused", before]);
  });

  test("a name for V$SESSION gets a warning", async () => {
    await connect("@db/s?v$session.program=shop&driverName=d");
    expect(warnings).toEqual([
      "program has no effect in Thick mode",
      "driverName has no effect in Thick mode",
    ]);
  });

  test.each([
    [undefined, 4],
    ["6", 6],
  ])("with UV_THREADPOOL_SIZE=%s, open connection %d gets a warning", async (size, count) => {
    process.env.UV_THREADPOOL_SIZE = size;
    for (let i = 1; i < count; i++) await connect("@db/s");
    connections.pop()!.destroy();
    await connect("@other/s");
    expect(warnings).toEqual([]);
    await connect("@db/s");
    expect(warnings).toEqual([expect.stringContaining("UV_THREADPOOL_SIZE")]);
  });
});
