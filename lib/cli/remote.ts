import { existsSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { raceDeadline } from "../deadline";
import { hasCode, messageOf } from "../errors";
import type { ControlSocket } from "../manager/control-socket-folder";
import { listSockets, removeStaleSockets, socketFolder } from "../manager/control-socket-folder";
import type { ControlReply, ControlRequest, ExposedPool } from "../manager/control-socket-server";
import { oneLine } from "../one-line";
import type { Command } from "./command";
import { UsageError } from "./command";

/** A pool of another process, as that process's control socket describes it. */
export type RemotePool = { pid: number } & ExposedPool;

/** What one or more processes answered to a request. */
export interface Answers {
  pools: RemotePool[];
  /** One line for each process that refused or did not answer. */
  errors: string[];
  warnings?: string[];
}

/**
 * How many milliseconds each command waits for a process's answer. A flush gets longer, because it waits for
 * its connections to close.
 */
const TIMEOUTS = { status: 3000, set: 3000, flush: 10_000 };
/**
 * The milliseconds reserved for a reply to reach the CLI. A `set` or `flush` request expires this long before the
 * CLI's own timeout. So the CLI still receives the reply to a change that is made just before the expiry.
 */
const ANSWER_TIME = 1000;

export const ALL_OPTION: Command["options"] = {
  all: { type: "boolean", meaning: "in every process that has the pool, as for a cluster" },
};

/** Splits a process id off the arguments, if they start with a number. */
export function takePid(args: string[]): [pid: number | undefined, rest: string[]] {
  return /^\d+$/.test(args[0] ?? "") ? [Number(args[0]), args.slice(1)] : [undefined, args];
}

async function ask({ pid, path }: ControlSocket, request: ControlRequest): Promise<Answers> {
  const timeout = TIMEOUTS[request.command];
  const expiresAt = request.command === "status" ? undefined : Date.now() + timeout - ANSWER_TIME;
  const socket = connect(path);
  socket.write(`${JSON.stringify({ ...request, expiresAt })}\n`);
  try {
    const line = await raceDeadline({ timeout }, text(socket), () => socket.destroy());
    if (line === "") throw new Error("it hung up without an answer");
    const reply = JSON.parse(line) as ControlReply;
    if ("error" in reply) throw new Error(reply.error);
    return { pools: reply.pools.map((pool) => ({ pid, ...pool })), errors: [], warnings: reply.warnings };
  } catch (error) {
    // A target process that has exited is normally skipped without an error. The exception is a process that exits
    // during a `set` or `flush`. That is an error, because the CLI cannot tell whether the change was made.
    const hasEnded = request.command === "status" && !existsSync(path);
    const isGone = hasEnded || hasCode(error, "ECONNREFUSED") || hasCode(error, "ENOENT");
    return { pools: [], errors: isGone ? [] : [`process ${pid}: ${messageOf(error)}`] };
  }
}

/**
 * Sends a request to the process `pid`, or to all of this user's processes if `pid` is undefined. If no
 * process has a matching pool, the result contains an error.
 */
export async function askAll(pid: number | undefined, request: ControlRequest): Promise<Answers> {
  removeStaleSockets();
  const sockets = listSockets().filter((socket) => pid === undefined || socket.pid === pid);
  const answers = await Promise.all(sockets.map((socket) => ask(socket, request)));
  const pools = answers.flatMap((answer) => answer.pools);
  const errors = answers.flatMap((answer) => answer.errors);
  if (pools.length + errors.length === 0) {
    const what = request.pool === undefined ? "pool" : `pool ${JSON.stringify(request.pool)}`;
    const where = pid === undefined ? "any process" : `process ${pid}`;
    errors.push(`found no ${what} with mbean=true in ${where} of this user (looked in ${socketFolder()})`);
  }
  const warnings = new Set(answers.flatMap((answer) => answer.warnings ?? []));
  return { pools, errors, warnings: [...warnings] };
}

/** Prints the warnings and errors to stderr, and returns the exit status. */
export function printErrors({ errors, warnings = [] }: Answers): number {
  for (const warning of warnings) console.error(`dbpool: warning: ${oneLine(warning)}`);
  for (const error of errors) console.error(`dbpool: ${oneLine(error)}`);
  return errors.length > 0 ? 1 : 0;
}

/**
 * Sends a `set` or `flush` request, and prints a line for each pool that was changed. If the pool exists in
 * several processes, the user must pass a process id or `--all`.
 */
export async function change(
  target: { pid: number | undefined; all: boolean },
  request: ControlRequest,
  describe: (pool: RemotePool) => string,
): Promise<number> {
  let { pid } = target;
  if (pid !== undefined && target.all) throw new UsageError("give a process id or --all, not both");
  if (pid === undefined && !target.all) {
    const found = await askAll(undefined, { command: "status", pool: request.pool });
    if (printErrors(found)) return 1;
    const pids = [...new Set(found.pools.map((pool) => pool.pid))];
    if (pids.length > 1) throw new UsageError(`name one of the processes ${pids.join(", ")}, or give --all`);
    [pid] = pids;
  }
  const answers = await askAll(pid, request);
  for (const pool of answers.pools) console.log(`${pool.pid} ${oneLine(pool.name)}: ${describe(pool)}`);
  return printErrors(answers);
}
