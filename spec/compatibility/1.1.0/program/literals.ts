// An object literal of each interface that a user implements or fakes. A new required member would break it.
import assert from "node:assert/strict";
import { ConnectionPool, ConnectionPoolManager } from "dbpool";
import type * as Db from "dbpool";
import type { OpenTelemetryOptions } from "dbpool/monitor";
import type { Mysql2PoolOptions } from "dbpool/mysql2";
import type { PgPoolOptions } from "dbpool/pg";
import type { SequelizeInstance } from "dbpool/sequelize";
import { run } from "./environment";

const heard = new Set<string>();
const nothing = async (): Promise<void> => {};
const yes = async (): Promise<boolean> => true;
const empty = async (): Promise<Db.QueryResult<never>> => ({ rows: [], rowCount: 0, fields: [] });

export const prepared: Db.PreparedStatement<never> = { execute: empty, executeBatch: empty };
export const connection: Db.Connection = {
  query: empty,
  prepare: () => prepared,
  async *stream() {},
  transaction: async <R>(work: (inner: Db.Connection) => R | PromiseLike<R>): Promise<R> => work(connection),
  setAutoCommit: nothing,
  commit: nothing,
  rollback: nothing,
  isValid: yes,
  isClosed: () => false,
  getDelegateConnection: <Raw>() => ({}) as Raw,
  close: nothing,
  [Symbol.asyncDispose]: nothing,
};

const target: Db.Target = { hosts: [{ host: "fake", port: 1 }] };
export const request: Db.ConnectRequest = {
  target,
  host: { host: "fake", port: 1 },
  address: undefined,
  onSocket: (socket) => void socket.setNoDelay(),
  credentials: async () => ({}),
  signal: new AbortController().signal,
  cacheSize: 0,
  pipeline: false,
  onLost() {},
};
const driverConnection: Db.DriverConnection = {
  raw: {},
  transactionState: "idle",
  sessionChanged: false,
  selectOne: "one",
  execute: empty,
  forget() {},
  async *stream() {},
  begin: nothing,
  commit: nothing,
  rollback: nothing,
  initialize: nothing,
  reset: yes,
  ping: nothing,
  isWritable: yes,
  describeServer: async () => ({ version: "1" }),
  cancel: nothing,
  close: nothing,
  destroy() {},
};
const driver: Db.Driver = {
  name: "fake",
  accepts: () => true,
  parseUrl: () => target,
  async connect({ credentials }) {
    heard.add(`password ${(await credentials()).password}`);
    return driverConnection;
  },
  classify: () => undefined,
};

const password: Db.PasswordProvider = () => ({ user: "ada", password: "abc" });
const decoder: Db.PasswordDecoder = { decode: (encoded) => encoded.toUpperCase() };
const validator: Db.ConnectionValidator = { isValid: () => heard.add("validator").size > 0 };
const listener: Db.ConnectionPoolListener = { poolCheckOut: ({ type }) => heard.add(type) };
const managerListener: Db.ConnectionPoolManagerListener = {
  poolManagerReleased: ({ type }) => heard.add(type),
};
const logger: Db.Logger = { debug() {}, info: () => heard.add("logger"), warn() {}, error() {} };
const options: Db.ConnectionPoolOptions = {
  url: "fake://",
  driver,
  password,
  decoder,
  validator,
  listeners: [listener],
};
const managed: Db.ManagedPoolOptions = {
  url: "fake://",
  driver,
  ssl: false,
  replicas: [],
  autoPrepare: false,
};
const statement: Db.QueryObject = { text: "one", values: [] };
const queryOptions: Db.QueryOptions = { timeout: 60_000 };
const borrowOptions: Db.BorrowOptions = { timeout: 60_000, readOnly: false };

export const objectPoolListener: Db.ObjectPoolListener<string> = { poolCheckIn() {} };
export const objectPoolOptions: Db.ObjectPoolOptions = { name: "things", maxSize: 1 };
export const parameters: Db.PoolParameters = { minPool: 1 };
export const transactionOptions: Db.TransactionOptions = { isolation: "serializable", retries: 1 };
export const health: Db.ManagerHealth = {
  status: "up",
  pools: { a: { status: "up" } satisfies Db.PoolHealth },
};
export const telemetry: OpenTelemetryOptions = {
  tracerProvider: { getTracer: () => ({ startSpan: () => ({ setStatus() {}, end() {} }) }) },
};
export const pgOptions: PgPoolOptions = { types: { getTypeParser: () => String } };
export const mysql2Options: Mysql2PoolOptions = { dateStrings: true };
export const sequelize: SequelizeInstance = { connectionManager: {}, getDialect: () => "postgres" };

const histogram = { count: 0, sum: 0, max: 0, buckets: [] };
export const stats: Db.ConnectionPoolStats = {
  ...{ name: "a", suspended: false, size: 0, checkedOut: 0, freeCount: 0, waiting: 0 },
  ...{
    minPool: 0,
    maxPool: 1,
    maxSize: 1,
    requests: 0,
    hits: 0,
    timeouts: 0,
    created: 0,
    connectFailures: 0,
  },
  ...{ destroyed: {}, holders: [], waitTime: histogram, useTime: histogram, connectTime: histogram },
  statementCache: { hits: 0, misses: 0 },
  slowStatements: [{ sql: "one", count: 1, mean: 1, max: 1 }],
};

run(async () => {
  const pool = new ConnectionPool(options);
  pool.setLog(logger);
  await pool.query(statement, undefined, queryOptions);
  await pool.withConnection(nothing, borrowOptions);
  pool.setParameters({ maxSize: 2 });
  await pool.release();

  const manager = ConnectionPoolManager.createInstance({});
  manager.addConnectionPoolManagerListener(managerListener);
  await manager.addPool("a", managed).query("one");
  await manager.release();
  const expected = ["password ABC", "validator", "poolCheckOut", "logger", "poolManagerReleased"];
  assert.deepEqual(
    expected.filter((each) => !heard.has(each)),
    [],
  );
});
