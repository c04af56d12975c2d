import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import type { Job, Sample } from "./contestant/job";

const SOURCES = join(__dirname, "contestant");
const COMPILED = join(__dirname, "dist");

export interface ContestantProcess {
  measure(seconds: number): Promise<Sample>;
  stop(): Promise<unknown>;
}

/** Contestants run as plain JavaScript: a loader would add helpers to the timed code, and slow `require`. */
export function compileContestants(): void {
  const compilerOptions = { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.CommonJS };
  mkdirSync(COMPILED, { recursive: true });
  for (const name of readdirSync(SOURCES)) {
    const { outputText } = ts.transpileModule(readFileSync(join(SOURCES, name), "utf8"), { compilerOptions });
    writeFileSync(join(COMPILED, name.replace(/ts$/, "js")), outputText);
  }
}

/** With `profileDir`, the process leaves a CPU profile there. */
export function startContestant(job: Job, profileDir?: string): ContestantProcess {
  // pg warns of statements that are made at once on one client.
  const execArgv = ["--no-deprecation"];
  if (profileDir !== undefined) {
    const name = `${job.contestant.replace(/\W+/g, "-")}.cpuprofile`;
    execArgv.push("--cpu-prof", `--cpu-prof-dir=${profileDir}`, `--cpu-prof-name=${name}`);
  }
  const child = fork(join(COMPILED, "main.js"), [JSON.stringify(job)], { execArgv });
  const exited = once(child, "exit");
  return {
    async measure(seconds) {
      child.send(seconds);
      const [sample] = (await Promise.race([once(child, "message"), exited.then(() => [])])) as [Sample?];
      if (!sample) throw new Error(`${job.contestant} died`);
      return sample;
    },
    stop() {
      if (child.connected) child.disconnect();
      return exited;
    },
  };
}
