import { ignore, messageOf, shortList } from "../../errors";
import type { Problem } from "../config";
import { DATABASE_URL } from "../entry";
import type { Entry } from "../entry";
import { isAddressKey, normalize } from "../keys";
import { Variables } from "../variables";

/** A file's entries after its Spring or Quarkus profiles were applied. */
export interface Profiles {
  /** The entries that apply under the active profiles, without any that another entry overrides. */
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
 * Takes entries paired with a priority. Where several entries have the same key, keeps only the entries with
 * the highest priority.
 */
export function override(ranked: [Entry, rank: number][]): Entry[] {
  const highest = new Map<string, number>();
  const idOf = ({ key }: Entry): string => normalize(key).replaceAll('"', "");
  for (const [entry, rank] of ranked) highest.set(idOf(entry), Math.max(rank, highest.get(idOf(entry)) ?? 0));
  return ranked.filter(([entry, rank]) => rank === highest.get(idOf(entry))).map(([entry]) => entry);
}

/**
 * Reads the keys that choose profiles, and collects their problems. A `${variable}` in such a key can only
 * refer to the environment, or to an entry outside every profile.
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
 * Builds a message that lists the profiles that contain a URL, and names the environment variable that
 * activates a profile. Returns undefined if the list is empty.
 */
export function advice(variable: string, offered: string[]): string | undefined {
  if (offered.length === 0) return undefined;
  return `no active profile has a URL; set ${variable} to one of: ${shortList(offered)}`;
}
