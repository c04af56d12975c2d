import { oneLine } from "../one-line";
import type { ManagerSettings, PoolSettings } from "../settings";

/** A location in the settings file, for use in error messages. */
export interface Place {
  line?: number;
  /** The key, spelled as the user typed it. */
  key?: string;
}

/** One error, warning or note about the settings. */
export interface Problem extends Place {
  /** An `error` stops the file from loading, and a `warning` does not. An `info` reports a key that dbpool ignores. */
  level: "error" | "warning" | "info";
  file?: string;
  /** The description of the problem. It never contains a password or a URL. */
  message: string;
}

/** Records one problem at a place in the file. */
export type Note = (level: Problem["level"], place: Place, message: string) => void;

/** The configuration of one pool, as read from the settings file. */
export interface PoolConfig {
  name: string;
  /**
   * A second name for the pool, with its Quarkus profile in front, as in `%prod.quarkus.datasource.jdbc`.
   * Programs that were written for dbpool 1.0 ask for the pool by this name.
   */
  alias?: string;
  /**
   * The settings from the file, parsed, with times in milliseconds and absolute paths. If the file was
   * written for a Java pool such as HikariCP, that pool's default sizes are filled in. Any contradictions
   * among the settings have already been reported in `Config.problems`.
   */
  settings: Partial<Omit<PoolSettings, "listeners">>;
  /** The Java pool, such as HikariCP, that the keys were written for, if any. */
  readAs?: string;
  /** The properties for the driver. Their names keep their letter case. */
  prop: Record<string, string>;
  listeners: { name: string; properties: Record<string, string>; place: Place; optional?: true }[];
  /**
   * The settings and driver properties (`prop.X`) that are not essential to the pool, with their locations in
   * the file. An invalid value for any of these causes a warning instead of an error.
   */
  optional: ReadonlyMap<string, Place>;
  /**
   * Set if a security-related key, such as the TLS mode, has an unusable value. The file still loads, but
   * this pool is not created.
   */
  unusable?: { place: Place; cause: string };
  /**
   * Returns the location of the key that set a setting or a `prop.X`. If the file omits the setting, returns
   * the location of the pool's URL instead.
   */
  placeOf(setting: string): Place;
}

/**
 * Explains why a pool in the settings file was not created, for example because its data source is disabled. If
 * `name` is undefined, the reason applies to all pools.
 */
export interface Absence {
  name?: string;
  reason: string;
}

/** The result of reading a file or an object of settings. No plug-in is loaded yet, and no URL is parsed. */
export interface Config {
  file?: string;
  /** The folder that relative paths are resolved against. */
  directory: string;
  /** The active profiles of a Spring or Quarkus file. */
  profiles?: string[];
  /** Whether the file was written for a Java application or pool, and not for dbpool. */
  isForeign: boolean;
  manager: ManagerSettings;
  pools: PoolConfig[];
  absences: Absence[];
  problems: Problem[];
  placeOf(managerSetting: string): Place;
}

export function inFileOrder(problems: Iterable<Problem>): Problem[] {
  return [...problems].sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
}

/** Formats a problem as "file:line: key: message", on one line. */
export function formatProblem({ file, line, key, message }: Problem): string {
  const where = line === undefined ? file : file === undefined ? `line ${line}` : `${file}:${line}`;
  return oneLine([where, key, message].filter(Boolean).join(": "));
}
