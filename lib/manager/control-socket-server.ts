import { chmodSync } from "node:fs";
import type { Socket } from "node:net";
import { createServer } from "node:net";
import { normalize, POOL_KEYS } from "../config/keys";
import { unitWarning, parseValue } from "../config/values";
import type { ConnectionPool, ConnectionPoolStats } from "../connection/connection-pool";
import { ignore, messageOf } from "../errors";
import { systemClock } from "../clock";
import type { PoolParameters } from "../pool/pool";
import { POOL_SETTINGS } from "../settings";
import { newSocketPath, removeSocket, removeStaleSockets } from "./control-socket-folder";
import { sharedRegistry } from "./registry";
import type { ReloadFailure } from "./reload-failure";

/** A request from the `dbpool` command. It is sent as one line of JSON, and answered with one line. */
export interface ControlRequest {
  command: "status" | "flush" | "set";
  /** The name of the pool. If it is omitted, the request applies to all pools that have `mbean=true`. */
  pool?: string;
  /** The parameters for the `set` command, written as in a settings file, such as `{ maxsize: "20" }`. */
  parameters?: Record<string, string>;
  /**
   * The request's deadline, in `Date.now()` milliseconds. The receiving process refuses an expired request. Without
   * a deadline, a paused process could resume and apply the request long after the `dbpool` command had timed out.
   */
  expiresAt?: number;
}

export type ExposedPool = ConnectionPoolStats & { idleTimeout: number; reloadFailure?: ReloadFailure };

/** The reply to the `dbpool` command: either the state of the affected pools after the request, or an error. */
export type ControlReply = { pools: ExposedPool[]; warnings?: string[] } | { error: string };

interface Manager {
  readonly reloadFailure: ReloadFailure | undefined;
  hasPool(name: string): boolean;
  getPool(name: string): ConnectionPool;
}

const LONGEST_REQUEST = 16_384;
const MOST_CLIENTS = 64;
const CLIENT_TIME = 10_000;
const PARAMETERS = ["minPool", "maxPool", "maxSize", "idleTimeout"] as const;

function readParameters(given: object, warnings: Set<string>): PoolParameters {
  const entries = Object.entries(given).map(([key, text]) => {
    const name = PARAMETERS.find((each) => each === POOL_KEYS.get(normalize(key)));
    if (!name) throw new Error(`${JSON.stringify(key)} is not one of ${PARAMETERS.join(", ")}`);
    try {
      const { type } = POOL_SETTINGS[name];
      const value = parseValue(String(text), name, type, "", ignore);
      if (value === undefined) throw new Error("the value is empty");
      const doubt = unitWarning(String(text), name, type === "seconds");
      if (doubt) warnings.add(`${name}: ${doubt}`);
      return [name, value];
    } catch (cause) {
      throw new Error(`${name}: ${messageOf(cause)}`, { cause });
    }
  });
  return Object.fromEntries(entries) as PoolParameters;
}

function describe(pool: ConnectionPool): ExposedPool {
  const name = pool.getName();
  const managers = [...sharedRegistry<Manager>().live];
  const owner = managers.find((manager) => manager.hasPool(name) && manager.getPool(name) === pool);
  return { ...pool.getStats(), idleTimeout: pool.getIdleTimeout(), reloadFailure: owner?.reloadFailure };
}

async function carryOut(line: string, exposed: Iterable<ConnectionPool>): Promise<ControlReply> {
  const { command, pool: name, parameters, expiresAt } = (JSON.parse(line) ?? {}) as Record<string, unknown>;
  if (typeof expiresAt === "number" && Date.now() > expiresAt) {
    throw new Error("it read the request too late, and changed nothing");
  }
  if (name !== undefined && typeof name !== "string") throw new Error("a pool's name must be text");
  const pools = [...exposed].filter(
    (pool) =>
      !pool.isReleased() && (name === undefined || pool.getName().toLowerCase() === name.toLowerCase()),
  );
  const warnings = new Set<string>();
  if (command === "flush") {
    for (const pool of pools) pool.engine.log.info("flushed through the control socket");
    await Promise.all(pools.map((pool) => pool.flush()));
  } else if (command === "set") {
    if (typeof parameters !== "object" || !parameters) throw new Error("set needs parameters");
    for (const pool of pools) pool.setParameters(readParameters(parameters, warnings));
  } else if (command !== "status") throw new Error("the command must be status, flush or set");
  return { pools: pools.map(describe), warnings: warnings.size > 0 ? [...warnings] : undefined };
}

function serve(socket: Socket, exposed: Iterable<ConnectionPool>): void {
  const stopTimer = systemClock.setTimer(() => socket.destroy(), CLIENT_TIME);
  const answer = (reply: ControlReply): unknown =>
    socket.end(`${JSON.stringify(reply)}\n`, () => socket.destroy());
  const hangUp = (): unknown => socket.destroy();
  let received = "";
  const onData = (text: string): void => {
    received += text;
    const end = received.indexOf("\n");
    if (end < 0 && received.length <= LONGEST_REQUEST) return;
    socket.off("data", onData).off("end", hangUp).pause();
    if (end < 0 || end > LONGEST_REQUEST) return void answer({ error: "the request is too long" });
    carryOut(received.slice(0, end), exposed).then(answer, (error: unknown) =>
      answer({ error: messageOf(error) }),
    );
  };
  socket.unref().setEncoding("utf8").on("data", onData).on("end", hangUp).on("error", hangUp);
  socket.on("close", stopTimer);
}

/**
 * Opens the Unix socket through which the `dbpool` command inspects and controls the `exposed` pools. The socket
 * does not keep the process alive. Returns a function that closes the socket and deletes its file.
 */
export function openSocket(exposed: Iterable<ConnectionPool>, onError: (error: unknown) => void): () => void {
  const path = newSocketPath();
  removeStaleSockets();
  const server = createServer({ allowHalfOpen: true }, (socket) => serve(socket, exposed));
  server.maxConnections = MOST_CLIENTS;
  // `exclusive` makes a cluster worker listen by itself. Otherwise the cluster's primary process would own
  // the socket.
  server.on("error", onError).listen({ path, exclusive: true }).unref();
  try {
    if (server.listening) chmodSync(path, 0o600);
  } catch {
    // Ignore the error: some file systems do not support `chmod` on a socket, and the folder's permissions protect
    // the socket anyway.
  }
  const close = (): void => {
    process.off("exit", close);
    server.close();
    removeSocket(path);
  };
  process.on("exit", close);
  return close;
}
