import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";
import { withRealTicks } from "../real-ticks";
import type { OracleModule, RawConnection } from "./oracledb";

// `oracledb` cannot abort a login, and waits forever if the server stops responding. To abort a login, dbpool destroys
// the login's sockets. dbpool finds them through this diagnostics channel, where Node.js announces every new socket.
// `currentLogin` tells which login opened the socket.
const CHANNEL = "net.client.socket";
const currentLogin = new AsyncLocalStorage<(socket: Socket) => void>();
let pendingLogins = 0;

function onSocket(message: unknown): void {
  const adopt = currentLogin.getStore();
  // Node.js announces a socket just before calling `socket.connect()`, and `connect()` reopens a destroyed socket.
  // `adopt` may destroy the socket, so delay `adopt` by one tick, until `connect()` has been called.
  if (adopt) withRealTicks(() => process.nextTick(adopt, (message as { socket: Socket }).socket));
}

/** Runs `work`, and passes each socket that it opens to `adopt`. */
async function watchSockets<R>(adopt: (socket: Socket) => void, work: () => Promise<R>): Promise<R> {
  if (pendingLogins++ === 0) subscribe(CHANNEL, onSocket);
  try {
    return await currentLogin.run(adopt, work);
  } finally {
    if (--pendingLogins === 0) {
      unsubscribe(CHANNEL, onSocket);
      // Disable the AsyncLocalStorage until the next login, because it slows every promise in the process while
      // enabled.
      currentLogin.disable();
    }
  }
}

/** Destroys a socket with an error, since `oracledb` listens for "error" but not for "close" while it connects. */
function abandon(socket: Socket): void {
  socket.on("error", ignore).destroy(new Error("the login was abandoned"));
}

/**
 * @internal
 * Logs in. If `signal` aborts, it rejects at once and destroys the login's sockets. If the login succeeds anyway
 * after the abort, the new session is closed.
 */
export function logIn(
  oracledb: OracleModule,
  options: () => Promise<Record<string, unknown>>,
  signal: AbortSignal,
): Promise<RawConnection> {
  signal.throwIfAborted();
  const sockets: Socket[] = [];
  let isOver = false;
  const adopt = (socket: Socket): void => {
    if (isOver) return;
    if (signal.aborted) abandon(socket);
    else sockets.push(socket.unref());
  };
  const login = options()
    .then((given) => {
      signal.throwIfAborted();
      return watchSockets(adopt, () => oracledb.getConnection(given));
    })
    .finally(() => (isOver = true));
  return raceDeadline({ signal }, login, () => {
    sockets.forEach(abandon);
    login.then((raw) => raw.close()).catch(ignore);
  });
}
