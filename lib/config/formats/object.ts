import { types } from "node:util";
import { describeMissingUrl } from "../../settings/resolve";
import type { Entry } from "../entry";
import { isAddressKey } from "../keys";

/**
 * Whether a value is a plain object or a Map, and so contains nested settings. Returns false for other class
 * instances: a `URL` object must cause an error, not be read as an empty group of settings. The test avoids
 * `instanceof`, because `instanceof` fails across vm contexts.
 */
function holdsKeys(value: unknown): value is object {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null || types.isMap(value);
}

/** Lists an object's keys and values. The keys of a nested object are joined to its own key with a dot. */
function flatten(props: object, prefix: string): [key: string, value: unknown][] {
  const { entries } = props as { entries?: unknown };
  const pairs =
    typeof entries === "function"
      ? [...(entries.call(props) as Iterable<[unknown, unknown]>)]
      : Object.entries(props);
  return pairs.flatMap(([name, value]: [unknown, unknown]) => {
    const key = prefix + String(name);
    return holdsKeys(value) && key.length < 200 ? flatten(value, `${key}.`) : [[key, value]];
  });
}

function entryOf([key, value]: [string, unknown]): Entry | [] {
  if (value === undefined || value === null) return [];
  const parts: unknown[] = [value].flat();
  if (parts.every((part) => ["string", "number", "boolean", "bigint"].includes(typeof part))) {
    return { key, value: parts.join() };
  }
  return { key, value: "", remarks: [{ level: "error", message: "must be text, a number or a boolean" }] };
}

/** Flattens settings that were given in code into entries. Throws an error whose message names the cause. */
export function entriesOf(props: unknown): Entry[] {
  if (typeof props !== "object" || props === null || Array.isArray(props)) {
    throw new Error(
      "the settings must be a plain object, a Map or a properties-reader object, such as { url }",
    );
  }
  const pairs = flatten(props, "");
  // A pool with an undefined URL is normally skipped. If all URLs are undefined, no pool remains, so throw an error.
  const urls = pairs.filter(([key]) => isAddressKey(key));
  if (urls[0] && urls.every(([, url]) => url === undefined || url === null)) {
    throw new Error(`${urls[0][0]} ${describeMissingUrl(urls[0][1])}`);
  }
  return pairs.flatMap(entryOf);
}
