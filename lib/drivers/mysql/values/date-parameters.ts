import { isDate } from "node:util/types";
import { findZone } from "./time-zone";

/**
 * How many levels of nested objects to search for dates. mysql2 formats at most three levels, as in
 * `{ name: expand({ day: date }, ["day"]) }`: the named values, the `expand()` wrapper, and the wrapped object.
 */
const OBJECT_DEPTH = 3;

/**
 * A Date whose local getters return UTC fields: for example, `getHours` returns `getUTCHours()`. This lets it show any
 * clock time. A normal Date cannot show 02:30 on a day when local clocks jump from 02:00 to 03:00.
 */
class WallClockDate extends Date {
  override getFullYear = (): number => this.getUTCFullYear();
  override getMonth = (): number => this.getUTCMonth();
  override getDate = (): number => this.getUTCDate();
  override getHours = (): number => this.getUTCHours();
  override getMinutes = (): number => this.getUTCMinutes();
  override getSeconds = (): number => this.getUTCSeconds();
}

type Convert = (value: unknown) => unknown;

/**
 * Returns a shifted Date that makes mysql2 write `instant` as a clock time in `zone`. The shift is needed because
 * mysql2 formats dates in another zone, `driverZone`. For example, if mysql2 uses UTC and `zone` is Asia/Tokyo, the
 * Date is moved nine hours forward.
 */
function shift(instant: number, zone: string, driverZone: string): Date {
  if (Number.isNaN(instant)) return new Date(instant);
  const wallTime = instant + findZone(zone).offsetAt(instant);
  if (driverZone === "local") return new WallClockDate(wallTime);
  return new Date(wallTime - findZone(driverZone).offsetAt(instant));
}

/**
 * Applies `convert` to each property. Returns a copy with the same prototype, or the object itself if nothing changed.
 */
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

/**
 * Shifts each date in a `query`'s parameters by the UTC offset of `zone`. mysql2 then formats the shifted date as UTC,
 * and the resulting text is the clock time in `zone`.
 */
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

/**
 * Shifts each date in an `execute`'s parameters by the difference between `zone` and `driverZone`. mysql2 encodes dates
 * in `driverZone`, so the server then receives the clock time in `zone`. A date inside a plain object is not shifted,
 * because mysql2 sends such an object as JSON.
 */
export function shiftBound(values: unknown, zone: string, driverZone: string): unknown {
  const convertDate: Convert = (value) => (isDate(value) ? shift(value.getTime(), zone, driverZone) : value);
  const convert: Convert = (value) =>
    value?.constructor?.name === "TypedParameter" ? mapMembers(value, convertDate) : convertDate(value);
  if (Array.isArray(values)) return values.map(convert);
  return typeof values === "object" && values !== null ? mapMembers(values, convert) : values;
}
