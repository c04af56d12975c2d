import { isDate } from "node:util/types";
import { findZone } from "./time-zone";

/** Named values, one of them an `expand()` mark, and the object in that. mysql2 writes deeper objects as text. */
const OBJECT_DEPTH = 3;

/** Shows its UTC reading as the local one, which the process's own clocks may have skipped. */
class WallClockDate extends Date {
  override getFullYear = (): number => this.getUTCFullYear();
  override getMonth = (): number => this.getUTCMonth();
  override getDate = (): number => this.getUTCDate();
  override getHours = (): number => this.getUTCHours();
  override getMinutes = (): number => this.getUTCMinutes();
  override getSeconds = (): number => this.getUTCSeconds();
}

type Convert = (value: unknown) => unknown;

/** A date that mysql2, set to `driverZone`, writes as the clocks of `zone` show the instant. */
function shift(instant: number, zone: string, driverZone: string): Date {
  if (Number.isNaN(instant)) return new Date(instant);
  const wallTime = instant + findZone(zone).offsetAt(instant);
  if (driverZone === "local") return new WallClockDate(wallTime);
  return new Date(wallTime - findZone(driverZone).offsetAt(instant));
}

/** A copy of the same class with converted members, or the object itself if none changes. */
function mapMembers(object: object, convert: Convert): object {
  let descriptors: PropertyDescriptorMap | undefined;
  for (const [key, member] of Object.entries(object)) {
    const value = convert(member);
    if (Object.is(value, member)) continue;
    descriptors ??= Object.getOwnPropertyDescriptors(object);
    descriptors[key] = { value, enumerable: true };
  }
  return descriptors
    ? (Object.create(Object.getPrototypeOf(object) as object, descriptors) as object)
    : object;
}

/** The values of a `query`, for mysql2 to write in UTC. Dates may be in lists and in objects to be expanded. */
export function shiftFormatted(value: unknown, zone: string, depth = OBJECT_DEPTH): unknown {
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return value;
  if (isDate(value)) return shift(value.getTime(), zone, "Z");
  if (Array.isArray(value)) return value.map((item) => shiftFormatted(item, zone, depth));
  if (value instanceof Set) return new Set(shiftFormatted([...value], zone, depth) as unknown[]);
  const { epochMilliseconds, [Symbol.toStringTag]: tag } = value as Record<string | symbol, unknown>;
  if (typeof epochMilliseconds === "number" && String(tag).startsWith("Temporal.")) {
    return shift(epochMilliseconds, zone, "Z");
  }
  if (depth === 0 || "toSqlString" in value) return value;
  const convert: Convert = (member) => shiftFormatted(member, zone, depth - 1);
  if (value instanceof Map) return new Map([...value].map(([key, member]) => [key, convert(member)]));
  return mapMembers(value, convert);
}

/** The values of an `execute`, which mysql2 writes in the connection's zone. Dates in lists and objects are JSON. */
export function shiftBound(values: unknown, zone: string, driverZone: string): unknown {
  const convertDate: Convert = (value) => (isDate(value) ? shift(value.getTime(), zone, driverZone) : value);
  const convert: Convert = (value) =>
    value?.constructor?.name === "TypedParameter" ? mapMembers(value, convertDate) : convertDate(value);
  if (Array.isArray(values)) return values.map(convert);
  return typeof values === "object" && values !== null ? mapMembers(values, convert) : values;
}
