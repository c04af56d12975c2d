import { setTimeout as sleep } from "node:timers/promises";
import { listSockets } from "../manager/control-socket-folder";
import { oneLine } from "../one-line";
import type { Command } from "./command";
import { UsageError } from "./command";
import { paint } from "./paint";
import type { RemotePool } from "./remote";
import { askAll, printErrors, takePid } from "./remote";

const WATCH_INTERVAL = 1000;
const CLEAR_SCREEN = "\x1b[H\x1b[J";

function roughly(time: number | undefined): string {
  if (time === undefined) return "-";
  return time < 1000 ? `${time.toFixed(time < 10 ? 1 : 0)}ms` : `${(time / 1000).toFixed(1)}s`;
}

const COLUMNS: Record<string, (pool: RemotePool) => string | number> = {
  PID: ({ pid }) => pid,
  POOL: ({ name, suspended }) => oneLine(name) + (suspended ? " (suspended)" : ""),
  USED: ({ checkedOut }) => checkedOut,
  IDLE: ({ freeCount }) => freeCount,
  WAITING: ({ waiting }) => waiting,
  MAX: ({ maxSize }) => maxSize || "-",
  BORROWS: ({ requests }) => requests,
  TIMEOUTS: ({ timeouts }) => timeouts,
  "MEAN WAIT": ({ waitTime: { sum, count } }) => roughly(count > 0 ? sum / count : undefined),
  "OLDEST HOLDER": ({ holders }) => roughly(holders[0]?.age),
};

function table(pools: RemotePool[]): string {
  const columns = Object.entries(COLUMNS).map(([title, read]) => {
    const cells = [title, ...pools.map((pool) => String(read(pool)))];
    const width = Math.max(...cells.map((cell) => cell.length));
    return cells.map((cell) => (title === "POOL" ? cell.padEnd(width) : cell.padStart(width)));
  });
  const row = (index: number): string => columns.map((cells) => cells[index]).join("  ");
  return [paint("bold", row(0)), ...pools.map((_, index) => row(index + 1))].join("\n");
}

/**
 * Returns a notice for each failed reload of a settings file. All pools of a manager report the same failure,
 * so a Set is used to remove the duplicates.
 */
function reloadNotices(pools: RemotePool[]): Set<string> {
  const notices = pools.flatMap(({ pid, reloadFailure }) => {
    if (!reloadFailure) return [];
    const title = `process ${pid}: the reload of ${reloadFailure.time} failed, and nothing was changed:`;
    return [title, ...reloadFailure.message.split("\n")].map(oneLine).join("\n  ");
  });
  return new Set(notices);
}

/** `dbpool status`: shows the pools of running processes. */
export const status: Command = {
  usage: "[pid] [--watch] [--json]",
  summary: "Show the running pools with mbean=true, of one process or of all of this user's.",
  options: {
    watch: { type: "boolean", meaning: "show them again every second, until Ctrl-C" },
    json: { type: "boolean", meaning: "print all of their numbers, as one line of JSON" },
  },
  maxArguments: 1,

  async run(args, { watch, json }) {
    const [pid, rest] = takePid(args);
    if (rest.length > 0) throw new UsageError("the argument must be a process id");
    // Stop watching when stdout is closed, as when the output is piped to `head`.
    const reader = { isGone: false };
    process.stdout.once("error", () => (reader.isGone = true));
    for (;;) {
      const answers = await askAll(pid, { command: "status" });
      if (watch && !json && process.stdout.isTTY) process.stdout.write(CLEAR_SCREEN);
      if (json) console.log(oneLine(JSON.stringify(answers.pools)));
      else if (answers.pools.length > 0)
        console.log([table(answers.pools), ...reloadNotices(answers.pools)].join("\n\n"));
      const exitStatus = printErrors(answers);
      // With `--watch` and a process id, stop when that process exits. Without a process id, keep watching
      // even while processes restart.
      const hasEnded = pid !== undefined && !listSockets().some((socket) => socket.pid === pid);
      if (!watch || hasEnded || reader.isGone) return exitStatus;
      await sleep(WATCH_INTERVAL);
    }
  },
};
