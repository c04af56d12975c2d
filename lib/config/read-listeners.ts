import type { PoolConfig } from "./config";
import type { Entry } from "./entry";
import type { Member } from "./key-group";
import { placeOf } from "./entry-reader";
import type { EntryReader } from "./entry-reader";

export const LISTENER_KEY = /^listener[-_]?(\d*)(?:\.(.+))?$/is;

/** Reads a pool's `listenerN` keys in the order of their numbers, each with its `listenerN.X` properties. */
export function readListeners(members: Member[], reader: EntryReader): PoolConfig["listeners"] {
  const numbered = new Map<number, [string, Entry][]>();
  for (const { entry, rest } of members) {
    const [, digits, property = ""] = LISTENER_KEY.exec(rest) ?? [];
    if (digits === undefined) continue;
    const pairs = numbered.get(Number(digits)) ?? [];
    pairs.push([property, entry]);
    numbered.set(Number(digits), pairs);
  }
  return [...numbered]
    .sort(([a], [b]) => a - b)
    .flatMap(([number, pairs]) => {
      const entries = reader.distinct(pairs);
      const entry = entries.get("");
      entries.delete("");
      const name = entry && reader.value(entry, "listener", "text");
      if (entry && name) {
        const listener = { name: String(name), properties: reader.texts(entries), place: placeOf(entry) };
        return reader.isTolerated(entry) ? { ...listener, optional: true } : listener;
      }
      for (const orphan of entries.values()) {
        reader.unknown(orphan, "warning", `has no effect, as listener${number} names no listener`);
      }
      return [];
    });
}
