import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { messageOf } from "../../errors";
import type { Target, UrlContext } from "../driver";
import { isPort, parseAddress } from "./url-parts";
import type { Address } from "./url-parts";

/**
 * A parser for one parameter's value. The value is a string if it comes from a URL or a file, and can have any type if
 * it is set in code.
 *
 * Write errors and warnings without a subject, such as "must be true or false", because the caller prepends the
 * parameter's name. Never quote the value, which may be a secret.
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
  // Reject NUL characters. The PostgreSQL and MySQL protocols end a string at NUL, so the server would read the
  // remaining text as extra fields.
  if (String(value).includes("\0")) throw new Error("must not hold a NUL character");
  return String(value) || undefined;
}

/**
 * Parses a password. It behaves exactly like `text`, but `ParameterTable` recognizes password parameters by this
 * function, and keeps them out of warnings. For example, in `password=ab&cd` the unknown parameter "cd" may be the rest
 * of the password, so the warning does not name it.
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
 * Creates parsers for options that configure the built-in pool of pg or mysql2, such as pg's `max`. dbpool ignores
 * these options, so each parser only logs a warning that names the dbpool setting to use. `keys` maps each option to
 * that setting. Even 0 and false cause the warning, because those values are meaningful to the built-in pool.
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
