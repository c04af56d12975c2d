import { basename, dirname, resolve } from "node:path";
import { hasCode, messageOf } from "../errors";
import { withDefaults } from "../settings/resolve";
import { MANAGER_SETTINGS } from "../settings";
import type { ManagerSettings } from "../settings";
import type { Absence, Config, Note, Place, PoolConfig } from "./config";
import { DATABASE_URL, joinLists } from "./entry";
import type { Entry } from "./entry";
import { FormatError } from "./formats/lines";
import { entriesOf } from "./formats/object";
import { readEntries } from "./formats/read-file";
import type { Format } from "./formats/read-file";
import { groupPools } from "./group-pools";
import { MANAGER_KEYS, normalize } from "./keys";
import { applyProfiles } from "./profiles";
import { readPool } from "./read-pool";
import { reportStrays } from "./report-strays";
import { placeOf, Source } from "./source";

function readManager(
  entries: Entry[],
  isForeign: boolean,
  source: Source,
): Pick<Config, "manager" | "placeOf"> {
  const given: Record<string, unknown> = {};
  const origins = new Map<string, Entry>();
  for (const entry of entries) {
    // An entry that is not a manager key is a `driver` or `driverClassName` with no prefix. Treat it as
    // `drivers`.
    const name = MANAGER_KEYS.get(normalize(entry.key)) ?? "drivers";
    // Skip a `name` whose variable is not set. It is probably the application's name, which its build fills
    // in.
    if (isForeign && name === "name" && source.peek(entry).includes("${")) continue;
    const earlier = origins.get(name);
    if (earlier) source.repeated(earlier, entry);
    origins.set(name, entry);
    given[name] = source.value(entry, name, MANAGER_SETTINGS[name].type);
  }
  // Java separates the classes in jdbc.drivers with colons.
  given.drivers = (given.drivers as string[] | undefined)?.flatMap((name) =>
    /^\w+(\.\w+)+(:\w+(\.\w+)+)+$/.test(name) ? name.split(":") : name,
  );
  const place = (setting: string): Place => placeOf(origins.get(setting) ?? {});
  const manager = withDefaults<ManagerSettings>(MANAGER_SETTINGS, given, (level, key, message) =>
    source.note(level, place(key), message),
  );
  return { manager, placeOf: place };
}

/** Reports pools that share a name, and replicas that do not exist or cannot serve as replicas. */
function checkNames(pools: PoolConfig[], disabled: Absence[], note: Note): void {
  const byName = new Map<string, PoolConfig>();
  for (const pool of pools) {
    if (byName.has(pool.name.toLowerCase()))
      note("error", pool.placeOf("url"), `two pools are named "${pool.name}"`);
    byName.set(pool.name.toLowerCase(), pool);
  }
  for (const pool of pools) {
    const refuse = (message: string): void => note("error", pool.placeOf("replicas"), message);
    for (const name of pool.settings.replicas ?? []) {
      const replica = byName.get(name.toLowerCase());
      if (!replica && disabled.some((each) => each.name?.toLowerCase() === name.toLowerCase()))
        note("warning", pool.placeOf("replicas"), `the replica "${name}" is disabled, and is not used`);
      else if (!replica)
        refuse(
          /[:@]/.test(name) ? "replicas takes names of pools, not addresses" : `there is no pool "${name}"`,
        );
      else if (replica === pool) refuse("a pool cannot be its own replica");
      else if (replica.settings.replicas?.length) refuse(`the replica "${name}" has replicas of its own`);
    }
  }
}

function sumOfMinimums(pools: PoolConfig[]): number {
  return pools.reduce((sum, { settings }) => sum + (settings.minPool ?? 0), 0);
}

/**
 * Drops the minimums that came from a Java pool's keys if all minimums together exceed `maxConnections`. The
 * user set `maxConnections` for dbpool, so it has priority.
 */
function dropForeignMinimums(pools: PoolConfig[], budget: number, note: Note): void {
  if (budget === 0 || sumOfMinimums(pools) <= budget) return;
  for (const pool of pools) {
    const { name, readAs, optional, settings } = pool;
    if (!settings.minPool || !(readAs ?? optional.has("minPool"))) continue;
    const message = `the pool "${name}" keeps no minimum, as the minimums exceed maxConnections`;
    note("warning", pool.placeOf("minPool"), message);
    delete settings.minPool;
    delete settings.init;
  }
}

/** Reports a `maxConnections` that is too small for the pools' minimums, or for a pool to start. */
function checkBudget(
  { pools, manager, placeOf }: Pick<Config, "pools" | "manager" | "placeOf">,
  note: Note,
): void {
  const budget = manager.maxConnections || Infinity;
  const place = placeOf("maxConnections");
  const minimums = sumOfMinimums(pools);
  if (budget < minimums) {
    return note("error", place, `${budget} is below the sum of the pools' minimums, ${minimums}`);
  }
  // To start, a pool opens `init` connections, or at least one. They must fit beside the other pools'
  // minimums.
  const cramped = pools.find(
    ({ settings: { init = 0, minPool = 0 } }) => Math.max(init, 1) - minPool > budget - minimums,
  );
  if (cramped) {
    const message = `${budget} leaves too little room to start the pool "${cramped.name}", so ready() would time out`;
    note("warning", place, message);
  }
}

/** If the entries look like a .env file, returns the name of the variable that holds the database's URL. */
function urlVariable(entries: Entry[], file = ""): string | undefined {
  const lines = entries.map(({ key, value }) => (key === "export" ? value : `${key}=${value}`));
  const names = lines.flatMap((line) => {
    const [, name, value = ""] = /^([A-Z][A-Z\d_]*)=(.*)/.exec(line) ?? [];
    return name !== undefined && (name === "DATABASE_URL" || DATABASE_URL.test(value)) ? name : [];
  });
  if (names.length > 0 && !names.includes("DATABASE_URL")) return names[0];
  return names.length > 0 || /^\.env|\.env$/.test(basename(file)) ? "DATABASE_URL" : undefined;
}

/** Guesses why a file gave no pool. Returns a hint for the user, and the line that it concerns. */
function whyNoPool(entries: Entry[], format: Format, file?: string): { line?: number; hint: string } {
  const variable = format === "properties" ? urlVariable(entries, file) : undefined;
  if (variable) {
    const hint = `this looks like a .env file; load it into the environment, and write url=\${${variable}} in dbpool.properties`;
    return { hint };
  }
  const glued = format === "yaml" && entries.find(({ value }) => /(^|\s)(jdbc-?)?url[:=]\S/i.test(value));
  if (glued) return { line: glued.line, hint: "in YAML, a key needs a colon and a space after it" };
  const url = entries.find(({ value }) => DATABASE_URL.test(value));
  if (url) return { line: url.line, hint: "the key of this URL must end in .url" };
  return { hint: format === "xml" ? "one needs a url or jdbcUrl" : "one needs a key such as local.url" };
}

/** Turns entries into a `Config`. `load` gives the entries, and an error that it throws becomes a problem. */
function read(load: () => { entries: Entry[]; format: Format }, file?: string): Config {
  const directory = file === undefined ? process.cwd() : dirname(file);
  let loaded: ReturnType<typeof load> = { entries: [], format: "properties" };
  let failure: FormatError | undefined;
  try {
    loaded = load();
  } catch (error) {
    const message = hasCode(error, "ENOENT") ? "the file does not exist" : messageOf(error);
    failure = error instanceof FormatError ? error : new FormatError(message);
  }
  // Read properties leniently. A properties file that an earlier release loaded must keep loading, even if a
  // key that was ignored then is understood now and has a bad value.
  const isLenient = loaded.format === "properties";
  const profiles = applyProfiles(joinLists(loaded.entries), isLenient, file);
  const source = new Source(profiles.entries, directory, isLenient);
  for (const problem of profiles.problems) source.note(problem.level, problem, problem.message);

  const { groups, disabled, managers, strays, isApplication } = groupPools(source);
  const pools = groups.map((group) => readPool(group, source));
  const isForeign = isApplication || pools.some(({ readAs }) => readAs);
  const config = { ...readManager(managers, isForeign, source), pools };
  reportStrays(strays, groups, isForeign, source);
  checkNames(pools, disabled, source.note);
  if (isLenient) dropForeignMinimums(pools, config.manager.maxConnections, source.note);
  checkBudget(config, source.note);
  const absences = [...disabled];
  if (failure) {
    source.note("error", { line: failure.line }, failure.message);
  } else if (pools.length === 0 && (file !== undefined || strays.length + disabled.length > 0)) {
    // A file with no pool is a mistake. An object with only manager keys is fine: its pools come from
    // `addPool`.
    const cause = disabled.length > 0 ? "each data source is disabled" : profiles.whyNoUrl;
    const { line, hint } = cause ? { hint: cause } : whyNoPool(source.entries, loaded.format, file);
    source.note(cause && isLenient ? "warning" : "error", { line }, `no pool is defined: ${hint}`);
    if (cause) absences.push({ reason: cause });
  }
  if (file !== undefined) config.manager.name ??= basename(file);
  else if (config.manager.watch) source.note("warning", config.placeOf("watch"), "needs a file");
  return { ...config, file, directory, absences, profiles: profiles.active, problems: source.finish(file) };
}

/** Reads a settings file. Bad input never makes it throw: whatever is wrong is in the result's `problems`. */
export function readConfigFile(path: string, encoding?: string): Config {
  return read(() => readEntries(path, encoding), resolve(path));
}

/** Reads a plain object, a Map or a properties-reader object, whose keys and units are those of a file. */
export function readConfigObject(props: object): Config {
  return read(() => ({ entries: entriesOf(props), format: "properties" }));
}
