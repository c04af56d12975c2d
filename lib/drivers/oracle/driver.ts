import { raceDeadline } from "../../deadline";
import { requirePeer } from "../../require-peer";
import type { ConnectRequest, Driver, Target } from "../driver";
import { KEEPALIVE_DELAY } from "../login";
import { socketOf } from "./calls";
import { classify, expectRetry } from "./classify";
import { OracleConnection } from "./connection";
import { logIn } from "./login";
import { loginOptions } from "./login-options";
import type { OracleModule } from "./oracledb";
import { splitPrivilege } from "./properties";
import { parseUrl } from "./url";

const MOST_OPEN_CURSORS = 65_535;
/**
 * The number of cursors per session that are reserved for streams, REF CURSORs and PL/SQL. The statement cache may use
 * the rest. The value 20 comes from the defaults: Oracle allows 50 open cursors, and `oracledb` caches 30 statements.
 */
const SPARE_CURSORS = 20;
const DEFAULT_THREADS = 4;

/** The reduced statement cache size for each target (parsed URL) whose server has a low `open_cursors` limit. */
const cacheLimits = new WeakMap<Target, number>();
/**
 * The Thick-mode connections of all pools. They are counted together because they share the process's worker threads.
 */
const thickConnections = new Set<OracleConnection>();

async function openSession(
  oracledb: OracleModule,
  request: ConnectRequest,
  stmtCacheSize: number,
): Promise<OracleConnection> {
  const { options, wantsRetries, setsKeepAlive, usesDrcp } = await loginOptions(oracledb, request);
  const withCredentials = async (): Promise<Record<string, unknown>> => {
    const { user = request.target.user, password = request.target.password } = await request.credentials();
    return { ...options, ...splitPrivilege(user), password, stmtCacheSize };
  };
  const raw = await logIn(oracledb, withCredentials, request.signal).catch((error: unknown) => {
    if (wantsRetries) expectRetry(error);
    throw error;
  });
  // By itself, `oracledb` turns TCP keepalive on only if `expire_time` is given.
  if (!setsKeepAlive) socketOf(raw)?.setKeepAlive(true, KEEPALIVE_DELAY);
  return new OracleConnection(oracledb, raw, request, usesDrcp);
}

/**
 * Logs in with a statement cache that fits the server's `open_cursors` limit. Each cached statement keeps one cursor
 * open. The cache size must be chosen before the login in Thin mode, but the limit is known only after the login. So if
 * the cache turns out too large, this function logs in again with a smaller cache.
 */
async function openWithinCursors(oracledb: OracleModule, request: ConnectRequest): Promise<OracleConnection> {
  const { target, cacheSize } = request;
  const size = Math.min(cacheSize, cacheLimits.get(target) ?? MOST_OPEN_CURSORS);
  const connection = await openSession(oracledb, request, size);
  const cursors = connection.raw.maxOpenCursors;
  const limit = cursors ? Math.max(cursors - SPARE_CURSORS, 0) : size;
  if (size <= limit) return connection;

  cacheLimits.set(target, limit);
  request.warn?.(`cacheSize ${cacheSize} is lowered to ${limit}, as the server's open_cursors is ${cursors}`);
  await raceDeadline({ signal: request.signal }, connection.close(), () => connection.destroy());
  return openSession(oracledb, request, limit);
}

/**
 * Warns when Thick connections could take up all of Node.js's worker threads. In Thick mode each call holds a thread
 * until the server answers, and a cancel needs another thread.
 */
function countAgainstThreads(connection: OracleConnection, request: ConnectRequest): void {
  for (const each of thickConnections) if (!each.isOpen) thickConnections.delete(each);
  thickConnections.add(connection);
  const threads = Number(process.env.UV_THREADPOOL_SIZE) || DEFAULT_THREADS;
  if (thickConnections.size < threads) return;
  request.warn?.(
    `Oracle's Thick mode has as many connections as Node.js has worker threads (${threads}), so statements that ` +
      "wait for a lock can block every COMMIT and cancel. Start the process with UV_THREADPOOL_SIZE " +
      "above the sum of its Oracle pools' maxSize",
  );
}

/** The driver for `jdbc:oracle:` URLs. It needs the optional package `oracledb`, in Thin or Thick mode. */
export const oracleDriver: Driver = {
  name: "oracle",
  accepts: (url) => /^jdbc:oracle:/i.test(url),
  parseUrl,
  classify,

  load() {
    try {
      requirePeer("oracledb");
    } catch {
      // `connect` reports a missing module, so that the borrower gets the error.
    }
  },

  async connect(request) {
    const oracledb = requirePeer("oracledb") as OracleModule;
    const connection = await openWithinCursors(oracledb, request);
    if (oracledb.thin === false) countAgainstThreads(connection, request);
    return connection;
  },
};
