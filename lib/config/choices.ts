import { resolvePoolSettings } from "../settings/resolve";
import type { SettingValues } from "./dialects/dialect";
import type { Entry } from "./entry";
import type { EntryReader } from "./entry-reader";

/** One candidate value for a pool setting. `entry` is the line of the settings file that the value came from. */
export interface Choice {
  entry: Entry;
  /**
   * The dbpool settings that the key translates to, such as `{ cacheSize: 50 }`. A value of 0 may translate to a
   * different setting: a cache size of 0 becomes `{ cache: false }`.
   */
  values: SettingValues;
  /** The key's priority. If several keys set the same setting, the key with the highest number wins. */
  rank: number;
  /** If true, the key is dropped with a warning when it contradicts the pool's other settings. */
  optional?: boolean;
}

/**
 * Decides which key in the file wins for each setting of one pool. Several keys can set the same setting,
 * such as `username` and `hikari.username`, so each key has a priority (`rank`) and the highest wins.
 */
export class Choices {
  readonly #reader: EntryReader;
  readonly #chosen = new Map<string, Choice>();

  constructor(reader: EntryReader) {
    this.#reader = reader;
  }

  get hasOptionalSize(): boolean {
    return ["minPool", "maxPool", "maxSize", "init"].some((size) => this.#chosen.get(size)?.optional);
  }

  /** Returns the name of each setting, paired with the file entry that supplied its value. */
  entries(): [string, Entry][] {
    return Array.from(this.#chosen, ([setting, { entry }]) => [setting, entry]);
  }

  entryOf(setting: string): Entry | undefined {
    return this.#chosen.get(setting)?.entry;
  }

  /**
   * Records a candidate value for a setting, unless an earlier candidate has a higher priority (`rank`). If
   * the priorities are equal, the later key wins and a warning is reported.
   */
  offer(setting: keyof SettingValues, choice: Choice): void {
    const earlier = this.#chosen.get(setting);
    if (earlier && earlier.rank > choice.rank) return;
    if (earlier?.rank === choice.rank) this.#reader.repeated(earlier.entry, choice.entry);
    this.#chosen.set(setting, choice);
  }

  /**
   * Merges the chosen value of each setting into one object. Some values translate to a different setting: a cache
   * size of 0 becomes `cache: false`. Such values are merged last, so this `cache: false` overrides an explicit
   * `cache=true`.
   */
  values(): SettingValues {
    const isDirect = ([setting, { values }]: [string, Choice]): number => Number(setting in values);
    const choices = [...this.#chosen].sort((a, b) => isDirect(b) - isDirect(a));
    return choices.reduce<SettingValues>((all, [, { values }]) => ({ ...all, ...values }), {});
  }

  /**
   * Checks whether the settings in `values` contradict each other. If a contradicting setting came from a key
   * marked `optional`, deletes that setting and reports a warning.
   */
  dropContradictions(values: SettingValues): void {
    resolvePoolSettings(values, (level, key, message) => {
      const setting = key === "passwordFile" ? "password" : key;
      const choice = this.#chosen.get(setting);
      if (level !== "error" || !choice?.optional) return;
      this.#reader.note("warning", choice.entry, `is not used: ${message}`);
      Reflect.deleteProperty(values, setting);
    });
  }
}
