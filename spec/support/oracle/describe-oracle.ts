import type { TestDatabase } from "../databases";
import { until } from "../wait";
import { OracleStandIn } from "./stand-in";
import type { Value } from "./values";

/** How Oracle spells what the shared specs need, on the stand-in and on a real server. */
export const oracleDialect = {
  name: "oracle",
  driver: "oracle",
  sql(text: string) {
    let count = 0;
    return text.replaceAll("?", () => `:${++count}`);
  },
  sleep: (seconds: number) => `begin dbms_session.sleep(${seconds}); end;`,
  sessionIdSql: `select to_number(sys_context('userenv', 'sid')) as "id" from dual`,
} as const;

let versionInUse = "oracledb";

/** Jest keeps the first mock of a module, so this one passes each use on to the version whose specs are running. */
export const oracledb = new Proxy({} as Record<string, never>, {
  get: (_, name) => jest.requireActual(versionInUse)[name],
  set: (_, name, value) => Reflect.set(jest.requireActual(versionInUse), name, value),
});

/** Runs the specs with the oldest version in the peer range as `oracledb`, and with the newest. */
export function describeEachVersion(title: string, define: (moduleName: string) => void) {
  describe.each(["oracledb-oldest", "oracledb"])(`${title} (%s)`, (moduleName) => {
    beforeAll(() => {
      versionInUse = moduleName;
      jest.doMock("oracledb", () => oracledb);
    });
    define(moduleName);
  });
}

function databaseOn(standIn: OracleStandIn): TestDatabase {
  const loggedIn = () => standIn.sessions.filter(({ isOpen, login }) => isOpen && login);
  const db: Omit<TestDatabase, "startServer"> = {
    ...oracleDialect,
    host: standIn.host,
    user: "scott",
    database: standIn.service,
    get port() {
      return standIn.port;
    },
    get password() {
      return standIn.password;
    },
    get url() {
      return db.urlFor(standIn.port);
    },
    urlFor: (port) => `jdbc:oracle:thin:@//${standIn.host}:${port}/${standIn.service}`,
    options: (extra) => ({ url: db.url, user: db.user, password: db.password, ...extra! }),
    // The shared specs expect column names in small letters.
    admin: async (sql, params) =>
      standIn
        .run(db.sql(sql), params as Value[])
        .map((row) =>
          Object.fromEntries(Object.entries(row).map(([name, value]) => [name.toLowerCase(), value])),
        ),
    sessions: async () => loggedIn().map(({ id }) => id),
    running: async () => loggedIn().flatMap(({ running }) => running ?? []),
    async kill(id) {
      const { socket } = standIn.sessions.find((session) => session.id === id)!;
      await until(() => socket.destroy().closed);
    },
    setPassword: async (text) => void (standIn.password = text),
  };
  return db as TestDatabase;
}

/**
 * Runs `define` on a stand-in of its own, with each version of `oracledb`. Tables last for the `describe`, and
 * sessions, scripts and the server's settings for one test. `db.url` and `db.port` are known once the tests run.
 */
export function describeOracle(
  title: string,
  define: (db: TestDatabase, standIn: OracleStandIn, moduleName: string) => void,
) {
  describeEachVersion(title, (moduleName) => {
    const standIn = new OracleStandIn();
    const { openCursors, role, password } = standIn;
    beforeAll(() => standIn.start());
    define(databaseOn(standIn), standIn, moduleName);
    // Declared last, so that these run after the spec's own hooks.
    afterEach(() => {
      for (const { socket } of standIn.sessions.splice(0)) socket.destroy();
      standIn.scripts.clear();
      Object.assign(standIn, { openCursors, role, password });
      expect(standIn.faults.splice(0)).toEqual([]);
    });
    afterAll(() => standIn.stop());
  });
}
