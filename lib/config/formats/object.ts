import { types } from "node:util";
import type { Entry } from "../entry";

/**
 * Whether a value is a plain object or a Map, whose keys are nested settings. An instance such as a URL is
 * not, and must get an error instead of being read as empty. The test avoids `instanceof`, which fails across
 * vm contexts.
 */
function holdsKeys(value: unknown): boolean {
  if (typeof value !== "object") return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null || types.isMap(value);
}

/** Flattens settings that were given in code into entries. Throws an error whose message names the cause. */
export function entriesOf(props: unknown, prefix = ""): Entry[] {
  if (typeof props !== "object" || props === null || Array.isArray(props)) {
    throw new Error("the settings must be a plain object, a Map or a properties-reader object");
  }
  const { entries } = props as { entries?: unknown };
  const pairs =
    typeof entries === "function"
      ? [...(entries.call(props) as Iterable<[unknown, unknown]>)]
      : Object.entries(props);
  return pairs.flatMap(([name, value]: [unknown, unknown]): Entry[] => {
    const key = prefix + String(name);
    if (value === undefined || value === null) return [];
    if (holdsKeys(value) && key.length < 200) return entriesOf(value, `${key}.`);
    const parts: unknown[] = [value].flat();
    if (parts.every((part) => ["string", "number", "boolean", "bigint"].includes(typeof part))) {
      return [{ key, value: parts.join() }];
    }
    return [
      { key, value: "", remarks: [{ level: "error", message: "must be text, a number or a boolean" }] },
    ];
  });
}
