import { readFileSync, writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import tls from "node:tls";
import { ConnectionPool, getInstance } from "../../../lib";
import { oracleDriver } from "../../../lib/drivers/oracle/driver";
import { lookUpAlias } from "../../../lib/drivers/oracle/tnsnames";
import { createCertificates } from "../../support/certificates";
import { projectRoot } from "../../support/child";
import { freePort, listenOnFreePort } from "../../support/free-port";
import { describeEachVersion, describeOracle, oracledb } from "../../support/oracle/describe-oracle";
import { usePools } from "../../support/pools";
import { tempDir } from "../../support/temp";
import { until } from "../../support/wait";
import { requestFor } from "./request";

// The real `oracledb`, first against a listener that refuses or stalls, and then against the stand-in.

function packet(type: number, body: Buffer) {
  const whole = Buffer.concat([Buffer.alloc(8), body]);
  whole.writeUInt16BE(whole.length);
  whole[4] = type;
  return whole;
}

type Reply = (socket: net.Socket) => void;

function refuse(code: number): Reply {
  const reason = `(DESCRIPTION=(ERR=${code}))`;
  return (socket) => socket.write(packet(4, Buffer.from([0, 0, 0, reason.length, ...Buffer.from(reason)])));
}

const staySilent: Reply = () => {};

const accept: Reply = (socket) => {
  const body = Buffer.alloc(37);
  body.writeUInt16BE(317, 0); // version
  body[15] = 0x08; // no native encryption
  body.writeUInt32BE(8192, 24); // packet sizes
  body.writeUInt32BE(8192, 28);
  socket.write(packet(2, body));
};

const stops: (() => void)[] = [];
afterEach(() => {
  for (const stop of stops.splice(0)) stop();
  jest.restoreAllMocks();
});

async function listen(reply: Reply, certificate?: { cert: string; key: string }) {
  const seen = { descriptors: [] as string[], open: new Set<net.Socket>(), afterReply: "" };
  const serve = (socket: net.Socket) => {
    let text = "";
    let replied = false;
    seen.open.add(socket);
    socket.on("error", () => {}).on("close", () => seen.open.delete(socket));
    socket.on("data", (data) => {
      if (replied) return void (seen.afterReply += data.toString("latin1"));
      text += data.toString("latin1");
      if (!text.includes("CONNECTION_ID") || !text.endsWith("))")) return;
      replied = true;
      seen.descriptors.push(text.slice(text.indexOf("(DESCRIPTION")));
      reply(socket);
    });
  };
  const server = certificate
    ? tls.createServer({ cert: readFileSync(certificate.cert), key: readFileSync(certificate.key) }, serve)
    : net.createServer(serve);
  stops.push(() => [server.close(), seen.open.forEach((socket) => socket.destroy())]);
  return Object.assign(seen, { port: await listenOnFreePort(server) });
}

async function failure(...request: Parameters<typeof requestFor>) {
  const error = await oracleDriver.connect(requestFor(...request)).catch((error) => error);
  return [error.code, oracleDriver.classify(error)];
}

describeEachVersion("connecting", (name) => {
  const isOldest = name !== "oracledb";

  test("the version is the one that package.json names", () => {
    const { peerDependencies, devDependencies } = require(`${projectRoot}/package.json`);
    const [major, minor] = oracledb.versionString.split(".");
    expect(isOldest ? peerDependencies.oracledb : devDependencies.oracledb).toMatch(
      isOldest ? `>=${major}.${minor}.0` : `^${major}.`,
    );
  });

  test.each([
    ["@127.0.0.1:PORT:orcl", "(SID=orcl)"],
    ["@//127.0.0.1:PORT/s", "(SERVICE_NAME=s)"],
    [
      "@127.0.0.1:PORT/s:pooled/one?pool_connection_class=A",
      "(SERVER=pooled)(INSTANCE_NAME=one)(POOL_CONNECTION_CLASS=A)",
    ],
    ["@(DESCRIPTION=(ADDRESS=(PROTOCOL=tcp)(HOST=127.0.0.1)(PORT=PORT))(CONNECT_DATA=(SID=x)))", "(SID=x)"],
  ])("%s sends %s", async (rest, expected) => {
    const listener = await listen(refuse(12516));
    const url = rest.replace(/(?<=[:=])PORT/, String(listener.port));
    expect(await failure(url)).toEqual(["NJS-511", undefined]);
    expect(listener.descriptors).toEqual([expect.stringContaining(expected)]);
  });

  test("the module takes every option that properties can set", async () => {
    const listener = await listen(refuse(12516));
    const properties = {
      ...{ connectTimeout: "20500ms", transportConnectTimeout: "20", retryCount: "1", retryDelay: "0" },
      ...{ expireTime: "1", sdu: "4096", use_sni: "no", externalAuth: "false", events: "false" },
      ...(!isOldest && { compression: "on", edition: "e" }),
      ...{ ssl_server_dn_match: "yes", ssl_allow_weak_dn_match: "no", ssl_server_cert_dn: "CN=a,O=b" },
      ...{
        wallet_location: "w",
        wallet_password: "p",
        connection_id_prefix: "pre",
        internal_logon: "sysdba",
      },
      ...{
        program: "my (shop)",
        machine: "m 1",
        osUser: "é",
        terminal: "t",
        driverName: "d",
        connectionClass: "A",
      },
    };
    expect(await failure(`@127.0.0.1:${listener.port}/s`, properties)).toEqual(["NJS-511", undefined]);
    expect(listener.descriptors).toEqual([
      expect.stringMatching(/\(POOL_CONNECTION_CLASS=A\).*\(CONNECTION_ID="?pre/),
    ]);
    expect(listener.descriptors[0].includes("(PROGRAM=my__shop_)")).toBe(!isOldest);
  });

  test("an option that the version would pass over is refused", async () => {
    const url = `@127.0.0.1:${(await listen(refuse(12516))).port}/s?use_sni=on`;
    expect((await failure(url))[0]).toBe(isOldest ? "LOGIN_REFUSED" : "NJS-511");
  });

  test.each(["parameters", "a descriptor", "an alias"])(
    "the retries of %s are left to the pool",
    async (form) => {
      const listener = await listen(refuse(12514));
      const address = `(ADDRESS=(PROTOCOL=tcp)(HOST=127.0.0.1)(PORT=${listener.port}))`;
      const descriptor = `(description= (retry_count=20)(retry_delay=3)${address}(CONNECT_DATA=(SERVICE_NAME=s)))`;
      const dir = tempDir();
      writeFileSync(join(dir, "tnsnames.ora"), `sales_high = ${descriptor}\n`);
      const rest = {
        parameters: `@127.0.0.1:${listener.port}/s?retry_count=20&retry_delay=3`,
        "a descriptor": `@${descriptor}`,
        "an alias": `@sales_high?TNS_ADMIN=${dir}`,
      }[form]!;
      expect(await failure(rest)).toEqual(["NJS-518", undefined]);
      expect(listener.descriptors).toHaveLength(1);
    },
  );

  test("a pool with retry_count tries again, and reports the listener's cause", async () => {
    const listener = await listen(refuse(12514));
    const url = `jdbc:oracle:thin:u/p@127.0.0.1:${listener.port}/s?retry_count=20&retry_delay=3`;
    await using pool = new ConnectionPool({ url, connectionTimeout: 0 });
    pool.setLog({ debug() {}, info() {}, warn() {}, error() {} });
    const abort = new AbortController();
    const waiting = pool.getConnection({ signal: abort.signal }).catch((error) => error);
    await until(() => listener.descriptors.length > 2);
    await expect(pool.getConnection({ timeout: 50 })).rejects.toMatchObject({
      code: "CONNECT_FAILED",
      cause: { code: "NJS-518" },
    });
    abort.abort("still waiting");
    expect(await waiting).toBe("still waiting");
  });

  test("an alias is looked up under TNS_ADMIN", async () => {
    const listener = await listen(refuse(12516));
    const dir = tempDir();
    const address = `(ADDRESS=(PROTOCOL=tcp)(HOST=127.0.0.1)(PORT=${listener.port}))`;
    writeFileSync(
      join(dir, "tnsnames.ora"),
      `sales=(DESCRIPTION=${address}(CONNECT_DATA=(SERVICE_NAME=named)))\n`,
    );
    await failure(`@sales?TNS_ADMIN=${dir}`);
    expect(listener.descriptors).toEqual([expect.stringContaining("(SERVICE_NAME=named)")]);
    expect(await failure(`@other?TNS_ADMIN=${dir}`)).toEqual(["NJS-517", "refused"]);
    expect(await failure(`@sales?TNS_ADMIN=${tempDir()}`)).toEqual(["NJS-520", "refused"]);
  });

  test("the module goes through a host list by itself", async () => {
    const listener = await listen(refuse(12514));
    const hosts = `127.0.0.1:${await freePort()},127.0.0.1:${listener.port}`;
    expect(await failure(`@${hosts}/s?load_balance=off`)).toEqual(["NJS-518", "refused"]);
  });

  test.each([
    ["an unknown SID", refuse(12505), ["NJS-519", "refused"]],
    ["a hang-up", (socket: net.Socket) => socket.end(), ["NJS-500", "lost"]],
  ])("%s is classified", async (_, reply, expected) => {
    expect(await failure(`@127.0.0.1:${(await listen(reply)).port}:x`)).toEqual(expected);
  });

  test("a closed port may open later", async () => {
    expect(await failure(`@127.0.0.1:${await freePort()}/s`)).toEqual(["NJS-503", undefined]);
  });

  test("tcps checks the certificate and its name", async () => {
    const { server, otherName, client, ca } = createCertificates(tempDir());
    const wallet = tempDir();
    writeFileSync(
      join(wallet, "ewallet.pem"),
      [client.key, client.cert, ca].map((path) => readFileSync(path)).join(""),
    );
    const [right, wrong] = [await listen(refuse(12516), server), await listen(refuse(12516), otherName)];
    const trusting = { wallet_location: wallet };
    expect(await failure(`@tcps://127.0.0.1:${right.port}/s`)).toEqual(["NJS-506", "refused"]);
    expect(await failure(`@tcps://127.0.0.1:${wrong.port}/s`, trusting)).toEqual(["NJS-506", "refused"]);
    expect(await failure(`@tcps://127.0.0.1:${right.port}/s`, trusting)).toEqual(["NJS-511", undefined]);
  });

  test.each([
    ["a silent listener", staySilent],
    ["a stalled login", accept],
  ])("an abort drops the socket to %s, and no other login's", async (_, reply) => {
    const listener = await listen(reply);
    const logins = [new AbortController(), new AbortController()].map((abort) => {
      const request = requestFor(`@127.0.0.1:${listener.port}/s`, {}, { signal: abort.signal });
      return { abort, outcome: oracleDriver.connect(request).catch((error) => error) };
    });
    await until(() => listener.descriptors.length === 2 && (reply === staySilent || listener.afterReply));
    for (const [index, { abort, outcome }] of logins.entries()) {
      abort.abort("too slow");
      expect(await outcome).toBe("too slow");
      await until(() => listener.open.size === 1 - index);
    }
  });

  test("an abort drops the socket under a test runner's fake nextTick", async () => {
    const listener = await listen(staySilent);
    const abort = new AbortController();
    const { nextTick } = process;
    process.nextTick = Object.assign(() => {}, { clock: {} });
    try {
      const outcome = failure(`@127.0.0.1:${listener.port}/s`, {}, { signal: abort.signal });
      await until(() => listener.descriptors.length);
      abort.abort();
      await outcome;
      await until(() => listener.open.size === 0);
    } finally {
      process.nextTick = nextTick;
    }
  });

  test("after an abort, the next host hears no login", async () => {
    const [first, second] = [await listen(staySilent), await listen(accept)];
    const getConnection = jest.spyOn(jest.requireActual(name), "getConnection");
    const abort = new AbortController();
    const url = `@127.0.0.1:${first.port},127.0.0.1:${second.port}/s?load_balance=off&connect_timeout=60`;
    const outcome = failure(url, {}, { signal: abort.signal });
    await until(() => first.descriptors.length);
    abort.abort();
    await outcome;
    await expect(getConnection.mock.results[0].value).rejects.toMatchObject({ code: "NJS-503" });
    expect(second.descriptors).toEqual([]);
  });
});

describeOracle("logging in", (db, standIn, moduleName) => {
  const { pool, logged } = usePools(db);

  test("a dbpool.properties gives a pool that validates, lends and takes back", async () => {
    const file = join(tempDir(), "dbpool.properties");
    const keys = {
      ...db.options(),
      maxpool: 2,
      maxsize: 2,
      validator: "Select1Validator",
      validationInterval: 0,
    };
    const lines = Object.entries(keys).map(([key, value]) => `erp.${key}=${value}`);
    writeFileSync(file, ["drivers=oracle.jdbc.OracleDriver", ...lines].join("\n"));
    const manager = getInstance(file);
    try {
      for (const n of [1, 2]) {
        await using connection = await manager.getConnection("erp");
        expect((await connection.query("select :n as n from dual", { n })).rows).toEqual([{ N: n }]);
      }
    } finally {
      await manager.release();
    }
    expect(standIn.sessions).toHaveLength(1);
    const [validation, query] = ["SELECT 1 FROM DUAL", "select :n as n from dual"];
    expect(standIn.lastSession.calls.slice(-5)).toEqual([validation, query, validation, query, "logOff()"]);
  });

  test("a wrong password is refused at once", async () => {
    const refused = pool({ password: "wrong", connectionTimeout: 3_600_000 });
    await expect(refused.getConnection()).rejects.toMatchObject({
      code: "CONNECT_FAILED",
      cause: { code: "ORA-01017" },
    });
  });

  test("`sys as sysdba` asks for the privilege", async () => {
    const SYSDBA = 0x20;
    for (const user of ["sys as SYSDBA", "scott"]) await pool({ user }).init(1);
    expect(standIn.sessions.map(({ login }) => [login!.user, login!.mode & SYSDBA])).toEqual([
      ["sys", SYSDBA],
      ["scott", 0],
    ]);
  });

  test("an abort ends the wait for credentials", async () => {
    const abort = new AbortController();
    const credentials = () => new Promise<never>(() => {});
    const request = requestFor(`@${db.host}:${db.port}/s`, {}, { signal: abort.signal, credentials });
    const connecting = oracleDriver.connect(request);
    abort.abort("too slow");
    await expect(connecting).rejects.toBe("too slow");
  });

  test("the options of token logins reach the module", async () => {
    const getConnection = jest.spyOn(jest.requireActual(moduleName), "getConnection");
    const prop = { accessTokenConfig: { a: 1 }, events: true };
    await pool({ prop }).init(1);
    expect(getConnection).toHaveBeenCalledWith(expect.objectContaining(prop));
  });

  test("Thin mode needs no threads, so many connections get no warning", async () => {
    await pool().init(5);
    expect(logged.join()).not.toContain("UV_THREADPOOL_SIZE");
  });

  test("the statement cache leaves cursors to spare, at the cost of one login", async () => {
    standIn.openCursors = 50;
    const large = pool({ cacheSize: 256 });
    await using connection = await large.getConnection();
    for (let n = 0; n < 60; n++) await connection.query(`select ${n} from dual`);
    expect(standIn.lastSession.cursors.count).toBe(30);
    await large.init(2);
    expect(standIn.sessions.map(({ calls }) => calls.includes("logOff()"))).toEqual([true, false, false]);
    expect(logged.filter((line) => line.includes("open_cursors is 50"))).toHaveLength(1);
  });

  test("stmtCacheSize=0 turns the module's cache off", async () => {
    const uncached = pool({ maxSize: 1, prop: { stmtCacheSize: 0 } });
    for (const n of [1, 2, 3]) await uncached.query(`select ${n} from dual`);
    expect(standIn.lastSession.cursors.count).toBe(1);
  });

  test("a `stream` function is refused, with the reason", () => {
    expect(() => pool({ prop: { stream: () => {} } })).toThrow("oracledb opens its own sockets");
  });
});

test("an alias is found among comments, lists of names and included files", async () => {
  const dir = tempDir();
  const files = {
    "tnsnames.ora":
      '# a=(old\r\nIFILE = more.ora\r\na, B.world =\r\n  (DESCRIPTION=(\r\nX="#)") # note\r\n)\r\nc=h/s',
    "more.ora": "ifile=tnsnames.ora\nd=(DESCRIPTION=(Y=1))",
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text);
  const found = await Promise.all(["b.WORLD", "c", "d", "x"].map((alias) => lookUpAlias(alias, dir)));
  expect(found).toEqual(['(DESCRIPTION=(X="#)") )', "h/s", "(DESCRIPTION=(Y=1))", undefined]);
});
