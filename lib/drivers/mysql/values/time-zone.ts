// A "wall time" is what a zone's clocks show, in milliseconds, as if that reading were UTC.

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

/** As `+05:30`. */
export function formatOffset(offset: number): string {
  return (offset < 0 ? "-" : "+") + new Date(Math.abs(offset)).toISOString().slice(11, 16);
}

class IntlZone implements TimeZone {
  readonly #format: Intl.DateTimeFormat;
  /** The offset at the start of each day. Intl takes microseconds to answer. */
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
    // getTimezoneOffset drops the seconds that old offsets have.
    wall.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
    wall.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
    return wall.getTime() - instant;
  },
};

const zones = new Map<string, TimeZone>([["local", localZone]]);

/** Whether mysql2 cannot follow this zone: it knows "local", "Z" and fixed offsets. */
export function isNamedZone(name: string): boolean {
  return name !== "local" && !/^(?:Z|[-+ ]\d\d:\d\d)$/.test(name);
}

/** Throws on a name that neither mysql2 nor Intl knows. */
export function findZone(name: string): TimeZone {
  let zone = zones.get(name);
  if (!zone) {
    const offset = parseOffset(name);
    zone = isNamedZone(name) ? new IntlZone(name) : { offsetAt: () => offset };
    zones.set(name, zone);
  }
  return zone;
}

/** The closest that mysql2 can do by itself: the offset of a zone that keeps one all year, else the process's zone. */
export function nearestDriverZone(name: string): string {
  if (!isNamedZone(name)) return name;
  const zone = findZone(name);
  const months = Array.from({ length: 13 }, (_, index) => Date.now() + index * 30 * DAY);
  const [offset = 0, ...others] = new Set(months.map((instant) => zone.offsetAt(instant)));
  return others.length > 0 ? "local" : formatOffset(offset);
}

/** As Date and Java do, it reads a time that the clocks skipped or showed twice with the offset before the change. */
export function toInstant(zone: TimeZone, wallTime: number): number {
  if (Number.isNaN(wallTime)) return wallTime;
  const before = zone.offsetAt(wallTime - DAY);
  const after = zone.offsetAt(wallTime + DAY);
  if (before === after || zone.offsetAt(wallTime - before) === before) return wallTime - before;
  return wallTime - (zone.offsetAt(wallTime - after) === after ? after : before);
}
