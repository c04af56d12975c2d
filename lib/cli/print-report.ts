import { relative } from "node:path";
import { formatProblem } from "../config/config";
import type { Problem } from "../config/config";
import type { Host } from "../drivers/driver";
import { oneLine } from "../one-line";
import { POOL_SETTINGS } from "../settings";
import type { Setting } from "../settings";
import type { CheckReport, PoolReport } from "./check-report";
import { formatTime } from "./format-time";
import { paint } from "./paint";
import type { Server } from "./probe";

const WIDTH = 100;
const COLOURS = { error: "red", warning: "yellow", info: "dim" } as const;

function formatSetting([key, value]: [string, unknown]): string[] {
  if (value === undefined || (Array.isArray(value) && value.length === 0)) return [];
  const type = (POOL_SETTINGS as Partial<Record<string, Setting>>)[key]?.type;
  if (type === "duration" || type === "seconds") return [`${key}=${formatTime(value as number)}`];
  if (value === Infinity || (key === "maxSize" && value === 0)) return [`${key}=unlimited`];
  const text = [value as string | string[]].flat().join();
  return [oneLine(`${key}=${/\s/.test(text) ? JSON.stringify(text) : text}`)];
}

/** Formats settings as `key=value` words, and puts as many on each line as fit. */
function settingLines(settings: object): string[] {
  const lines: string[] = [];
  for (const word of Object.entries(settings).flatMap(formatSetting)) {
    const last = lines.at(-1);
    if (last === undefined || last.length + word.length > WIDTH) lines.push(`  ${word}`);
    else lines[lines.length - 1] = `${last}  ${word}`;
  }
  return lines;
}

function formatHost({ host, port }: Host): string {
  if (host.startsWith("/")) return host;
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}

function serverLine({ version, tls, connectTime, roundTrip, maxConnections, idleTimeout }: Server): string {
  const facts = [
    version,
    tls ?? "no TLS",
    `login ${connectTime} ms`,
    roundTrip !== undefined && `round trip ${roundTrip} ms`,
    maxConnections && `allows ${maxConnections} connections`,
    idleTimeout && `ends idle sessions after ${formatTime(idleTimeout)}`,
  ];
  return `  ${paint("green", "connected")}: ${oneLine(facts.filter(Boolean).join(", "))}`;
}

function poolLines([name, pool]: [string, PoolReport]): string[] {
  const { driver, hosts, readAs, prop, server, ...settings } = pool;
  const title = `${driver} at ${hosts.map(formatHost).join(", ")}${readAs ? `, read as ${readAs}` : ""}`;
  const properties = Object.entries(prop).map(([key, value]) => [`prop.${key}`, value] as const);
  return [
    `${paint("bold", `Pool ${oneLine(name)}`)}: ${oneLine(title)}`,
    ...settingLines({ ...settings, ...Object.fromEntries(properties) }),
    ...(server ? [serverLine(server)] : []),
    "",
  ];
}

function problemLine(problem: Problem): string {
  const near = problem.file && relative(process.cwd(), problem.file);
  const file = near?.startsWith("..") ? problem.file : near;
  return `${paint(COLOURS[problem.level], problem.level.padEnd(7))} ${formatProblem({ ...problem, file })}`;
}

/** Prints the report of `dbpool check` as text for people. */
export function printReport({ ok, file = "", profiles, manager, pools, problems }: CheckReport): void {
  const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? "" : "s"}`;
  const totals = [
    count(Object.keys(pools).length, "pool"),
    ...["error", "warning"].map((noun) => count(problems.filter(({ level }) => level === noun).length, noun)),
  ];
  const active = profiles ? [oneLine(`  active profiles: ${profiles.join(", ")}`)] : [];
  const lines = [
    ...(manager ? [paint("bold", oneLine(file)), ...active, ...settingLines(manager), ""] : []),
    ...Object.entries(pools).flatMap(poolLines),
    ...problems.map(problemLine),
    `${ok ? paint("green", "OK") : paint("red", "Failed")}: ${totals.join(", ")}`,
  ];
  console.log(lines.join("\n"));
}
