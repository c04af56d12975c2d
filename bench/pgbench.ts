import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { textsFor } from "./contestant/contestant";
import { ACCOUNTS, POOL_SIZE, type Login } from "./contestant/job";
import type { ContestantProcess } from "./processes";

/** Runs the select by key in pgbench: unprepared, on as many connections as a pool has. */
export function startPgbench(program: string, login: Login): ContestantProcess {
  const script = join(__dirname, "dist/select.sql");
  writeFileSync(script, `\\set id random(1, ${ACCOUNTS})\n${textsFor(login).select.replace("$1", ":id")}\n`);
  const { host, port, user, password, database } = login;
  const env = { PATH: process.env.PATH, PGPASSWORD: password };
  const options = [`--host=${host}`, `--port=${port}`, `--username=${user}`, `--file=${script}`];
  options.push("--no-vacuum", "--protocol=extended", `--client=${POOL_SIZE}`);
  return {
    async measure(seconds) {
      // pgbench takes whole seconds only.
      const time = `--time=${Math.ceil(seconds)}`;
      const { stdout } = await promisify(execFile)(program, [...options, time, database], { env });
      const rate = /^tps = ([\d.]+)/m.exec(stdout)?.[1];
      if (rate === undefined) throw new Error(`pgbench gave no rate:\n${stdout}`);
      return { value: Number(rate) };
    },
    stop: () => Promise.resolve(),
  };
}
