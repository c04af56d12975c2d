import type { Command } from "./command";
import { UsageError } from "./command";
import { ALL_OPTION, change, takePid } from "./remote";

/** `dbpool flush`: replaces the connections of pools in a running process. */
export const flush: Command = {
  usage: "[pid] [pool] [--all]",
  summary: "Replace the connections of a running pool with mbean=true, or of all such pools of a process.",
  options: ALL_OPTION,
  maxArguments: 2,

  async run(args, { all }) {
    const [pid, [pool, extra]] = takePid(args);
    if (extra !== undefined) throw new UsageError("the first of two arguments must be a process id");
    return change({ pid, all: all === true }, { command: "flush", pool }, ({ checkedOut }) =>
      checkedOut > 0 ? `flushed; ${checkedOut} in use will be closed on return` : "flushed",
    );
  },
};
