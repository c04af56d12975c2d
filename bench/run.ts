// Usage: npm run bench -- [--rounds 13] [--seconds 0.2] [--warm-up 3] [--baseline folder] [--profile folder] [--save] [race ...]
// docs/performance.md explains the options.
import { existsSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { ACCOUNTS, ITEMS, type Login } from "./contestant/job";
import { startPgbench } from "./pgbench";
import { compileContestants, startContestant, type ContestantProcess } from "./processes";
import { races, type Database, type Name, type Race } from "./races";
import { baselineTable, headlineTable, type Result, type Series } from "./report";
import { assertCanSave, describeFigures, save } from "./save";
import {
  findTool,
  startFaultProxy,
  startMariaDb,
  startPostgres,
  type FaultProxy,
  type Server,
} from "./servers";
import { measureSql, sqlTable } from "./sql";

/** Milliseconds in each direction. */
const DELAY = 1;

/** Times are seconds. */
interface Options {
  rounds: number;
  seconds: number;
  warmUp: number;
  profile?: string;
  /** The folder of another build of dbpool. */
  baseline?: string;
}

interface Venue {
  server: Server;
  proxy: FaultProxy;
  version: string;
}

const venues = new Map<Database, Venue>();

async function openVenue(database: Database): Promise<void> {
  const server = await (database === "postgres" ? startPostgres() : startMariaDb());
  const rows = Array.from({ length: ACCOUNTS }, (_, index) => `(${index + 1}, 'holder ${index + 1}', 1000)`);
  await server.query("create table account (id int primary key, name varchar(40), balance int)");
  await server.query(`insert into account values ${rows.join()}`);
  await server.query("create table entry (account int, note varchar(40))");
  if (database === "postgres") {
    const items = `select n as id, 'item ' || n as name, n % 1000 as price from generate_series(1, ${ITEMS}) n`;
    await server.query(`create table item as ${items}`);
    await server.query("vacuum analyze");
  }
  const [row] = await server.query<{ version: string }>("select version() as version");
  const number = /\d+[\w.]*/.exec(row?.version ?? "")?.[0] ?? "";
  const proxy = await startFaultProxy(server);
  proxy.delay({ traffic: DELAY });
  venues.set(database, {
    server,
    proxy,
    version: `${database === "postgres" ? "PostgreSQL" : "MariaDB"} ${number}`,
  });
}

/** mysql2's pool meets the other pools in races that need no particular database. */
function databaseOf(race: Race, name: Name): Database {
  return name.startsWith("mysql2") ? "mariadb" : race.database;
}

function loginOf(race: Race, name: Name): Login {
  const { server, proxy } = venues.get(databaseOf(race, name)) as Venue;
  const { host, user, password, database } = server;
  const port = race.isDelayed ? proxy.port : server.port;
  return { host, port, user, password, database, url: server.url.replace(`:${server.port}/`, `:${port}/`) };
}

/** Who takes part in a race, with no samples yet. */
function lineUp({ entries, baseline = ["dbpool"] }: Race, options: Options): Series[] {
  const present = entries.filter((name) => name !== "pgbench" || findTool(name));
  return [
    ...present.map((name) => ({ name, isBaseline: false, samples: [] })),
    ...(options.baseline ? baseline : []).map((name) => ({ name, isBaseline: true, samples: [] })),
  ];
}

function start(race: Race, { name, isBaseline }: Series, options: Options): ContestantProcess {
  const login = loginOf(race, name);
  if (name === "pgbench") return startPgbench(findTool(name) ?? name, login);
  const build = (isBaseline && options.baseline) || resolve(__dirname, "..");
  const profileDir = options.profile && join(options.profile, race.id, isBaseline ? "baseline" : "");
  return startContestant(
    { work: race.work, callers: race.callers, contestant: name, login, build },
    profileDir,
  );
}

/** The processes stay up and are measured one after another, so that a slow spell of the machine hits them alike. */
async function runRace(race: Race, options: Options): Promise<Result> {
  const series = lineUp(race, options);
  const needsNewProcesses = race.work === "firstAnswer";
  const running = new Map(needsNewProcesses ? [] : series.map((each) => [each, start(race, each, options)]));
  const measure = async (
    contestant: ContestantProcess,
    seconds: number,
  ): Promise<Series["samples"][number]> => {
    if (race.work === "batch") await venues.get(race.database)?.server.query("truncate table entry");
    return contestant.measure(seconds);
  };
  try {
    for (const contestant of running.values()) await measure(contestant, options.warmUp);
    for (let round = 0; round < options.rounds; round++) {
      // Each round starts with another contestant.
      const first = round % series.length;
      for (const each of [...series.slice(first), ...series.slice(0, first)]) {
        const contestant = running.get(each) ?? start(race, each, options);
        each.samples.push(await measure(contestant, options.seconds));
        if (needsNewProcesses) await contestant.stop();
      }
    }
  } finally {
    await Promise.all([...running.values()].map((contestant) => contestant.stop()));
  }
  return { race, series };
}

function positive(flag: string, text: string): number {
  if (!(Number(text) > 0)) throw new Error(`--${flag} must be a number above 0`);
  return Number(text);
}

/** The ids that the names select. A name that is an id selects that race, and any other the ids that contain it. */
function choose(names: string[]): string[] {
  const ids = [...races.map(({ id }) => id), "sql"];
  if (names.length === 0) return ids;
  return names.flatMap((name) => {
    const matches = ids.includes(name) ? [name] : ids.filter((id) => id.includes(name));
    if (matches.length === 0) throw new Error(`No race has "${name}" in its id. They are: ${ids.join(", ")}`);
    return matches;
  });
}

function describeSetting({ rounds, seconds }: Options): string {
  const versions = [...venues.values()].map(({ version }) => version).join(", ");
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model ?? "unknown make"}`;
  return `${machine}, Node.js ${process.versions.node}, ${versions}; ${rounds} rounds of ${seconds} s.`;
}

async function main(): Promise<void> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: "string", default: "13" },
      seconds: { type: "string", default: "0.2" },
      "warm-up": { type: "string", default: "3" },
      profile: { type: "string" },
      baseline: { type: "string" },
      save: { type: "boolean" },
    },
  });
  const options: Options = {
    rounds: positive("rounds", values.rounds),
    seconds: positive("seconds", values.seconds),
    warmUp: positive("warm-up", values["warm-up"]),
    profile: values.profile,
    baseline: values.baseline && resolve(values.baseline),
  };
  if (options.baseline && !existsSync(join(options.baseline, "dist/index.js"))) {
    throw new Error("--baseline must be a built checkout of dbpool, with its dist/ and node_modules/");
  }
  if (values.save) assertCanSave();
  const ids = choose(positionals);
  const chosen = races.filter(({ id }) => ids.includes(id));
  const databases = new Set(chosen.flatMap((race) => race.entries.map((name) => databaseOf(race, name))));

  compileContestants();
  const results: Result[] = [];
  try {
    for (const database of databases) await openVenue(database);
    for (const race of chosen) {
      console.error(`${Math.round(process.uptime())} s: ${race.id}`);
      // One failed race must not cost the figures of the others.
      try {
        results.push(await runRace(race, options));
      } catch (error) {
        console.error(`${race.id} failed:`, error);
        process.exitCode = 1;
      }
    }
  } finally {
    for (const { server, proxy } of venues.values()) await Promise.all([proxy.stop(), server.stop()]);
  }

  const sql = ids.includes("sql") ? sqlTable(measureSql()) : undefined;
  const figures = { setting: describeSetting(options), results, sql };
  console.log(describeFigures(figures));
  if (positionals.length === 0) console.log(`\n${headlineTable(results)}`);
  if (options.baseline) console.log(`\n${baselineTable(results)}`);
  if (values.save) await save(figures, positionals.length === 0);
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
