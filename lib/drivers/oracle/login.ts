import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import { raceDeadline } from "../../deadline";
import { ignore } from "../../errors";
import { withRealTicks } from "../real-ticks";
import type { OracleModule, RawConnection } from "./oracledb";

// `oracledb` has no way to abort a login, and waits for ever if the server goes silent during one. So dbpool finds the
// login's sockets itself: Node.js announces each new socket on this channel, and the async context tells whose it is.
const CHANNEL = "net.client.socket";
const currentLogin = new AsyncLocalStorage<(socket: Socket) => void>();
let pendingLogins = 0;

function onSocket(message: unknown): void {
  const adopt = currentLogin.getStore();
  // Wait a tick. Node.js announces a socket before it calls `connect()`, which would revive a destroyed socket.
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
      // An enabled AsyncLocalStorage slows every promise in the process.
      currentLogin.disable();
    }
  }
}

/** Destroys a socket with an error, since `oracledb` listens for "error" but not for "close" while it connects. */
function abandon(socket: Socket): void {
  socket.on("error", ignore).destroy(new Error("the login was abandoned"));
}

/** @internal Logs in. On abort it rejects at once, destroys the login's sockets, and closes a session that still arrives. */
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
