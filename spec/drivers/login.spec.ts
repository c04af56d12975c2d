import { execFileSync } from "node:child_process";
import dns from "node:dns";
import { getEventListeners } from "node:events";
import { existsSync, copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { dirname, join } from "node:path";
import { inspect } from "node:util";
import * as mysqlLogin from "../../lib/drivers/mysql/login/login";
import { parseMysqlUrl } from "../../lib/drivers/mysql/url/url";
import * as postgresLogin from "../../lib/drivers/postgres/login";
import { parsePostgresUrl } from "../../lib/drivers/postgres/url";
import { createCertificates } from "../support/certificates";
import { projectRoot, runScript } from "../support/child";
import { describeEachDatabase } from "../support/databases";
import { describeWith } from "../support/describe-with";
import { startFaultProxy } from "../support/fault-proxy";
import { tempDir } from "../support/temp";
import { requireTool } from "../support/tools";
import { until } from "../support/wait";

const cleanUp: (() => unknown)[] = [];

beforeEach(() => {
  // Every name leads to the spec's own servers, and no name server is asked.
  jest.spyOn(dns, "lookup").mockImplementation(((_name, options, callback) => {
    const address = { address: "127.0.0.1", family: 4 };
    process.nextTick(callback ?? options, null, ...(options.all ? [[address]] : Object.values(address)));
  }) as never);
});

afterEach(async () => {
  for (const step of cleanUp.splice(0)) await step();
  jest.restoreAllMocks();
});

function toolsFor(db) {
  const isPostgres = db.name === "postgres";
  const { isRefusedLogin } = isPostgres ? postgresLogin : mysqlLogin;
  const scheme = isPostgres ? "jdbc:postgresql" : "jdbc:mysql";

  async function login(server, query = "", { properties = {}, url = "", ...request } = {}) {
    url ||= `${scheme}://${server.host}:${server.port}/${server.database}?${query}`;
    const target = (isPostgres ? parsePostgresUrl : parseMysqlUrl)(url, properties, {
      directory: "/",
      warn() {},
    });
    const raw = await (isPostgres ? postgresLogin.loginPostgres : mysqlLogin.loginMysql)({
      target,
      host: target.hosts[0],
      credentials: async () => ({ user: server.user, password: server.password }),
      signal: new AbortController().signal,
      cacheSize: 4,
      pipeline: false,
      onLost() {},
      ...request,
    });
    const stream = isPostgres ? raw.connection.stream : raw.stream;
    cleanUp.push(() => stream.destroy());
    const row = async (sql) =>
      (isPostgres ? (await raw.query(sql)).rows : (await raw.promise().query(sql))[0])[0];
    return { raw, stream, row };
  }

  /** What the server says of the session, or how the login failed. */
  async function outcome(...args: Parameters<typeof login>) {
    try {
      const { row } = await login(...args);
      const secure = isPostgres
        ? (await row("select ssl from pg_stat_ssl where pid = pg_backend_pid()")).ssl
        : (await row("show session status like 'Ssl_version'")).Value;
      return secure ? "tls" : "plain";
    } catch (error) {
      return isRefusedLogin(error) ? "refused" : `failed: ${error.code ?? error.message}`;
    }
  }

  async function proxyTo(server) {
    const proxy = await startFaultProxy(server);
    cleanUp.push(() => proxy.stop());
    return { proxy, relayed: { ...server, port: proxy.port } };
  }

  return { isPostgres, isRefusedLogin, scheme, login, outcome, proxyTo };
}

describeEachDatabase("a login", (db) => {
  const { isPostgres, isRefusedLogin, scheme, login, outcome, proxyTo } = toolsFor(db);

  it.each([
    ["disable", "plain"],
    ["allow", "plain"],
    ["prefer", "plain"],
    ["require", "refused"],
    ["verify-ca", "refused"],
    ["verify-full", "refused"],
  ])("with sslmode=%s to a server without TLS is %s, after one connect", async (mode, expected) => {
    const { proxy, relayed } = await proxyTo(db);
    expect(await outcome(relayed, `sslmode=${mode}`)).toBe(expected);
    expect(proxy.counts.accepted).toBe(1);
    await until(() => proxy.counts.open === (expected === "plain" ? 1 : 0));
  });

  it.each([
    ["a wrong password", { password: "wrong" }],
    ["no password", { password: undefined }],
    ["an unknown user", { user: "nobody_here" }],
    ["an unknown database", { database: "nowhere" }],
  ])("with %s is refused, and leaves no socket", async (_what, change) => {
    const { proxy, relayed } = await proxyTo(db);
    expect(await outcome({ ...relayed, ...change })).toBe("refused");
    await until(() => proxy.counts.open === 0);
    expect(proxy.counts.accepted).toBe(1);
  });

  it("reports the wrong password, not the missing TLS, under allow", async () => {
    await expect(login({ ...db, password: "wrong" }, "sslmode=allow")).rejects.toThrow(/password/);
  });

  it("is not refused for good by a server that is down or full", async () => {
    const { proxy, relayed } = await proxyTo(db);
    proxy.refuse();
    expect(await outcome(relayed)).toBe("failed: ECONNREFUSED");

    const limit = (most) =>
      db.admin(
        `alter user ${db.user} with ${isPostgres ? `connection limit ${most || -1}` : `max_user_connections ${most}`}`,
      );
    await until(async () => (await db.sessions()).length === 0);
    await limit(1);
    cleanUp.push(() => limit(0));
    await login(db);
    expect(await outcome(db)).toBe(`failed: ${isPostgres ? "53300" : "ER_USER_LIMIT_REACHED"}`);
  });

  it.each(["disable", "prefer", "verify-full"])(
    "ends at once when a stalled %s login is aborted",
    async (mode) => {
      const { proxy, relayed } = await proxyTo(db);
      proxy.stall();
      const controller = new AbortController();
      const pending = login(relayed, `sslmode=${mode}`, { signal: controller.signal });
      await until(() => proxy.counts.stalled === 1);
      controller.abort("too late");
      await expect(pending).rejects.toBe("too late");
      await until(() => proxy.counts.open === 0);
      expect(proxy.counts.accepted).toBe(1);
    },
  );

  it("opens no socket when it is aborted before it has credentials", async () => {
    const connect = jest.spyOn(Socket.prototype, "connect");
    const controller = new AbortController();
    const pending = login(db, "", { signal: controller.signal, credentials: () => new Promise(() => {}) });
    controller.abort("too late");
    await expect(pending).rejects.toBe("too late");
    await expect(login(db, "", { signal: controller.signal })).rejects.toBe("too late");
    expect(connect).not.toHaveBeenCalled();
  });

  it("lets go of the signal, and survives being killed with no listener", async () => {
    const controller = new AbortController();
    const { row, stream } = await login(db, "", { signal: controller.signal });
    expect(getEventListeners(controller.signal, "abort")).toEqual([]);
    controller.abort();
    await db.kill((await row(db.sessionIdSql)).id);
    await until(() => stream.destroyed);
  });

  it("turns TCP keepalive on, unless told not to", async () => {
    const setKeepAlive = jest.spyOn(Socket.prototype, "setKeepAlive");
    await login(db, "tcpKeepAlive=false");
    expect(setKeepAlive).not.toHaveBeenCalledWith(true, expect.anything());
    await login(db);
    expect(setKeepAlive).toHaveBeenCalledWith(true, 30_000);
  });

  it("takes an odd password from the pool and from the URL, and hides it", async () => {
    const password = "p#%?@/:=\\ é世z";
    await db.setPassword(password);
    const { raw } = await login(db);
    expect(inspect(raw, { depth: 6 })).not.toContain("é世z");
    const place = `${db.host}:${db.port}/${db.database}`;
    for (const text of [password, encodeURIComponent(password)]) {
      for (const rest of [`${db.user}:${text}@${place}`, `${place}?user=${db.user}&password=${text}`]) {
        expect(await outcome({}, "", { url: `${scheme}://${rest}` })).toBe("plain");
      }
    }
  });

  if (isPostgres) {
    it("applies the URL's session parameters, which outlast a reset", async () => {
      const query =
        "ApplicationName=my+app&currentSchema=%22a%20b%22,c&options=-c%20work_mem=5MB&statement_timeout=9000";
      const { row } = await login(db, query);
      await row("discard all");
      const names = ["application_name", "search_path", "work_mem", "statement_timeout"];
      const { list } = await row(
        `select array[${names.map((name) => `current_setting('${name}')`)}] as list`,
      );
      expect(list).toEqual(["my app", '"a b",c', "5MB", "9s"]);
      expect(await outcome(db, "options=-c%20no_such_setting=1")).toBe("refused");
    });

    it("takes the user's name for the database, and nothing from PG* variables or a password file", async () => {
      const file = join(tempDir(), "pgpass");
      writeFileSync(file, `*:*:*:*:${db.password.replace(/[\\:]/g, "\\$&")}\n`, { mode: 0o600 });
      jest.replaceProperty(process, "env", {
        ...process.env,
        PGDATABASE: "nowhere",
        PGUSER: db.user,
        PGPASSWORD: db.password,
        PGPASSFILE: file,
        PGAPPNAME: "from env",
        PGOPTIONS: "-c search_path=from_env",
        PGREPLICATION: "true",
        PGSSLMODE: "require",
        PGSSLNEGOTIATION: "direct",
      });
      const { row } = await login({ ...db, database: "" }, "sslmode=disable");
      expect(
        await row(
          "select current_database() db, current_setting('application_name') app, current_schema() as schema",
        ),
      ).toEqual({ db: db.user, app: "", schema: "public" });
      await expect(login({ ...db, password: "" })).rejects.toThrow("the pool has none");
      expect(await outcome({ ...db, user: undefined })).toBe("refused");
    });

    it("is refused without the CONNECT privilege, or without channel binding when that is required", async () => {
      expect(await outcome(db, "channel_binding=require")).toBe("refused");
      await db.admin(`revoke connect on database ${db.database} from public, ${db.user}`);
      cleanUp.push(() => db.admin(`grant connect on database ${db.database} to ${db.user}`));
      expect(await outcome(db)).toBe("refused");
    });

    it("is not refused for good by a server that is starting up", () => {
      expect(isRefusedLogin({ code: "57P03" })).toBe(false);
    });
  } else {
    it("hands mysql2 only options that it knows", async () => {
      const printed = jest.spyOn(console, "error");
      const query =
        "serverTimezone=UTC&sessionVariables=wait_timeout=9&enabledTLSProtocols=TLSv1.3&colour=red&allowMultiQueries=true";
      const { raw } = await login(db, query);
      expect(raw.config).toMatchObject({
        timezone: "Z",
        multipleStatements: true,
        maxPreparedStatements: 12,
        pipelining: 0,
      });
      expect((await login(db, "", { pipeline: true })).raw.config.pipelining).toBe(64);
      expect(printed).not.toHaveBeenCalled();
    });

    it.each([
      ["characterEncoding=UTF-8", "utf8mb4"],
      ["characterEncoding=GBK", "gbk"],
      ["characterEncoding=euckr", "euckr"],
      ["connectionCollation=latin1_bin", "latin1"],
    ])("with %s talks %s", async (query, charset) => {
      expect(await (await login(db, query)).row("select @@character_set_client as charset")).toEqual({
        charset,
      });
    });

    it("is refused with a collation that does not exist, or a database of someone else's", async () => {
      expect(await outcome(db, "connectionCollation=utf8mb4_martian_ci")).toBe("refused");
      expect(await outcome({ ...db, database: "mysql" })).toBe("refused");
    });
  }
});

describeWith("openssl")("with certificates", () => {
  let dir, files;
  beforeAll(() => void (files = createCertificates((dir = tempDir()))));

  function convert(name, ...args) {
    execFileSync(requireTool("openssl"), [...args, "-out", join(dir, name)], { stdio: "pipe" });
    return join(dir, name);
  }

  describeEachDatabase("a login", (db) => {
    const { isPostgres, scheme, login, outcome, proxyTo } = toolsFor(db);
    // `misnamed` has a certificate for other.invalid, and takes TLS only. `mutual` wants a client certificate.
    let server, misnamed, mutual;
    beforeAll(async () => {
      [server, misnamed, mutual] = await Promise.all([
        db.startServer({ tls: files.server }),
        db.startServer({ tls: { ...files.otherName, required: true } }),
        db.startServer({ tls: { ...files.server, requireClientCert: true } }),
      ]);
    }, 120_000);

    it.each([
      ["disable", "plain", "plain", "refused"],
      ["allow", "plain", "plain", "tls"],
      ["prefer", "tls", "tls", "tls"],
      ["require", "tls", "tls", "tls"],
      ["verify-ca", "tls", "refused", "tls"],
      ["verify-full", "tls", "refused", "refused"],
    ])(
      "with sslmode=%s is %s by the right CA, %s by a wrong one and %s by a wrong name",
      async (mode, ...expected) => {
        for (const host of ["127.0.0.1", "localhost"]) {
          expect([
            await outcome({ ...server, host }, `sslmode=${mode}&sslrootcert=${files.ca}`),
            await outcome({ ...server, host }, `sslmode=${mode}&sslrootcert=${files.wrongCa}`),
            await outcome({ ...misnamed, host }, `sslmode=${mode}&sslrootcert=${files.ca}`),
          ]).toEqual(expected);
        }
      },
    );

    it("verifies the very name or address that the URL gives", async () => {
      const query = `sslmode=verify-full&sslrootcert=${files.ca}`;
      expect(await outcome({ ...misnamed, host: "other.invalid" }, query)).toBe("tls");
      await expect(login(misnamed, query)).rejects.toMatchObject({
        code: "ERR_TLS_CERT_ALTNAME_INVALID",
        host: "127.0.0.1",
      });
    });

    it("makes no second attempt after a failed verification, and leaves no socket", async () => {
      const { proxy, relayed } = await proxyTo(server);
      expect(await outcome(relayed, "sslmode=verify-ca")).toBe("refused");
      await until(() => proxy.counts.open === 0);
      expect(proxy.counts.accepted).toBe(1);
    });

    it("asks for credentials once when it falls back, and reports the attempt that tells more", async () => {
      const credentials = jest.fn(async () => ({ user: misnamed.user, password: "wrong" }));
      await expect(login(misnamed, "sslmode=allow", { credentials })).rejects.toThrow(/password/);
      expect(credentials).toHaveBeenCalledTimes(1);
    });

    it("falls back from a failed handshake under prefer only", async () => {
      // The server's certificate has an elliptic-curve key, so it can agree to none of these.
      const properties = { ssl: { rejectUnauthorized: false, maxVersion: "TLSv1.2", ciphers: "aRSA" } };
      expect(await outcome(server, "", { properties })).toBe("refused");
      const target = { hosts: [], database: server.database, tls: { mode: "prefer" }, options: properties };
      expect(await outcome(server, "", { target })).toBe("plain");
    });

    it("is not refused for good when the socket breaks in the handshake, and can be aborted there", async () => {
      const { proxy, relayed } = await proxyTo(server);
      const clientHello = "\x16\x03\x01";
      proxy.dropReplyTo(clientHello);
      expect(await outcome(relayed, "sslmode=prefer")).toBe("failed: ECONNRESET");

      proxy.swallow(clientHello);
      const connect = jest.spyOn(require("node:tls"), "connect");
      const controller = new AbortController();
      const pending = login(relayed, "sslmode=prefer", { signal: controller.signal });
      await until(() => connect.mock.calls.length === 1);
      controller.abort("too late");
      await expect(pending).rejects.toBe("too late");
      await until(() => proxy.counts.open === 0);
      expect(proxy.counts.accepted).toBe(2);
    });

    it("reads the CA at each login, as PEM or DER, and names a file that is of no use", async () => {
      const file = join(tempDir(), "ca");
      const query = `sslmode=verify-full&sslrootcert=${file}`;
      await expect(login(server, query)).rejects.toThrow(/CA file .*ENOENT/);
      expect(await outcome(server, query)).toBe("refused");
      writeFileSync(file, "nothing");
      await expect(login(server, query)).rejects.toThrow("holds no PEM or DER certificate");
      copyFileSync(convert("ca.der", "x509", "-in", files.ca, "-outform", "DER"), file);
      expect(await outcome(server, query)).toBe("tls");
      writeFileSync(file, readFileSync(files.wrongCa, "utf8") + readFileSync(files.ca, "utf8"));
      expect(await outcome(server, query)).toBe("tls");
      copyFileSync(files.wrongCa, file);
      expect(await outcome(server, query)).toBe("refused");
    });

    it("presents a client certificate in any of the usual formats", async () => {
      const { cert, key } = files.client;
      const pkcs8 = ["pkcs8", "-topk8", "-in", key];
      const locked = ["-passout", "pass:open-sesame"];
      const both = join(dir, "both.pem");
      writeFileSync(both, readFileSync(key, "utf8") + readFileSync(cert, "utf8"));
      const certDer = convert("cert.der", "x509", "-in", cert, "-outform", "DER");
      const lockedForms = [
        `sslcert=${cert}&sslkey=${convert("locked.pem", ...pkcs8, ...locked)}`,
        `sslcert=${cert}&sslkey=${convert("locked.pk8", ...pkcs8, ...locked, "-outform", "DER")}`,
        `sslkey=${convert("client.p12", "pkcs12", "-export", "-in", cert, "-inkey", key, ...locked)}`,
      ];
      const base = `sslmode=verify-full&sslrootcert=${files.ca}`;
      for (const form of [
        `sslcert=${cert}&sslkey=${key}`,
        `sslcert=${both}`,
        `sslkey=${both}`,
        `sslcert=${certDer}&sslkey=${convert("key.pk8", ...pkcs8, "-nocrypt", "-outform", "DER")}`,
        ...lockedForms.map((form) => `${form}&sslpassword=open-sesame`),
      ]) {
        expect([form, await outcome(mutual, `${base}&${form}`)]).toEqual([form, "tls"]);
      }
      for (const form of [
        "",
        `sslkey=${key}`,
        `sslcert=${cert}`,
        `sslcert=${cert}&sslkey=${files.server.key}`,
        ...lockedForms,
        ...lockedForms.map((form) => `${form}&sslpassword=wrong`),
      ]) {
        expect([form, await outcome(mutual, `${base}&${form}`)]).toEqual([form, "refused"]);
      }
      await expect(login(mutual, `${base}&sslcert=${cert}`)).rejects.toThrow("without its key (sslkey)");
    });

    it("takes a frozen ssl object from code, and hides its key", async () => {
      const [ca, cert, key] = [files.ca, files.client.cert, files.client.key].map((file) =>
        readFileSync(file, "utf8"),
      );
      const { raw } = await login(mutual, "", { properties: { ssl: Object.freeze({ ca, cert, key }) } });
      expect(inspect(raw, { depth: 8 })).not.toContain("PRIVATE KEY");
      const checkServerIdentity = () => new Error("not the pinned key");
      await expect(login(server, "", { properties: { ssl: { ca, checkServerIdentity } } })).rejects.toThrow(
        "pinned",
      );
      const ssl = { ca, servername: "other.invalid" };
      expect(await outcome(misnamed, "sslmode=verify-full", { properties: { ssl } })).toBe("tls");
    });

    it("goes through a Unix socket, in the clear unless TLS is required", async () => {
      const path = isPostgres ? dirname(server.socketPath) : server.socketPath;
      const local = { ...server, host: encodeURIComponent(path) };
      expect(await outcome(local)).toBe("plain");
      expect(await outcome(local, "sslmode=require")).toBe(isPostgres ? "refused" : "tls");
    });

    if (isPostgres) {
      it("binds the channel and negotiates directly when asked to", async () => {
        expect(await outcome(server, "sslmode=require&channel_binding=require&sslnegotiation=direct")).toBe(
          "tls",
        );
      });

      it("falls back under prefer when the server admits plain connections only", async () => {
        const rules = join(server.dataDir, "pg_hba.conf");
        const before = readFileSync(rules, "utf8");
        const load = async (text, expected) => {
          writeFileSync(rules, text);
          await server.query("select pg_reload_conf()");
          await until(async () => (await outcome(server, "sslmode=require")) === expected);
        };
        cleanUp.push(() => load(before, "tls"));
        await load(before.replace(/^host /m, "hostnossl "), "refused");
        expect(await outcome(server, "sslmode=prefer")).toBe("plain");
      });
    } else {
      it("keeps to the listed TLS versions, compresses over TLS, and knows mysql2's CA profile", async () => {
        const { row } = await login(server, "enabledTLSProtocols=TLSv1.2&useCompression=true");
        expect((await row("show session status like 'Ssl_version'")).Value).toBe("TLSv1.2");
        expect((await row("show session status like 'Compression'")).Value).toBe("ON");
        expect(await outcome(server, "ssl=Amazon+RDS")).toBe("refused");
      });
    }

    it("loads its driver only to log in, and keeps no process alive", async () => {
      const [folder, name] = isPostgres ? ["postgres", "Postgres"] : ["mysql", "Mysql"];
      const module = (file) => {
        const paths = [file, join(file, file)].map((path) =>
          join(projectRoot, "dist/drivers", folder, `${path}.js`),
        );
        return JSON.stringify(paths.find(existsSync));
      };
      const { stdout, stderr, code } = await runScript(`
        const { parse${name}Url: parse } = require(${module("url")});
        const { login${name}: login } = require(${module("login")});
        const targets = ["disable", "require"].map((mode) =>
          parse("${scheme}://${server.host}:${server.port}/${server.database}?sslmode=" + mode, {}, {}));
        console.log(Object.keys(require.cache).filter((file) => /node_modules.(pg|mysql2)/.test(file)).length);
        const pending = setInterval(() => {}, 1000);
        const credentials = async () => (${JSON.stringify({ user: server.user, password: server.password })});
        const { signal } = new AbortController();
        Promise.all(targets.map((target) => login({ target, host: target.hosts[0], credentials, signal, cacheSize: 1 })))
          .then((all) => { console.log(all.length); clearInterval(pending); });
      `).exited;
      expect({ stdout, stderr, code }).toEqual({ stdout: "0\n2\n", stderr: "", code: 0 });
    });
  });
});
