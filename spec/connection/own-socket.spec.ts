import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import net from "node:net";
import { Duplex } from "node:stream";
import tls from "node:tls";
import { promisify } from "node:util";
import ssh2 from "ssh2";
import { ConnectionPool } from "../../lib";
import { CLOSED, outlivesQuestions, rowsOf, silenceCheck } from "../faults/silence-support";
import { createCertificates } from "../support/certificates";
import { runScript } from "../support/child";
import { describeEachDatabase } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { startFaultProxy } from "../support/fault-proxy";
import { failure, times, usePools } from "../support/pools";
import { tempDir } from "../support/temp";
import { until } from "../support/wait";

type Address = { host: string; port: number };

/** The URLs name this host, which has no address, so only the user's stream can reach the server. */
const INNER_HOST = "db.invalid";
const ignore = () => {};
const stops: (() => unknown)[] = [];

async function listen(server): Promise<Address> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  stops.push(() => server.close());
  return { host: "127.0.0.1", port: server.address().port };
}

async function proxyTo(server: Address) {
  const proxy = await startFaultProxy(server);
  stops.push(proxy.stop);
  return proxy;
}

function relay(client: Duplex, { host, port }: Address) {
  const server = net.connect(port, host);
  for (const [from, to] of [
    [client, server],
    [server, client],
  ]) {
    from
      .on("error", ignore)
      .on("close", () => to.end())
      .pipe(to);
  }
  stops.push(() => server.destroy());
}

/** A real SSH tunnel to `target`. `outer` is a fault proxy on the way from the SSH client to the SSH server. */
async function sshTunnel(target: Address) {
  const { privateKey } = generateKeyPairSync("ec", { namedCurve: "prime256v1" });
  const hostKeys = [privateKey.export({ type: "sec1", format: "pem" })];
  const server = new ssh2.Server({ hostKeys }, (client) => {
    client.on("error", ignore).on("authentication", (login) => login.accept());
    client.on("tcpip", (accept, reject, { destIP }) =>
      destIP === INNER_HOST ? relay(accept(), target) : reject(),
    );
  });
  const outer = await proxyTo(await listen(server));
  const ssh = new ssh2.Client().on("error", ignore);
  await once(ssh.connect({ host: outer.host, port: outer.port, username: "spec" }), "ready");
  const forwardOut = promisify(ssh.forwardOut).bind(ssh);
  return { outer, stream: ({ host, port }: Address) => forwardOut("127.0.0.1", 0, host, port) };
}

/** A socket like that of Google's Cloud SQL connector: TLS to a relay, still connecting, with `connect` disabled. */
async function cloudConnector(target: Address) {
  const { server, ca } = createCertificates(tempDir());
  const identity = { cert: readFileSync(server.cert), key: readFileSync(server.key) };
  const outer = await proxyTo(await listen(tls.createServer(identity, (client) => relay(client, target))));
  const stream = () => {
    const socket = tls.connect({ host: outer.host, port: outer.port, ca: readFileSync(ca) });
    socket.setKeepAlive(true, 30_000);
    socket.connect = () => socket;
    return socket;
  };
  return { outer, stream };
}

describeWith("openssl")("the user's own socket", () => {
  describeEachDatabase("stream", (db) => {
    const { pool: poolOf, isRunning, idOf, either } = usePools(db);
    const innerUrl = db.url.replace(db.host, INNER_HOST);
    afterEach(() => Promise.all(stops.splice(0).map((stop) => stop())));

    describe.each([
      ["an SSH tunnel", sshTunnel],
      ["a cloud connector", cloudConnector],
    ])("from %s", (_, open) => {
      /** `inner` is a fault proxy between the far end of the tunnel and the database. */
      async function tunnelled({ query = "", server = db, ...options } = {}) {
        const inner = await proxyTo(server);
        const { outer, stream } = await open(inner);
        return { inner, outer, pool: poolOf({ url: innerUrl + query, stream, ...options }) };
      }

      test.each([false, true])(
        "logs in, carries large values, and logs out (pipeline=%s)",
        async (pipeline) => {
          const { pool } = await tunnelled({ pipeline, maxSize: 3 });
          const results = await Promise.all(times(20, (n) => pool.query(`select ${n} as n`)));
          expect(results.map(({ rows }) => rows[0].n)).toEqual(times(20, (n) => n));
          const text = "Ж".repeat(1_500_000);
          expect((await pool.query(`select '${text}' as text`)).rows[0].text === text).toBe(true);
          let length = 0;
          await pool.withConnection(async (connection) => {
            for await (const row of connection.stream(rowsOf(db, 300, 30_000))) length += row.text.length;
          });
          expect(length).toBe(9_000_000);
          await pool.release();
          await until(async () => (await db.sessions()).length === 0);
        },
      );

      test("cancels a statement, and keeps its connection", async () => {
        const { pool } = await tunnelled({ maxSize: 1 });
        const id = await idOf(pool);
        const controller = new AbortController();
        const call = failure(pool.query(db.sleep(60), [], { signal: controller.signal }));
        await isRunning();
        controller.abort();
        await call;
        await isRunning(0);
        expect(await idOf(pool)).toBe(id);
      });

      test("replaces a connection that the server ends", async () => {
        const { pool } = await tunnelled({ maxSize: 1 });
        const id = await idOf(pool);
        await db.kill(id);
        await until(() => pool.getStats().size === 0);
        expect(await idOf(pool)).not.toBe(id);
      });

      test("fails a statement when the tunnel breaks", async () => {
        const { outer, pool } = await tunnelled();
        const call = failure(pool.query(db.sleep(60)));
        await isRunning();
        outer.resetAll();
        expect((await call).message).toMatch(/reset|closed|terminated|lost/i);
        await until(() => pool.getStats().size === 0);
      });

      test("spares a long statement, and ends one that is lost beyond the tunnel", async () => {
        const { inner, pool } = await tunnelled({ silenceCheck: 2 * silenceCheck });
        const call = failure(pool.query(db.sleep(60)));
        await outlivesQuestions(2);
        inner.swallow("'lost'");
        expect(await failure(pool.query("select 'lost'"))).toMatchObject(CLOSED);
        await isRunning();
        await pool.releaseForcibly();
        await call;
      });

      test("obeys socketTimeout, and releases, when the tunnel itself is silent", async () => {
        const { outer, pool } = await tunnelled({ query: `?socketTimeout=${either(1, 1000)}` });
        await pool.init(2);
        await using connection = await pool.getConnection();
        outer.blackHole();
        expect((await failure(connection.query("select 1"))).message).toMatch(/socketTimeout/);
        await connection.close();
        await pool.release();
      });

      test("speaks TLS inside it, and checks the certificate against the URL's host", async () => {
        const certificates = createCertificates(tempDir());
        const login = { user: db.user, password: db.password, database: db.database };
        const server = await db.startServer({ ...login, tls: { ...certificates.server, required: true } });
        const ca = readFileSync(certificates.ca, "utf8");
        const query = "?sslmode=verify-full";
        const { pool: wrongName } = await tunnelled({ server, query, ssl: { ca } });
        expect((await failure(wrongName.query("select 1"))).message).toContain(INNER_HOST);

        const { inner, pool } = await tunnelled({
          server,
          query,
          ssl: { ca, servername: "localhost" },
          silenceCheck: 400,
          maxSize: 1,
        });
        const id = await idOf(pool);
        expect((await pool.describeServer()).tls).toMatch(/^TLS/);
        expect((await failure(pool.query(db.sleep(60), [], { timeout: 100 }))).code).toBe("QUERY_TIMEOUT");
        expect(await idOf(pool)).toBe(id);
        await using connection = await pool.getConnection();
        inner.blackHole();
        expect(await failure(connection.query("select 1"))).toMatchObject(CLOSED);
        await server.stop();
      }, 60_000);
    });

    test("connects a socket that is not yet connected, as pg does, and takes prop.stream too", async () => {
      const stream = jest.fn(() => new net.Socket());
      expect((await poolOf({ prop: { stream } }).query("select 1")).rowCount).toBe(1);
      expect(stream.mock.calls).toEqual([[{ host: db.host, port: db.port }]]);
    });

    test("retries a function that fails, or gives a closed stream", async () => {
      const stream = jest
        .fn(() => net.connect(db.port, db.host))
        .mockRejectedValueOnce(new Error("the tunnel is down"))
        .mockImplementationOnce(() => new net.Socket().destroy());
      expect((await poolOf({ stream }).query("select 1")).rowCount).toBe(1);
    });

    test("closes a stream that comes after connectTimeout", async () => {
      let give;
      const stream = () => new Promise((resolve) => (give ??= resolve));
      const error = await failure(poolOf({ stream, connectTimeout: 50 }).getConnection(0));
      expect(error.message).toMatch(/no answer within 50 ms/);
      const late = new Duplex({ read() {} });
      give(late);
      await until(() => late.destroyed);
    });

    test("never puts two connections on one stream", async () => {
      const socket = net.connect(db.port, db.host);
      const pool = poolOf({ stream: () => socket });
      await using connection = await pool.getConnection();
      expect((await failure(pool.getConnection(0))).message).toMatch(/same stream twice/);
      expect((await connection.query("select 1")).rowCount).toBe(1);
    });

    test("refuses what is not a function, or gives no stream", async () => {
      expect(() => poolOf({ stream: new net.Socket() })).toThrow(/stream.*function/);
      expect((await failure(poolOf({ stream: ignore }).query("select 1"))).message).toMatch(/duplex stream/);
    });

    test("keeps no process alive", async () => {
      const child = runScript(`
        const stream = ({ host, port }) => require("node:net").connect(port, host);
        const pool = new (require("dbpool").ConnectionPool)({ ...${JSON.stringify(db.options())}, stream });
        pool.query(${JSON.stringify(db.sleep(0.2))}).then(() => console.log("done"));`);
      expect(await child.exited).toMatchObject({ code: 0, stdout: "done\n" });
    });
  });
});

test("Oracle refuses stream, with the reason", () => {
  const options = { url: "jdbc:oracle:thin:@//127.0.0.1:1/service", stream: () => new net.Socket() };
  expect(() => new ConnectionPool(options)).toThrow(/stream.*socket|socket.*stream/);
});
