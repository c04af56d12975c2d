import { DbPoolError } from "../errors";

/** Formats one field of a date pattern, such as `yyyy`. `width` is how many times the letter is repeated. */
type Field = (date: Date, width: number) => string;

const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);
const WEEKDAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");
const DAY = 86_400_000;

const pad = (value: number, width: number): string => String(value).padStart(width, "0");
const name = (text: string | undefined, width: number): string =>
  text?.slice(0, width < 4 ? 3 : undefined) ?? "";
const year = (value: number, width: number): string => pad(width === 2 ? value % 100 : value, width);

function numeric(read: (date: Date) => number): Field {
  return (date, width) => pad(read(date), width);
}

function month(date: Date, width: number): string {
  return width < 3 ? pad(date.getMonth() + 1, width) : name(MONTHS[date.getMonth()], width);
}

function dayOfYear(date: Date): number {
  const thisYear = date.getFullYear();
  return (Date.UTC(thisYear, date.getMonth(), date.getDate()) - Date.UTC(thisYear, 0, 0)) / DAY;
}

/**
 * Returns the Saturday at the end of the date's week. A week can span two years, and Java's US locale assigns the
 * week to the year that contains this Saturday.
 */
function endOfWeek(date: Date): Date {
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + 6 - date.getDay(), 12);
}

function offset(date: Date, separator?: string): string {
  const minutes = Math.abs(date.getTimezoneOffset());
  const hours = (date.getTimezoneOffset() > 0 ? "-" : "+") + pad(Math.floor(minutes / 60), 2);
  return separator === undefined ? hours : hours + separator + pad(minutes % 60, 2);
}

// The locales to try for a time zone's abbreviation. Several are needed, because each locale knows only the
// abbreviations used in its own region.
const ZONE_LOCALES = ["en-US", "en-GB", "en-CA", "en-AU", "en-IN", "en-ZA", "en-SG"];
const zoneNames = new Map<string, string>();

function zoneName(date: Date, width: number): string {
  const timeZoneName = width < 4 ? "short" : "long";
  // Cache the zone name, because Intl is slow. The cache key includes the zone text from `toTimeString`, so
  // the name is looked up again when the zone changes, as at the start of summer time.
  const key = timeZoneName + date.toTimeString().slice(8);
  let found = zoneNames.get(key);
  if (found !== undefined) return found;
  for (const locale of ZONE_LOCALES) {
    const parts = new Intl.DateTimeFormat(locale, { timeZoneName }).formatToParts(date);
    found = parts.find((part) => part.type === "timeZoneName" && !/\d/.test(part.value))?.value;
    if (found !== undefined) break;
  }
  found ??= `GMT${offset(date, ":")}`;
  zoneNames.set(key, found);
  return found;
}

const FIELDS: Record<string, Field> = {
  G: () => "AD",
  y: (date, width) => year(date.getFullYear(), width),
  Y: (date, width) => year(endOfWeek(date).getFullYear(), width),
  M: month,
  L: month,
  w: numeric((date) => Math.ceil(dayOfYear(endOfWeek(date)) / 7)),
  W: numeric((date) => Math.ceil((date.getDate() + 6 - date.getDay()) / 7)),
  D: numeric(dayOfYear),
  d: numeric((date) => date.getDate()),
  F: numeric((date) => Math.ceil(date.getDate() / 7)),
  E: (date, width) => name(WEEKDAYS[date.getDay()], width),
  u: numeric((date) => date.getDay() || 7),
  a: (date) => (date.getHours() < 12 ? "AM" : "PM"),
  H: numeric((date) => date.getHours()),
  k: numeric((date) => date.getHours() || 24),
  K: numeric((date) => date.getHours() % 12),
  h: numeric((date) => date.getHours() % 12 || 12),
  m: numeric((date) => date.getMinutes()),
  s: numeric((date) => date.getSeconds()),
  S: numeric((date) => date.getMilliseconds()),
  z: zoneName,
  Z: (date) => offset(date, ""),
  X: (date, width) => (date.getTimezoneOffset() === 0 ? "Z" : offset(date, [undefined, "", ":"][width - 1])),
};

/**
 * Compiles a java.text.SimpleDateFormat pattern into a function that formats a date in local time, with
 * English names. Throws if the pattern is invalid.
 */
export function compileDateFormat(pattern: string): (date: Date) => string {
  const refuse = (problem: string): never => {
    throw new DbPoolError("CONFIG_INVALID", `dateformat ${JSON.stringify(pattern)} ${problem}`);
  };
  const tokens = pattern.matchAll(/''|'((?:[^']|'')*)'(?!')|([A-Za-z])\2*|[^A-Za-z']+|'/g);
  const parts = Array.from(tokens, ([text, quoted, letter]): ((date: Date) => string) => {
    if (text === "'") refuse("has a quote that is not closed");
    if (letter === undefined) {
      const literal = (quoted ?? text).replaceAll("''", "'");
      return () => literal;
    }
    const field = FIELDS[letter] ?? refuse(`has the unknown letter "${letter}"; put text in single quotes`);
    if (letter === "X" && text.length > 3) refuse('has the letter "X" more than three times in a row');
    return (date) => field(date, text.length);
  });
  return (date) => parts.map((part) => part(date)).join("");
}
