import { resolvePoolSettings } from "../settings/resolve";
import type { SettingValues } from "./dialects/dialect";
import type { Entry } from "./entry";
import type { EntryReader } from "./entry-reader";

/** The value that one key of the file offers for a setting. */
export interface Choice {
  entry: Entry;
  /**
   * Usually holds just that setting. A 0 may set another one instead: a cache size of 0 gives `cache: false`.
   */
  values: SettingValues;
  /** Where several keys offer the same setting, the key with the highest rank counts. */
  rank: number;
  /** If true, the key is dropped with a warning when it contradicts the pool's other settings. */
  optional?: boolean;
}

/**
 * Decides which key counts for each setting of one pool. Several keys can name the same setting, such as
 * `username` and `hikari.username`, so each key is offered with a rank.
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

  /** The key that counts for each setting. */
  entries(): [string, Entry][] {
    return Array.from(this.#chosen, ([setting, { entry }]) => [setting, entry]);
  }

  entryOf(setting: string): Entry | undefined {
    return this.#chosen.get(setting)?.entry;
  }

  /**
   * Takes a key's value unless a key of higher rank has the setting. Of equal ranks, the later key counts.
   */
  offer(setting: keyof SettingValues, choice: Choice): void {
    const earlier = this.#chosen.get(setting);
    if (earlier && earlier.rank > choice.rank) return;
    if (earlier?.rank === choice.rank) this.#reader.repeated(earlier.entry, choice.entry);
    this.#chosen.set(setting, choice);
  }

  /**
   * Merges the chosen values. A value that a key gives to a different setting is applied last, so a cache
   * size of 0 turns the cache off even if another key turns it on.
   */
  values(): SettingValues {
    const isDirect = ([setting, { values }]: [string, Choice]): number => Number(setting in values);
    const choices = [...this.#chosen].sort((a, b) => isDirect(b) - isDirect(a));
    return choices.reduce<SettingValues>((all, [, { values }]) => ({ ...all, ...values }), {});
  }

  /** Takes each optional key that contradicts the others out of `values`, with a warning. */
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
