import type { Command } from "./command";
import { UsageError } from "./command";
import { formatTime } from "./format-time";
import type { RemotePool } from "./remote";
import { ALL_OPTION, change, takePid } from "./remote";

function describe({ minPool, maxPool, maxSize, idleTimeout }: RemotePool): string {
  const kept = Number.isFinite(maxPool) ? maxPool : "unlimited";
  return `minPool=${minPool} maxPool=${kept} maxSize=${maxSize || "unlimited"} idleTimeout=${formatTime(idleTimeout)}`;
}

/** `dbpool set`: changes the sizes of a pool in a running process. */
export const set: Command = {
  usage: "[pid] pool key=value... [--all]",
  summary: "Change minPool, maxPool, maxSize or idleTimeout of a running pool with mbean=true.",
  options: ALL_OPTION,
  maxArguments: Infinity,

  async run(args, { all }) {
    const [pid, [pool, ...words]] = takePid(args);
    const pairs = words.map((word) => word.split(/=(.*)/s, 2));
    if (pairs.length === 0 || pairs.some((pair) => pair.length < 2)) {
      throw new UsageError("set takes a pool and its changes, as in: dbpool set local maxSize=20");
    }
    const parameters = Object.fromEntries(pairs) as Record<string, string>;
    return change({ pid, all: all === true }, { command: "set", pool, parameters }, describe);
  },
};
