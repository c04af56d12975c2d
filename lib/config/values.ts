import { homedir } from "node:os";
import { resolve } from "node:path";
import type { Setting } from "../settings";

export type Value = string | number | boolean | string[];

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
];
/**
 * Matches a whole number, also as "5.0" or "5.00". "1.000" is refused: it means one in some countries and a
 * thousand in others.
 */
const INTEGER = /^[+-]?\d{1,15}(\.00?)?$/;
/** The isolation levels by their numbers in java.sql.Connection. */
const JDBC_ISOLATIONS: Record<string, string> = {
  1: "readuncommitted",
  2: "readcommitted",
  4: "repeatableread",
  8: "serializable",
};
const BOOLEANS = new Map(
  Object.entries({ true: true, yes: true, on: true, false: false, no: false, off: false }),
);
const QUOTED = /^["'“”‘’](.*)["'“”‘’]$/s;
const INVISIBLE = /[\u200b\u2060\ufeff]/g;
/** Matches the underscore in 30_000, which Spring's YAML allows in a number. */
const DIGIT_SEPARATOR = /(?<=\d)_(?=\d)/g;

/**
 * Normalizes a number, boolean or enum value before parsing: strips a trailing comment, quotes and
 * surrounding spaces, and converts the rest to lower case.
 */
export function wordOf(text: string): string {
  const word = text
    .split(/[#!;]|\/\//, 1)
    .join()
    .replace(INVISIBLE, "")
    .replace(DIGIT_SEPARATOR, "")
    .trim();
  return word.replace(QUOTED, "$1").trim().toLowerCase();
}

/** Reads true, yes or on, and false, no or off. Returns undefined for any other text, numbers included. */
export function booleanOf(text: string): boolean | undefined {
  return BOOLEANS.get(wordOf(text));
}

export function isBareNumber(text: string): boolean {
  return INTEGER.test(wordOf(text));
}

/**
 * The smallest plausible value of each time setting, in milliseconds. A smaller number without a unit causes
 * a warning, because the user probably meant seconds.
 */
const SHORTEST: Record<string, number> = {
  connectionTimeout: 61,
  connectTimeout: 61,
  queryTimeout: 61,
  validationTimeout: 61,
  releaseTimeout: 61,
  silenceCheck: 61,
  socketTimeout: 61,
  leakDetectionThreshold: 61,
  idleTimeout: 1000,
  keepaliveTime: 1000,
  removeAbandonedTimeout: 1000,
  maxLifetime: 30_000,
};

/**
 * Returns a warning if a time without a unit is probably in the wrong unit. For example, `connectionTimeout=30`
 * means 30 ms, but the user probably meant 30 seconds. `least` is the smallest plausible value in milliseconds, and
 * defaults to the setting's entry in `SHORTEST`.
 */
export function unitWarning(
  text: string,
  name: string,
  inSeconds: boolean,
  least?: number,
): string | undefined {
  const typed = isBareNumber(text) ? Number(wordOf(text)) : 0;
  const isDoubtful = inSeconds
    ? name === "idleTimeout" && (typed > 86_400 || (typed >= 5000 && typed % 1000 === 0))
    : typed > 0 && typed < (least ?? SHORTEST[name] ?? 0);
  if (!isDoubtful) return undefined;
  const [unit, other] = inSeconds ? ["seconds", "milliseconds"] : ["milliseconds", "seconds"];
  return `a bare number counts ${unit} here, but ${typed} looks like ${other}; write ${typed}ms or ${typed}s`;
}

/** Parses a time such as "250ms", "1.5 h", "1h30m" or ISO 8601's "PT30S" into milliseconds. */
function parseDuration(word: string): number | undefined {
  if (word.length > 64) return undefined;
  const terms = word.replace(/^p(\d+d)?(?:t|$)|^-/, "$1");
  let total = 0;
  const rest = terms.replace(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/gy, (_all, amount: string, unit: string) => {
    total += Number(amount) * (UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN);
    return "";
  });
  if (terms === "" || rest !== "" || Number.isNaN(total)) return undefined;
  // Round to whole milliseconds, but round a tiny time up to 1, because 0 would turn the limit off.
  return (word.startsWith("-") ? -1 : 1) * (Math.round(total) || Math.ceil(total));
}

function parseWord(word: string, type: Setting["type"]): Value {
  const refuse = (wanted: string): never => {
    const shown = /^[\w .,+-]{1,16}$/.test(word) ? `"${word}"` : "the value";
    throw new Error(`${shown} is not ${wanted}`);
  };
  if (typeof type !== "string") {
    const letters = (text: string): string => text.toLowerCase().replace(/^transaction_|[\s_-]/g, "");
    const meant = (/^\d$/.test(word) ? JDBC_ISOLATIONS[word] : undefined) ?? letters(word);
    return type.find((choice) => letters(choice) === meant) ?? refuse(`one of ${type.join(", ")}`);
  }
  if (type === "boolean") {
    if (word === "1" || word === "0") return word === "1";
    return BOOLEANS.get(word) ?? refuse("true or false (or yes, no, on, off)");
  }
  if (INTEGER.test(word)) return Number(word) * (type === "seconds" ? 1000 : 1) || 0;
  if (type === "count") return word === "infinity" ? Infinity : refuse("a whole number");
  return parseDuration(word) ?? refuse("a time such as 250ms, 30s, 5m or 1h");
}

function parseText(typed: string, name: string, warn: (message: string) => void): string {
  const isSql = /sql$|query$/i.test(name);
  if (!isSql && name !== "url" && name !== "password" && /(password|url)\s*[=:]/i.test(typed)) {
    throw new Error("the value seems to hold another key; give each key a line of its own");
  }
  let text = typed;
  if (/^[^\S \t\r\n\f]|[^\S \t\r\n\f]$|[\u200b\u2060\ufeff]/.test(text)) {
    const keep = name === "password";
    warn(`the value has a non-breaking or invisible space, which is ${keep ? "kept" : "dropped"}`);
    if (!keep) text = text.replace(INVISIBLE, "").trim();
  }
  if (QUOTED.test(text) && !isSql) {
    const keep = ["password", "user", "schema", "dateformat"].includes(name);
    warn(`the quotes around the value are ${keep ? "part of it, as in Java" : "dropped"}`);
    if (!keep) text = text.slice(1, -1);
  }
  if (!isSql && name !== "password" && /\s(#|;\s|\/\/\s)/.test(text)) {
    warn("what looks like a comment is part of the value, as in Java; move it to a line of its own");
  }
  return text;
}

/**
 * Parses the text of the setting `name` as its type. Returns undefined for an empty value. Ranges are checked
 * later. Throws an error whose message names the cause.
 */
export function parseValue(
  text: string,
  name: string,
  type: Setting["type"],
  directory: string,
  warn: (message: string) => void,
): Value | undefined {
  if (text === "" && name === "password") return "";
  if (type === "list") {
    const list = parseText(text.split(/(?:^|\s)#/, 1).join(), name, warn);
    return list.split(/[\s,;]+/).filter(Boolean);
  }
  if (type === "text" || type === "secret" || type === "path") {
    const value = parseText(text, name, warn);
    if (value === "") return undefined;
    if (type !== "path" || /^([a-z]:[\\/]|\\\\)/i.test(value)) return value;
    return resolve(directory, value.replace(/^~(?=[\\/])/, homedir));
  }
  const word = wordOf(text);
  if (word !== "") return parseWord(word, type);
  warn("the value is empty, so the default applies");
  return undefined;
}
