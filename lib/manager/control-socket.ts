import type { ConnectionPool } from "../connection/connection-pool";
import { messageOf } from "../errors";
import type * as ControlServer from "./control-socket-server";

const exposed = new Set<ConnectionPool>();
let closeSocket: (() => void) | undefined;
/**
 * The last warning about the control socket. Every reload retries opening the socket, so the warning is remembered
 * to avoid logging the same failure again.
 */
let lastWarning: string | undefined;

function onReleased({ pool }: { pool: ConnectionPool }): void {
  hide(pool);
}

function hide(pool: ConnectionPool): void {
  if (!exposed.delete(pool)) return;
  pool.off("poolReleased", onReleased);
  if (exposed.size > 0) return;
  closeSocket?.();
  closeSocket = lastWarning = undefined;
}

function expose(pool: ConnectionPool): void {
  if (!exposed.has(pool)) exposed.add(pool.on("poolReleased", onReleased));
  const { openSocket } = require("./control-socket-server") as typeof ControlServer;
  const warn = (error: unknown): void => {
    const warning = `mbean: the control socket does not work: ${messageOf(error)}`;
    if (warning !== lastWarning) pool.engine.log.warn(warning);
    lastWarning = warning;
  };
  try {
    closeSocket ??= openSocket(exposed, warn);
  } catch (error) {
    warn(error);
  }
}

/**
 * Makes a pool visible to the `dbpool` command through the process's control socket, or hides the pool again. The
 * socket stays open while at least one pool is visible. If the socket cannot be opened, the pool logs a warning and
 * keeps working.
 */
export function setExposed(pool: ConnectionPool, isExposed: boolean): void {
  if (isExposed) expose(pool);
  else hide(pool);
}
