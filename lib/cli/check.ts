import { findConfigFile } from "../config/find-file";
import { readConfigFile } from "../config/read-config";
import { messageOf } from "../errors";
import { planPools } from "../manager/plan";
import { oneLine } from "../one-line";
import { buildReport } from "./check-report";
import type { CheckReport } from "./check-report";
import type { Command, Flags } from "./command";
import { printReport } from "./print-report";
import { probe } from "./probe";

async function inspect(file: string | undefined, { connect, encoding }: Flags): Promise<CheckReport> {
  let path: string;
  try {
    ({ path } = findConfigFile(file));
  } catch (error) {
    return { ok: false, pools: {}, problems: [{ level: "error", message: messageOf(error) }] };
  }
  const plan = planPools(readConfigFile(path, encoding as string | undefined));
  return buildReport(plan, connect ? await probe(plan) : undefined);
}

/** `dbpool check`: reads a settings file as `getInstance` would, and prints each pool's settings and any problems. */
export const check: Command = {
  usage: "[file] [--json] [--connect] [--encoding NAME]",
  summary: "Print each pool's effective settings, and the problems of the file.",
  options: {
    json: { type: "boolean", meaning: "print JSON, with times in milliseconds" },
    connect: { type: "boolean", meaning: "log in to each pool, and compare it with the server's limits" },
    encoding: { type: "string", meaning: "the file's encoding, if it is not UTF-8 or UTF-16" },
  },
  maxArguments: 1,

  async run([file], flags) {
    const report = await inspect(file, flags);
    if (flags.json) console.log(JSON.stringify(report, undefined, 2).split("\n").map(oneLine).join("\n"));
    else printReport(report);
    return report.ok ? 0 : 1;
  },
};
