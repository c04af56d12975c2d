import { randomBytes } from "node:crypto";
import { lstatSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { hasCode } from "../errors";

export interface ControlSocket {
  pid: number;
  path: string;
}

/**
 * The longest Unix socket path that macOS allows, in bytes. Linux allows a little more. Node.js truncates a longer
 * path, so dbpool checks the length first.
 */
const LONGEST_PATH = 103;

function ownUser(): number {
  if (!process.getuid) throw new Error("it needs Unix sockets, which this system lacks");
  return process.getuid();
}

export function socketFolder(): string {
  return resolve(process.env.DBPOOL_SOCKET_DIR || join(tmpdir(), `dbpool-${ownUser()}`));
}

/**
 * Throws unless the folder is owned by the current user and closed to all other users. The control sockets rely on
 * the folder's permissions for protection. The folder is usually in the shared temp directory, where another user
 * could have created it first.
 */
function assertPrivate(folder: string): void {
  const stats = lstatSync(folder);
  if (!stats.isDirectory() || stats.uid !== ownUser() || (stats.mode & 0o077) !== 0) {
    throw new Error(
      `${folder} must be a folder of this user's with mode 700, and no link; or set DBPOOL_SOCKET_DIR`,
    );
  }
}

/**
 * Creates the socket folder if necessary, and returns a path for a new socket in it. The name contains the process
 * id and a random part. The random part prevents clashes between threads of one process, and between processes that
 * have the same id.
 */
export function newSocketPath(): string {
  const folder = socketFolder();
  const path = join(folder, `${process.pid}-${randomBytes(4).toString("hex")}.sock`);
  if (Buffer.byteLength(path) > LONGEST_PATH) {
    throw new Error(`${folder} is too long a path for a socket; set DBPOOL_SOCKET_DIR`);
  }
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  assertPrivate(folder);
  return path;
}

/**
 * Lists this user's control sockets in the order of their process ids. Some may be left over from killed
 * processes.
 */
export function listSockets(): ControlSocket[] {
  const folder = socketFolder();
  if (!lstatSync(folder, { throwIfNoEntry: false })) return [];
  assertPrivate(folder);
  return readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isSocket() && /^[1-9]\d*-[\da-f]{8}\.sock$/.test(entry.name))
    .map(({ name }) => ({ pid: parseInt(name), path: join(folder, name) }))
    .sort((a, b) => a.pid - b.pid);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return !hasCode(error, "ESRCH");
  }
}

export function removeSocket(path: string): void {
  try {
    rmSync(path);
  } catch {
    // Ignore the error: the socket is already gone, or a later process will remove it as stale.
  }
}

/**
 * Removes the socket files that killed processes left behind. A socket is removed only if its process id is not
 * running and a connection attempt is refused. Both tests are needed:
 * - A process in another container is alive, but its id is not visible here.
 * - A process that is about to listen is alive, but still refuses connections.
 */
export function removeStaleSockets(): void {
  for (const { pid, path } of listSockets()) {
    if (pid !== process.pid && isRunning(pid)) continue;
    const socket = connect(path, () => socket.destroy()).unref();
    socket.on("error", (error) => hasCode(error, "ECONNREFUSED") && removeSocket(path));
  }
}
