import { isDeepStrictEqual } from "node:util";
import type { Absence, Config, Place, PoolConfig, Problem } from "../config/config";
import { formatProblem, inFileOrder } from "../config/config";
import { driverNamed, isForUnsupportedDatabase, NoDriverError } from "../plugins/choose-driver";
import type { ConnectionPoolListener } from "../connection/connection-pool";
import { listeners } from "../plugins/registry";
import type { Setup, Surroundings } from "../connection/setup";
import { DbPoolError, messageOf, shortList } from "../errors";
import { compileDateFormat } from "../log/date-format";
import type { Log } from "../log/log";
import { setUpPool } from "./set-up-pool";

/** One load of the settings logs at most this many warnings, and at most this many info messages. */
const PROBLEMS_LOGGED = 100;

/** The validated settings of one pool, from which the manager can start that pool. */
export interface PlannedPool {
  name: string;
  config: PoolConfig;
  /**
   * The pool's options before validation, including any invalid keys that validation dropped. A reload compares the
   * old and new value of this field to detect whether the pool changed.
   */
  given: object;
  /** The pool's checked options, effective settings, driver and target. */
  setup: Setup;
}

/**
 * A manager's settings, ready to be applied: the plug-ins are loaded and the URLs parsed. No connection is open
 * yet.
 */
export interface Plan {
  config: Config;
  surroundings: Surroundings;
  /**
   * The pools by name in lower case. A pool whose URL cannot be parsed is left out, and has an error in
   * `problems`.
   */
  pools: Map<string, PlannedPool>;
  absences: Absence[];
  /** The errors, warnings and notes from reading the settings and from preparing the pools, sorted by line number. */
  problems: Problem[];
}

function listenerKeys({ listeners }: PoolConfig): unknown {
  return listeners.map(({ name, properties }) => ({ name, properties }));
}

/**
 * Loads the plug-ins that the settings name, and parses the pools' URLs. At a reload, unchanged drivers, listeners
 * and pool setups are reused from `previous`, so that plug-in instances keep their state.
 */
export function planPools(config: Config, previous?: Plan): Plan {
  const { directory, manager, file } = config;
  const problems = new Map(config.problems.map((problem) => [formatProblem(problem), problem]));
  const note = (level: Problem["level"], place: Place, message: string): void => {
    const problem = { level, file, ...place, message };
    problems.set(formatProblem(problem), problem);
  };
  const orNote = <R>(place: Place, step: () => R, isOptional = false): R[] => {
    try {
      return [step()];
    } catch (error) {
      note(isOptional || error instanceof NoDriverError ? "warning" : "error", place, messageOf(error));
      return [];
    }
  };

  const hasSameDrivers = previous && isDeepStrictEqual(previous.config.manager.drivers, manager.drivers);
  const drivers = hasSameDrivers
    ? previous.surroundings.drivers
    : (manager.drivers ?? []).flatMap((name) =>
        orNote(config.placeOf("drivers"), () => driverNamed(name, directory)),
      );
  const surroundings = { directory, drivers };
  const [dateformat] = orNote(config.placeOf("dateformat"), () => {
    if (manager.dateformat) compileDateFormat(manager.dateformat);
    return manager.dateformat;
  });

  const pools = new Map<string, PlannedPool>();
  const absences = [...config.absences];
  const hasSupportedUrl = config.pools.some(({ settings: { url } }) => url && !isForUnsupportedDatabase(url));
  for (const pool of config.pools) {
    const key = pool.name.toLowerCase();
    const before = previous?.pools.get(key);
    const poolListeners: readonly ConnectionPoolListener[] =
      before && isDeepStrictEqual(listenerKeys(before.config), listenerKeys(pool))
        ? before.setup.listeners
        : pool.listeners.flatMap(({ name, properties, place, optional }) =>
            orNote(place, () => listeners.create(name, directory, properties, directory), optional),
          );
    const given = {
      logfile: manager.logfile,
      dateformat,
      ...pool.settings,
      prop: pool.prop,
      listeners: poolListeners,
    };
    const isUnchanged =
      before &&
      hasSameDrivers &&
      poolListeners === before.setup.listeners &&
      isDeepStrictEqual(before.given, given);
    // Skip a pool without a URL. The config reader has already reported why the URL is missing.
    if (given.url === undefined) continue;
    // A Java application's settings file may also define a data source for an unsupported database, such as SQLite
    // or H2. Leave that pool out instead of failing, so that the file's other pools can still be used.
    const mayBeLeftOut = config.isForeign && hasSupportedUrl && isForUnsupportedDatabase(given.url);
    const { setup, unusable = pool.unusable } = isUnchanged
      ? { setup: before.setup, unusable: undefined }
      : setUpPool(pool, { ...given, url: given.url }, surroundings, note, mayBeLeftOut);
    if (unusable) {
      const { place, cause } = unusable;
      // An unusable pool is normally skipped with a warning. During a reload, though, skipping a running pool would
      // shut it down because of a typo. So for a running pool (`before`), report an error, which makes the reload
      // fail.
      note(
        before ? "error" : "warning",
        place,
        `${cause}. The pool "${pool.name}" ${mayBeLeftOut ? "is left out" : "cannot be made without this key"}`,
      );
      absences.push({ name: pool.name, reason: `${place.key ?? "a key"} cannot be used: ${cause}` });
    } else if (setup) {
      pools.set(key, { name: pool.name, config: pool, given, setup });
    }
  }
  const whyNone = absences.find(({ name }) => name === undefined);
  if (whyNone && previous?.pools.size) note("error", {}, `no pool is defined: ${whyNone.reason}`);
  return { config, surroundings, pools, absences, problems: inFileOrder(problems.values()) };
}

/** If the settings have errors, throws a single `CONFIG_INVALID` error that lists them. */
export function throwErrors({ problems }: Plan): void {
  const errors = problems.filter(({ level }) => level === "error").map(formatProblem);
  if (errors.length > 0) throw new DbPoolError("CONFIG_INVALID", shortList(errors, "\n"));
}

/** Logs the warnings and info messages that were found while loading the settings. */
export function logProblems({ problems }: Plan, log: Log): void {
  for (const level of ["warn", "info"] as const) {
    const found = problems.filter((problem) => (problem.level === "info") === (level === "info"));
    for (const problem of found.slice(0, PROBLEMS_LOGGED)) log[level](formatProblem(problem));
    const rest = found.length - PROBLEMS_LOGGED;
    if (rest > 0) log[level](`and ${rest} more; "dbpool check" lists them all`);
  }
}
