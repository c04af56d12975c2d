import { basename, dirname, resolve } from "node:path";
import { hasCode, messageOf } from "../errors";
import { withDefaults } from "../settings/resolve";
import { MANAGER_SETTINGS } from "../settings";
import type { ManagerSettings } from "../settings";
import { checkBudget, checkNames, dropForeignMinimums } from "./check-pools";
import type { Config, Place } from "./config";
import { joinLists } from "./entry";
import type { Entry } from "./entry";
import { FormatError } from "./formats/lines";
import { entriesOf } from "./formats/object";
import { readEntries } from "./formats/read-file";
import type { Format } from "./formats/read-file";
import { groupPools } from "./group-pools";
import { MANAGER_KEYS, normalize } from "./keys";
import { applyProfiles } from "./profiles/apply-profiles";
import { readPool } from "./read-pool";
import { reportStrays } from "./report-strays";
import { placeOf, EntryReader } from "./entry-reader";
import { whyNoPool } from "./why-no-pool";

function readManager(
  entries: Entry[],
  isForeign: boolean,
  reader: EntryReader,
): Pick<Config, "manager" | "placeOf"> {
  const given: Record<string, unknown> = {};
  const origins = new Map<string, Entry>();
  for (const entry of entries) {
    // Every entry here is a manager setting, except a top-level `driver` or `driverClassName`. Treat those two keys
    // as the manager's `drivers` setting.
    const name = MANAGER_KEYS.get(normalize(entry.key)) ?? "drivers";
    // In a Java application's file, skip a key such as `name=${project.name}` if the variable is undefined. The key
    // is probably the application's name, which a build tool fills in, and not the pool manager's name.
    if (isForeign && name === "name" && reader.peek(entry).includes("${")) continue;
    const earlier = origins.get(name);
    if (earlier) reader.repeated(earlier, entry);
    origins.set(name, entry);
    given[name] = reader.value(entry, name, MANAGER_SETTINGS[name].type);
  }
  // Java separates the classes in jdbc.drivers with colons.
  given.drivers = (given.drivers as string[] | undefined)?.flatMap((name) =>
    /^\w+(\.\w+)+(:\w+(\.\w+)+)+$/.test(name) ? name.split(":") : name,
  );
  const place = (setting: string): Place => placeOf(origins.get(setting) ?? {});
  const manager = withDefaults<ManagerSettings>(MANAGER_SETTINGS, given, (level, key, message) =>
    reader.note(level, place(key), message),
  );
  return { manager, placeOf: place };
}

/**
 * Calls `load` to get the entries, and builds a `Config` from them. If `load` throws, the error is recorded
 * in `Config.problems` instead of being rethrown.
 */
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
  // In a properties file, an invalid value for a non-essential key is a warning instead of an error. This is for
  // backward compatibility: earlier dbpool versions ignored those keys, so existing files may contain invalid
  // values.
  const isLenient = loaded.format === "properties";
  const profiles = applyProfiles(joinLists(loaded.entries), isLenient, file);
  const reader = new EntryReader(profiles.entries, directory, isLenient);
  for (const problem of profiles.problems) reader.note(problem.level, problem, problem.message);

  const { groups, disabled, managers, strays, isApplication } = groupPools(reader);
  const pools = groups.map((group) => readPool(group, reader));
  const isForeign = isApplication || pools.some(({ readAs }) => readAs);
  const config = { ...readManager(managers, isForeign, reader), pools, isForeign };
  reportStrays(strays, groups, isForeign, reader);
  checkNames(pools, disabled, reader.note);
  if (isLenient) dropForeignMinimums(pools, config.manager.maxConnections, reader.note);
  checkBudget(config, reader.note);
  const absences = [...disabled];
  if (failure) {
    reader.note("error", { line: failure.line }, failure.message);
  } else if (pools.length === 0 && (file !== undefined || strays.length + disabled.length > 0)) {
    // Report that no pool is defined. A settings object that contains only manager keys is exempt, because
    // its pools can be added later with `addPool`.
    const cause = disabled.length > 0 ? "each data source is disabled" : profiles.whyNoUrl;
    const { line, hint } = cause ? { hint: cause } : whyNoPool(reader.entries, loaded.format, file);
    reader.note(cause && isLenient ? "warning" : "error", { line }, `no pool is defined: ${hint}`);
    if (cause) absences.push({ reason: cause });
  }
  if (file !== undefined) config.manager.name ??= basename(file);
  else if (config.manager.watch) reader.note("warning", config.placeOf("watch"), "needs a file");
  return { ...config, file, directory, absences, profiles: profiles.active, problems: reader.finish(file) };
}

/** Reads a settings file. Bad input never makes it throw: whatever is wrong is in the result's `problems`. */
export function readConfigFile(path: string, encoding?: string): Config {
  return read(() => readEntries(path, encoding), resolve(path));
}

/**
 * Reads settings from a plain object, a Map or a properties-reader object. The keys and units are the same as
 * in a settings file.
 */
export function readConfigObject(props: object): Config {
  return read(() => ({ entries: entriesOf(props), format: "properties" }));
}
