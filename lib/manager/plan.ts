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

/** The most warnings that one load writes to the log, and likewise the most infos. */
const PROBLEMS_LOGGED = 100;

/** One pool of a plan, ready to be started. */
export interface PlannedPool {
  name: string;
  config: PoolConfig;
  /**
   * The options as the file gives them, including bad optional ones that `setup` left out. A reload compares
   * them to see whether the pool changed.
   */
  given: object;
  /** The pool's checked options, effective settings, driver and target. */
  setup: Setup;
}

/** A config with its plug-ins loaded and its URLs parsed. No connection is open yet. */
export interface Plan {
  config: Config;
  surroundings: Surroundings;
  /**
   * The pools by name in lower case. A pool whose URL cannot be parsed is left out, and has an error in
   * `problems`.
   */
  pools: Map<string, PlannedPool>;
  absences: Absence[];
  /** The problems of the config and those found while planning, in the order of their lines. */
  problems: Problem[];
}

function listenerKeys({ listeners }: PoolConfig): unknown {
  return listeners.map(({ name, properties }) => ({ name, properties }));
}

/**
 * Loads a config's plug-ins and parses its URLs. At a reload, whatever has not changed is taken from the
 * `previous` plan, so that plug-ins keep their state.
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
    // Skip a pool without a URL. The config reader has already reported why it is missing.
    if (given.url === undefined) continue;
    // A Java application may also have a data source for SQLite or H2, which must not keep its others from use.
    const mayBeLeftOut = config.isForeign && hasSupportedUrl && isForUnsupportedDatabase(given.url);
    const { setup, unusable = pool.unusable } = isUnchanged
      ? { setup: before.setup, unusable: undefined }
      : setUpPool(pool, { ...given, url: given.url }, surroundings, note, mayBeLeftOut);
    if (unusable) {
      const { place, cause } = unusable;
      // If the pool is running, make this an error, which fails the reload. A typo must not remove a running
      // pool.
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

/** Throws all of a plan's errors as one. */
export function throwErrors({ problems }: Plan): void {
  const errors = problems.filter(({ level }) => level === "error").map(formatProblem);
  if (errors.length > 0) throw new DbPoolError("CONFIG_INVALID", shortList(errors, "\n"));
}

/** Writes a plan's warnings and infos to the log. */
export function logProblems({ problems }: Plan, log: Log): void {
  for (const level of ["warn", "info"] as const) {
    const found = problems.filter((problem) => (problem.level === "info") === (level === "info"));
    for (const problem of found.slice(0, PROBLEMS_LOGGED)) log[level](formatProblem(problem));
    const rest = found.length - PROBLEMS_LOGGED;
    if (rest > 0) log[level](`and ${rest} more; "dbpool check" lists them all`);
  }
}
