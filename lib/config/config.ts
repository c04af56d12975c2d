import { oneLine } from "../one-line";
import type { ManagerSettings, PoolSettings } from "../settings";

/** Where something stands in the file. */
export interface Place {
  line?: number;
  /** The key, spelled as the user typed it. */
  key?: string;
}

/** One error, warning or note about the settings. */
export interface Problem extends Place {
  /** An `error` stops the file from loading. An `info` lists a key that dbpool has no use for. */
  level: "error" | "warning" | "info";
  file?: string;
  /** Never holds a password or a URL. */
  message: string;
}

/** Records one problem at a place in the file. */
export type Note = (level: Problem["level"], place: Place, message: string) => void;

/** What the file says about one pool. */
export interface PoolConfig {
  name: string;
  /**
   * A second name for the pool, with its Quarkus profile in front, as in `%prod.quarkus.datasource.jdbc`.
   * Programs that were written for dbpool 1.0 ask for the pool by this name.
   */
  alias?: string;
  /**
   * The settings that the file gave, parsed, with times in milliseconds and absolute paths. A Java pool's
   * file also gets that pool's default sizes. Contradictions among the settings are already in
   * `Config.problems`.
   */
  settings: Partial<Omit<PoolSettings, "listeners">>;
  /** The Java pool, such as HikariCP, that the keys were written for, if any. */
  readAs?: string;
  /** The properties for the driver. Their names keep their letter case. */
  prop: Record<string, string>;
  listeners: { name: string; properties: Record<string, string>; place: Place; optional?: true }[];
  /**
   * The settings and driver properties (`prop.X`) that the pool can do without. A bad one gets a warning, not
   * an error.
   */
  optional: ReadonlyMap<string, Place>;
  /**
   * Set when a key that protects the pool, such as its TLS mode, cannot be used. The file still loads, but
   * this pool is not made.
   */
  unusable?: { place: Place; cause: string };
  /** Finds the key that gave a setting or a `prop.X`. For a setting that the file left out, finds the pool's URL. */
  placeOf(setting: string): Place;
}

/**
 * Says why a pool that the file describes was not made. Without a `name`, the reason applies to every pool.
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
