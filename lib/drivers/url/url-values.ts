import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { messageOf } from "../../errors";
import type { Target, UrlContext } from "../driver";
import { isPort, parseAddress } from "./url-parts";
import type { Address } from "./url-parts";

/**
 * Converts one parameter's value to its type. The value is text from a URL or a file, or anything when given
 * in code.
 *
 * The caller puts the parameter's name in front of each error or warning, so a message reads like "must be
 * true or false". A message never quotes the value, which may be a secret.
 */
export type Reader<T = unknown> = (value: unknown, context: UrlContext) => T;

// The longest delay that Node.js timers accept, in milliseconds.
const LONGEST_DELAY = 2 ** 31 - 1;

function word(value: unknown): string {
  return ["string", "number", "boolean"].includes(typeof value) ? String(value).trim().toLowerCase() : "";
}

export function toFlag(value: unknown): boolean | undefined {
  if (/^(true|yes|on|1)$/.test(word(value))) return true;
  return /^(false|no|off|0)$/.test(word(value)) ? false : undefined;
}

export function flag(value: unknown): boolean {
  const result = toFlag(value);
  if (result === undefined) throw new Error("must be true or false");
  return result;
}

/** Parses a text value. An empty string is treated as not set, and returns `undefined`. */
export function text(value: unknown): string | undefined {
  if (typeof value !== "string" && typeof value !== "number") throw new Error("must be text");
  // Refuse NUL, because both the PostgreSQL and MySQL protocols would end the string there and read the rest
  // as more fields.
  if (String(value).includes("\0")) throw new Error("must not hold a NUL character");
  return String(value) || undefined;
}

/**
 * Parses a password, exactly as `text` does. It is a separate function so that `ParameterTable` can tell which
 * parameters are passwords. If an unknown parameter follows a password, the warning omits the parameter's name,
 * because that name may be the rest of a password that contains an unencoded "&".
 */
export const secret: Reader<string | undefined> = (value) => text(value);

export function count(value: unknown): number {
  if (!/^\d{1,15}$/.test(word(value))) throw new Error("must be a whole number, 0 or more");
  return Number(value);
}

function duration(unit: string, factor: number): Reader<number> {
  return (value) => {
    if (!/^\d+(\.\d+)?$/.test(word(value))) throw new Error(`must be a number of ${unit}, 0 or more`);
    return Math.min(Math.ceil(Number(value) * factor), LONGEST_DELAY);
  };
}

export const seconds = duration("seconds", 1000);
export const milliseconds = duration("milliseconds", 1);

export function file(value: unknown, { directory }: UrlContext): string | undefined {
  const path = text(value)?.trim();
  if (!path) return undefined;
  if (/^classpath:/i.test(path)) throw new Error("must be the path of a file: Node.js has no class path");
  if (path.includes("-----BEGIN")) throw new Error("must be the path of a file, not its contents");
  return /^file:\/\/\//i.test(path) ? fileURLToPath(path) : resolve(directory, path.replace(/^file:/i, ""));
}

export function hostList(value: unknown): Address[] {
  return (text(value) ?? "").split(",").map((item) => {
    const address = parseAddress(item.trim(), true);
    if (!address) throw new Error("must list host names, IP addresses or socket paths");
    return address;
  });
}

export function portList(value: unknown): number[] {
  const ports = word(value).split(/\s*,\s*/);
  if (!ports.every(isPort)) throw new Error("must be a port from 1 to 65535");
  return ports.map(Number);
}

/**
 * Creates a parser that looks a parameter's value up among the keys of `meanings`, and returns the matching entry's
 * value. The match ignores letter case, "-" and "_".
 */
export function choice<const T>(meanings: Record<string, T>): Reader<T> {
  const plain = (name: unknown): string => word(name).replace(/[-_]/g, "");
  return (value) => {
    const found = Object.entries(meanings).find(([name]) => plain(name) === plain(value));
    if (!found) throw new Error(`must be one of ${Object.keys(meanings).join(", ")}`);
    return found[1];
  };
}

export const role = choice<Target["role"]>({
  any: "any",
  primary: "primary",
  secondary: "secondary",
  preferPrimary: "preferPrimary",
  preferSecondary: "preferSecondary",
  master: "primary",
  slave: "secondary",
  preferSlave: "preferSecondary",
  "read-write": "primary",
  "read-only": "secondary",
  standby: "secondary",
  "prefer-standby": "preferSecondary",
});

/** Creates a parser for a parameter that must be an object or a function, and so can only be set in code. */
export function fromCode(type: "object" | "function"): Reader {
  return (value) => {
    if (typeof value !== type)
      throw new Error(`must be given in code, as ${type === "object" ? "an" : "a"} ${type}`);
    return value;
  };
}

/** Wraps the parser of an optional parameter, so that an invalid value logs a warning instead of throwing. */
export function orIgnored<T>(read: Reader<T>): Reader<T | undefined> {
  return (value, context) => {
    try {
      return read(value, context);
    } catch (error) {
      context.warn(`is ignored: it ${messageOf(error)}`);
      return undefined;
    }
  };
}

function isOff(value: unknown): boolean {
  return value === "" || toFlag(value) === false || /^disabled?$/.test(word(value));
}

/**
 * Makes a reader for an unsupported parameter that is unsafe to ignore. It throws unless the value means
 * "off".
 */
export function refused(reason: string): Reader<undefined> {
  return (value) => {
    if (!isOff(value)) throw new Error(`is not supported: ${reason}`);
    return undefined;
  };
}

/**
 * Makes a reader for an unsupported parameter that is safe to ignore. It warns unless the value means "off".
 */
export function dropped(reason: string): Reader<undefined> {
  return (value, context) => {
    if (!isOff(value)) context.warn(`is ignored: ${reason}`);
    return undefined;
  };
}

/**
 * Creates parsers for the options of the underlying driver's own pool, which dbpool ignores. `keys` maps each option
 * to the dbpool setting that replaces it. The parsers warn about every value, even 0 and false, because those values
 * also change how the driver's pool behaves.
 */
export function poolOptions<Name extends string>(
  keys: Record<Name, string>,
): Record<Name, Reader<undefined>> {
  const readers = Object.entries<string>(keys).map(([name, key]) => [
    name,
    (_value: unknown, context: UrlContext) => context.warn(`is ignored: set the pool's own ${key} key`),
  ]);
  return Object.fromEntries(readers) as Record<Name, Reader<undefined>>;
}
