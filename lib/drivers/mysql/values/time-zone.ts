// In this file, a "wall time" is a local clock time encoded as if it were UTC. For example, 09:00 in Tokyo is stored as
// the epoch milliseconds of 09:00 UTC.

const DAY = 86_400_000;
const MAX_CACHED_DAYS = 4096;

export interface TimeZone {
  /** How far the zone's clocks are ahead of UTC at this instant, in milliseconds. */
  offsetAt(instant: number): number;
}

function parseOffset(text: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /([-+ ])(\d\d):(\d\d)(?::(\d\d))?$/.exec(text) ?? [];
  const size = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return (sign === "-" ? -size : size) * 1000;
}

/** Writes an offset in milliseconds in the form `+05:30`. */
export function formatOffset(offset: number): string {
  return (offset < 0 ? "-" : "+") + new Date(Math.abs(offset)).toISOString().slice(11, 16);
}

class IntlZone implements TimeZone {
  readonly #format: Intl.DateTimeFormat;
  /** Caches the offset at the start of each day, since Intl is too slow to ask for every value. */
  readonly #days = new Map<number, number>();

  constructor(timeZone: string) {
    this.#format = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
  }

  offsetAt(instant: number): number {
    const day = Math.floor(instant / DAY);
    const offset = this.#offsetOnDay(day);
    return offset === this.#offsetOnDay(day + 1) ? offset : parseOffset(this.#format.format(instant));
  }

  #offsetOnDay(day: number): number {
    let offset = this.#days.get(day);
    if (offset === undefined) {
      if (this.#days.size >= MAX_CACHED_DAYS) this.#days.clear();
      offset = parseOffset(this.#format.format(day * DAY));
      this.#days.set(day, offset);
    }
    return offset;
  }
}

const localZone: TimeZone = {
  offsetAt(instant) {
    const date = new Date(instant);
    const wall = new Date(0);
    // Compute the offset from the date's fields. `getTimezoneOffset` returns whole minutes, but some historical offsets
    // include seconds.
    wall.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
    wall.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
    return wall.getTime() - instant;
  },
};

const zones = new Map<string, TimeZone>([["local", localZone]]);

/** Whether this is a name such as Asia/Tokyo. mysql2 itself knows only "local", "Z" and fixed offsets. */
export function isNamedZone(name: string): boolean {
  return name !== "local" && !/^(?:Z|[-+ ]\d\d:\d\d)$/.test(name);
}

/** Looks up a zone by its name or offset. Throws on a name that neither mysql2 nor Intl knows. */
export function findZone(name: string): TimeZone {
  let zone = zones.get(name);
  if (!zone) {
    const offset = parseOffset(name);
    zone = isNamedZone(name) ? new IntlZone(name) : { offsetAt: () => offset };
    zones.set(name, zone);
  }
  return zone;
}

/**
 * Approximates a named zone with one that mysql2 supports: a fixed offset if the zone's offset is the same all year,
 * and otherwise "local".
 */
export function nearestDriverZone(name: string): string {
  if (!isNamedZone(name)) return name;
  const zone = findZone(name);
  const months = Array.from({ length: 13 }, (_, index) => Date.now() + index * 30 * DAY);
  const [offset = 0, ...others] = new Set(months.map((instant) => zone.offsetAt(instant)));
  return others.length > 0 ? "local" : formatOffset(offset);
}

/**
 * Converts a clock time in `zone` to epoch milliseconds. If daylight saving skips or repeats that time, the offset from
 * before the change is used, as in JavaScript's Date and in Java.
 */
export function toInstant(zone: TimeZone, wallTime: number): number {
  if (Number.isNaN(wallTime)) return wallTime;
  const before = zone.offsetAt(wallTime - DAY);
  const after = zone.offsetAt(wallTime + DAY);
  if (before === after || zone.offsetAt(wallTime - before) === before) return wallTime - before;
  return wallTime - (zone.offsetAt(wallTime - after) === after ? after : before);
}
