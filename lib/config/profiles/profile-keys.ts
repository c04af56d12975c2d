import { ignore, messageOf, shortList } from "../../errors";
import type { Problem } from "../config";
import { DATABASE_URL } from "../entry";
import type { Entry } from "../entry";
import { isAddressKey, normalize } from "../keys";
import { Variables } from "../variables";

/** A file's entries after its Spring or Quarkus profiles were applied. */
export interface Profiles {
  /** The entries that apply under the active profiles. Overridden entries have been removed. */
  entries: Entry[];
  /** The names of the active profiles. Absent if the file is neither Spring's nor Quarkus's. */
  active?: string[];
  problems: Problem[];
  /** A message that explains why the file defines no pool. Set only if all URLs are in inactive profiles. */
  whyNoUrl?: string;
}

export function namesIn(list = ""): string[] {
  return list.split(",").flatMap((name) => name.trim() || []);
}

export function isPoolUrl({ key, value }: Entry): boolean {
  if (!isAddressKey(key)) return false;
  return /datasource/i.test(key) || (DATABASE_URL.test(value) && !/^spring\./i.test(key));
}

/**
 * Removes overridden entries. Each entry comes with a priority (`rank`). Among entries with the same key, only the
 * entries with the highest priority are kept.
 */
export function override(ranked: [Entry, rank: number][]): Entry[] {
  const highest = new Map<string, number>();
  const idOf = ({ key }: Entry): string => normalize(key).replaceAll('"', "");
  for (const [entry, rank] of ranked) highest.set(idOf(entry), Math.max(rank, highest.get(idOf(entry)) ?? 0));
  return ranked.filter(([entry, rank]) => rank === highest.get(idOf(entry))).map(([entry]) => entry);
}

/**
 * Reads the keys that select profiles, such as `spring.profiles.active`, and collects any problems with those keys.
 * The active profiles are not yet known at this point. So a `${variable}` is looked up only in the environment and
 * in entries that belong to no profile.
 */
export class ProfileKeys {
  readonly problems: Problem[] = [];
  readonly #entries: Map<string, Entry>;
  readonly #variables: Variables;

  constructor(common: Entry[]) {
    this.#entries = new Map(common.map((entry) => [normalize(entry.key), entry]));
    this.#variables = new Variables(common);
  }

  note(level: Problem["level"], { line, key }: Partial<Entry>, message: string): void {
    this.problems.push({ level, line, key, message });
  }

  names(entry: Entry | undefined): string[] {
    if (!entry) return [];
    for (const { level, message } of entry.remarks ?? []) this.note(level, entry, message);
    try {
      // Skip an unfilled build placeholder such as Maven's @profile@, because it is not a real profile name.
      return namesIn(this.#variables.expand(entry, ignore)).filter((name) => !/^@.*@$/.test(name));
    } catch (error) {
      this.note("warning", entry, `names no profile, as ${messageOf(error)}`);
      return [];
    }
  }

  /**
   * Returns the profile names listed in `key`, such as `spring.profiles.active`. The matching environment
   * variable, such as SPRING_PROFILES_ACTIVE, overrides the file.
   */
  chosen(key: string): string[] {
    const names = namesIn(process.env[key.replaceAll(".", "_").toUpperCase()]);
    return names.length > 0 ? names : this.names(this.#entries.get(key));
  }
}

/**
 * Builds the message for a file whose URLs are all in inactive profiles. The message tells the user to set the
 * environment `variable` to one of the `offered` profiles. Returns undefined if `offered` is empty.
 */
export function advice(variable: string, offered: string[]): string | undefined {
  if (offered.length === 0) return undefined;
  return `no active profile has a URL; set ${variable} to one of: ${shortList(offered)}`;
}
