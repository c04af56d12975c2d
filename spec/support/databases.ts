import { randomBytes } from "node:crypto";
import mysql from "mysql2/promise";
import pg from "pg";
import { isMysql57 as startsMysql57, startMariaDb } from "./mariadb-server";
import { describeOracle, oracleDialect } from "./oracle/describe-oracle";
import { startPostgres } from "./postgres-server";
import { until } from "./wait";

type Row = Record<string, unknown>;
type Login = { host: string; port: number; user: string; password: string; database: string };
type Session = { query(sql: string, params?: unknown[]): Promise<Row[]>; end(): Promise<void> };

/** A database and an ordinary login that owns it, both private to one `describe`. */
export interface TestDatabase extends Login {
  name: "postgres" | "mariadb" | "oracle";
  driver: "postgres" | "mysql" | "oracle";
  url: string;
  /** The URL by way of another port, such as a fault proxy's. */
  urlFor(port: number): string;
  /** Options for `new ConnectionPool`. */
  options<Extra extends object>(extra?: Extra): { url: string; user: string; password: string } & Extra;
  /** Turns each `?` into the database's placeholder. */
  sql(text: string): string;
  /** A statement that takes this long. */
  sleep(seconds: number): string;
  /** Selects the session's `id`. */
  sessionIdSql: string;
  /** Rows from one lasting superuser session in this database. `?` marks a parameter. */
  admin(sql: string, params?: unknown[]): Promise<Row[]>;
  /** The ids of the login's server sessions, in ascending order. */
  sessions(): Promise<number[]>;
  /** The statements that the login is running now. */
  running(): Promise<string[]>;
  /** Ends a session of the login, and waits until the server has let it go. */
  kill(id: number): Promise<void>;
  /** Changes the login's password on the server, and in `password` and `options()`. */
  setPassword(text: string): Promise<void>;
  /** A private server of the same kind. It is stopped after the `describe` at the latest. */
  startServer: typeof startPostgres;
}

const sharedServers = JSON.parse(process.env.DBPOOL_TEST_SERVERS!);

/** Whether the shared "mariadb" server is Oracle's MySQL. The specs then keep to what version 5.7 can do. */
export const isMysql57: boolean = sharedServers.mariadb?.isOraclesMysql ?? startsMysql57;

/** For a table of cases: those that MySQL 5.7 has no syntax for. */
export function notOnMysql57<Case>(...cases: Case[]): Case[] {
  return isMysql57 ? [] : cases;
}

/** On MariaDB or MySQL, a table whose column `seq` counts from 1. It needs an alias. */
export function sequence(count: number): string {
  if (!isMysql57) return `seq_1_to_${count}`;
  const rows = Array.from({ length: count }, (_, index) => `select ${index + 1} as seq`);
  return `(${rows.join(" union all ")})`;
}

function numbered(prefix: string) {
  return (text: string) => {
    let count = 0;
    return text.replaceAll("?", () => `${prefix}${++count}`);
  };
}

const postgres = {
  driver: "postgres" as const,
  scheme: "postgresql",
  start: startPostgres,
  sql: numbered("$"),
  sleep: (seconds: number) => `select pg_sleep(${seconds})`,
  sessionIdSql: "select pg_backend_pid() as id",
  sessionsSql: `select pid as id, case state when 'active' then query end as running from pg_stat_activity
    where usename = $1 and backend_type = 'client backend' order by pid`,
  create: (name: string) => [`create role ${name} login`, `create database ${name} owner ${name}`],
  // What the superuser creates is open to the login, as it is on MariaDB.
  share: (name: string) =>
    ["tables", "sequences", "schemas"].map(
      (kind) => `alter default privileges grant all on ${kind} to ${name}`,
    ),
  drop: (name: string) => [`drop database if exists ${name} with (force)`, `drop role if exists ${name}`],
  setPassword: (name: string, text: string) => `alter role ${name} password ${pg.escapeLiteral(text)}`,
  kill: (id: number) => `select pg_terminate_backend(${id})`,
  async connect(login: Login): Promise<Session> {
    const client = new pg.Client({ ...login, ssl: false }).on("error", () => {});
    await client.connect();
    return {
      query: async (sql, params) => [await client.query(sql, params)].flat().at(-1)!.rows,
      end: () => client.end(),
    };
  },
};

const mariadb = {
  driver: "mysql" as const,
  scheme: "mariadb",
  start: startMariaDb,
  sql: (text: string) => text,
  sleep: (seconds: number) => `select sleep(${seconds})`,
  sessionIdSql: "select connection_id() as id",
  // MySQL 5.7 can go on listing a session that was killed just as it went idle, though its socket is closed.
  sessionsSql: `select id, info as running from information_schema.processlist where user = ?
    ${isMysql57 ? "and not (command = 'Killed' and info is null)" : ""} order by id`,
  create: (name: string) => [
    `create database ${name}`,
    `create user ${name}`,
    `grant all on ${name}.* to ${name}`,
  ],
  share: () => [],
  drop: (name: string) => [
    ...(isMysql57 ? [] : [`kill user ${name}`]),
    `drop user if exists ${name}`,
    `drop database if exists ${name}`,
  ],
  setPassword: (name: string, text: string) => `alter user ${name} identified by ${mysql.escape(text)}`,
  kill: (id: number) => `kill connection ${id}`,
  async connect(login: Login): Promise<Session> {
    const connection = await mysql.createConnection({ ...login, multipleStatements: true });
    connection.on("error", () => {});
    return {
      query: async (sql, params) => (await connection.query(sql, params))[0] as Row[],
      end: () => connection.end(),
    };
  },
};

/** A session that opens at its first use and runs one statement at a time. */
function lazySession(open: () => Promise<Session>): Session {
  let session: Promise<Session> | undefined;
  let last: Promise<unknown> = Promise.resolve();
  return {
    query(sql, params) {
      const rows = last.then(async () => (await (session ??= open())).query(sql, params));
      last = rows.catch(() => {});
      return rows;
    },
    end: async () => (await session)?.end(),
  };
}

async function runAll(session: Session, statements: string[]) {
  for (const sql of statements) await session.query(sql);
}

/** Runs `define` as a `describe` on one database. The fields of `db` can be read at once. */
export function describeDatabase(
  name: "postgres" | "mariadb",
  title: string,
  define: (db: TestDatabase) => void,
) {
  const kind = { postgres, mariadb }[name];
  (sharedServers[name] ? describe : describe.skip)(`${title} (${name})`, () => {
    const { host, port, user, password, database } = sharedServers[name] ?? {};
    const superuser = { host, port, user, password, database };
    const own = `spec_${randomBytes(6).toString("hex")}`;
    // Apart from `admin`, which a spec may leave waiting for a lock or inside a transaction.
    const control = lazySession(() => kind.connect(superuser));
    const admin = lazySession(async () => {
      const session = await kind.connect({ ...superuser, database: own });
      await runAll(session, kind.share(own));
      return session;
    });
    const servers: ReturnType<typeof startPostgres>[] = [];
    const urlFor = (port: number) => `jdbc:${kind.scheme}://${host}:${port}/${own}`;
    const activity = () => control.query(kind.sessionsSql, [own]);

    const db: TestDatabase = {
      name,
      driver: kind.driver,
      host,
      port,
      user: own,
      password: randomBytes(12).toString("hex"),
      database: own,
      url: urlFor(port),
      urlFor,
      options: (extra) => ({ url: db.url, user: db.user, password: db.password, ...extra! }),
      sql: kind.sql,
      sleep: kind.sleep,
      sessionIdSql: kind.sessionIdSql,
      admin: (sql, params) => admin.query(params ? kind.sql(sql) : sql, params),
      sessions: async () => (await activity()).map((row) => Number(row.id)),
      running: async () => (await activity()).flatMap((row) => (row.running ? [String(row.running)] : [])),
      async kill(id) {
        const gone = async () => !(await db.sessions()).includes(Number(id));
        if (await gone()) return;
        await control.query(kind.kill(id)).catch(async (error) => {
          if (!(await gone())) throw error;
        });
        await until(gone, `session ${id} to end`);
      },
      async setPassword(text) {
        await control.query(kind.setPassword(own, text));
        db.password = text;
      },
      startServer(options) {
        const server = kind.start(options);
        servers.push(server);
        return server;
      },
    };

    beforeAll(() => runAll(control, [...kind.create(own), kind.setPassword(own, db.password)]));
    define(db);
    // Declared last, so that it runs after the spec's own hooks.
    afterAll(async () => {
      try {
        await Promise.allSettled(servers.map(async (server) => (await server).stop()));
        await admin.end();
        await runAll(control, kind.drop(own));
      } finally {
        await control.end();
      }
    });
  });
}

/**
 * Runs `define` on PostgreSQL and on MariaDB. With `oracle`, it also runs on the Oracle stand-in, and on the
 * database that DBPOOL_TEST_ORACLE_URL, _USER and _PASSWORD name, if any, where `db` has no address or admin functions.
 */
export function describeEachDatabase(
  title: string,
  define: (db: TestDatabase) => void,
  { oracle = false } = {},
) {
  describeDatabase("postgres", title, define);
  describeDatabase("mariadb", title, define);
  if (oracle) describeOracle(title, define);

  const {
    DBPOOL_TEST_ORACLE_URL: url,
    DBPOOL_TEST_ORACLE_USER: user = "",
    DBPOOL_TEST_ORACLE_PASSWORD: password = "",
  } = process.env;
  if (!oracle || !url) return;
  const db: Partial<TestDatabase> = {
    ...oracleDialect,
    url,
    user,
    password,
    options: (extra) => ({ url, user, password, ...extra! }),
  };
  describe(`${title} (oracle)`, () => define(db as TestDatabase));
}
