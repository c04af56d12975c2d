import { ConnectionPool } from "../../lib";
import { startPostgres, startPostgresReplica } from "../support/postgres-server";
import { until } from "../support/wait";

describe("a PostgreSQL standby", () => {
  let primary, standby;
  const poolOn = ({ host, port, user, password, database }, options = {}) => {
    const pool = new ConnectionPool({
      url: `postgres://${host}:${port}/${database}`,
      user,
      password,
      ...options,
    });
    pool.setLog({ debug() {}, info() {}, warn() {}, error() {} });
    return pool;
  };

  beforeAll(async () => {
    primary = await startPostgres();
    await primary.query("create table entries (n int)");
    standby = await startPostgresReplica(primary);
    await standby.query("alter system set max_standby_streaming_delay = 0");
    await standby.query("select pg_reload_conf()");
  }, 120_000);
  afterAll(() => Promise.all([primary?.stop(), standby?.stop()]));

  test("that ends a session for a recovery conflict has the transaction run again on another", async () => {
    await using pool = poolOn(standby, { maxSize: 1 });
    let runs = 0;
    const work = async (tx) => {
      await tx.query("select * from entries");
      if (++runs === 1) {
        await primary.query("truncate entries");
        await until(() => tx.isClosed());
      }
      return (await tx.query("select 7 as n")).rows;
    };
    expect(await pool.transaction(work, { readOnly: true, retries: 3 })).toEqual([{ n: 7 }]);
    expect([runs, pool.getStats().created]).toEqual([2, 2]);
  });

  test("has no transaction run again whose session was ended for another reason", async () => {
    await using pool = poolOn(standby);
    const work = jest.fn((tx) => tx.query("select pg_terminate_backend(pg_backend_pid())"));
    await expect(pool.transaction(work, { retries: 3 })).rejects.toMatchObject({ code: "57P01" });
    expect(work).toHaveBeenCalledTimes(1);
  });

  test("leaves a serializable transaction to the primary", async () => {
    await using replica = poolOn(standby);
    await using pool = poolOn(primary, { replicas: [replica] });
    const isOnStandby = async (tx) => (await tx.query("select pg_is_in_recovery() as is")).rows[0].is;
    expect(await pool.transaction(isOnStandby, { readOnly: true })).toBe(true);
    expect(await pool.transaction(isOnStandby, { readOnly: true, isolation: "serializable" })).toBe(false);
  });
});
