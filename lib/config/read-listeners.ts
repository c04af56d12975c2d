import type { PoolConfig } from "./config";
import type { Entry } from "./entry";
import type { Member } from "./group";
import { placeOf } from "./source";
import type { Source } from "./source";

export const LISTENER_KEY = /^listener[-_]?(\d*)(?:\.(.+))?$/is;

/** Reads a pool's `listenerN` keys in the order of their numbers, each with its `listenerN.X` properties. */
export function readListeners(members: Member[], source: Source): PoolConfig["listeners"] {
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
      const entries = source.distinct(pairs);
      const entry = entries.get("");
      entries.delete("");
      const name = entry && source.value(entry, "listener", "text");
      if (entry && name) {
        const listener = { name: String(name), properties: source.texts(entries), place: placeOf(entry) };
        return source.isTolerated(entry) ? { ...listener, optional: true } : listener;
      }
      for (const orphan of entries.values()) {
        source.unknown(orphan, "warning", `has no effect, as listener${number} names no listener`);
      }
      return [];
    });
}
