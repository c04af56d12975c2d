import { tracingChannel } from "node:diagnostics_channel";
import { createPool } from "mysql2";
import pg from "pg";
import { asMysql2Pool } from "../../lib/adapters/mysql2";
import { asPgPool } from "../../lib/adapters/pg";
import { describeDatabase, describeEachDatabase } from "../support/databases";
import { until } from "../support/wait";
import { calledBack, fixtures } from "./support";

const loginOf = ({ host, port, user, password, database }) => ({ host, port, user, password, database });

describeEachDatabase("an adapter beside the driver's pool", (db) => {
  const { open } = fixtures(db);
  const isPostgres = db.driver === "postgres";
  const ownPool = () =>
    isPostgres ? new pg.Pool(loginOf(db)).on("error", () => {}) : createPool(loginOf(db));
  const adapter = () => (isPostgres ? asPgPool(open()) : asMysql2Pool(open()));

  async function sessionOf(pool) {
    const [, result] = await calledBack((done) => pool.query(db.sessionIdSql, done));
    return (result.rows ?? result)[0].id;
  }

  it.each(["idle", "borrowed"])(
    "tells a connect listener's listeners when the %s session dies",
    async (state) => {
      const hear = async (pool) => {
        const heard: string[] = [];
        pool.on(isPostgres ? "connect" : "connection", (client) => {
          client.on("error", (error) => heard.push(`error ${error.code}`));
          client.on("end", () => heard.push("end"));
        });
        await sessionOf(pool);
        const id = await sessionOf(pool);
        const borrow = (done) => (isPostgres ? pool.connect(done) : pool.getConnection(done));
        const [, client] = state === "borrowed" ? await calledBack(borrow) : [];
        await db.kill(id);
        await until(() => heard.length >= 2 && heard.includes("end"), "the error and the end");
        client?.release();
        await calledBack((done) => pool.end(done));
        // pg reports the closed socket as a second error, with no code.
        return heard.filter((event) => event !== "error undefined").sort();
      };
      expect(await hear(adapter())).toEqual(await hear(ownPool()));
    },
  );

  it("passes the same value for no error to each callback", async () => {
    const errorsOf = async (pool) => {
      const [queried] = await calledBack((done) => pool.query("select 1", done));
      const [borrowed, client] = await calledBack((done) =>
        isPostgres ? pool.connect(done) : pool.getConnection(done),
      );
      const [onClient] = await calledBack((done) => client.query("select 1", done));
      client.release();
      const [ended] = await calledBack((done) => pool.end(done));
      return { queried, borrowed, onClient, ended };
    };
    expect(await errorsOf(adapter())).toStrictEqual(await errorsOf(ownPool()));
  });

  it("resolves a second end(), as the table of differences says", async () => {
    const pool = adapter();
    for (let i = 0; i < 2; i++) expect(await calledBack((done) => pool.end(done))).toEqual([undefined]);
  });
});

describeDatabase("postgres", "asPgPool", (db) => {
  const { open } = fixtures(db);

  function openWatched() {
    const pool = open();
    const warn = jest.fn();
    pool.setLog({ debug() {}, info() {}, warn, error: warn });
    return { adapter: asPgPool(pool), warn };
  }

  it("gives no warning for a LISTEN on a borrowed client that hears notifications", async () => {
    const { adapter, warn } = openWatched();
    const client = await adapter.connect();
    await client.query("listen news");
    const heard = calledBack((done) => client.on("notification", done));
    await db.admin("notify news, 'hello'");
    expect(await heard).toMatchObject([{ payload: "hello" }]);
    client.release();
    await adapter.query("select 1");
    expect(warn).not.toHaveBeenCalled();
  });

  it("gives no warning for a lock that a borrowed client holds for a while", async () => {
    const { adapter, warn } = openWatched();
    const client = await adapter.connect();
    await client.query("select pg_advisory_lock(1)");
    await db.running();
    client.release();
    await adapter.query("select 1");
    expect(warn).not.toHaveBeenCalled();
  });

  it("points a LISTEN in a connect listener to pool.listen", async () => {
    const { adapter, warn } = openWatched();
    adapter.on("connect", (client) => void client.on("notification", () => {}).query("listen news"));
    for (let i = 0; i < 2; i++) await adapter.query("select 1");
    expect(warn.mock.calls).toEqual([[expect.stringContaining("pool.listen")]]);
  });
});

describeDatabase("mariadb", "asMysql2Pool", (db) => {
  const { open } = fixtures(db);

  it("publishes on mysql2's tracing channels for statements, and on dbpool's for borrows", async () => {
    const adapter = asMysql2Pool(open()).promise();
    await adapter.query("select 0");
    const heard: string[] = [];
    const stops = ["mysql2:query", "mysql2:execute", "mysql2:pool:connect", "dbpool:borrow"].map((name) => {
      const subscribers = { start: () => void heard.push(name) } as never;
      tracingChannel(name).subscribe(subscribers);
      return () => tracingChannel(name).unsubscribe(subscribers);
    });
    await adapter.query("select 1");
    await adapter.execute("select 2");
    stops.forEach((stop) => stop());
    expect(heard).toEqual(["dbpool:borrow", "mysql2:query", "dbpool:borrow", "mysql2:execute"]);
  });
});
