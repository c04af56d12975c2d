// How values travel. `oracledb` has its side in lib/impl/datahandlers/buffer.js.

/** A NUMBER is a bigint where a number would round it. */
export type Value = string | number | bigint | Date | Buffer | null;

/** Oracle's numbers for the types that the stand-in knows. */
export const TYPE = {
  varchar2: 1,
  number: 2,
  long: 8,
  date: 12,
  raw: 23,
  longRaw: 24,
  cursor: 102,
  clob: 112,
  blob: 113,
  timestamp: 180,
  timestampWithLocalZone: 231,
};

const DATES = [TYPE.date, TYPE.timestamp, TYPE.timestampWithLocalZone];
const TEXTS = [TYPE.varchar2, TYPE.long, TYPE.clob];

export const isText = (type: number) => TEXTS.includes(type);
export const isLob = (type: number) => type === TYPE.clob || type === TYPE.blob;

export function parseNumber(text: string): number | bigint {
  return /^-?\d+$/.test(text) && !Number.isSafeInteger(Number(text)) ? BigInt(text) : Number(text);
}

/** A NUMBER is an exponent and digits, both to the base 100. A negative one has them inverted, and ends in 102. */
function encodeNumber(value: number | bigint): Buffer {
  if (Number(value) === 0) return Buffer.of(128);
  const [, minus, whole, fraction = "", power = "0"] = /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/.exec(`${value}`)!;
  const digits = (whole + fraction).replace(/^0+/, "");
  const beforePoint = digits.length - fraction.length + Number(power);
  const aligned = (beforePoint % 2 === 0 ? digits : `0${digits}`).replace(/0+$/, "");
  const pairs = aligned.match(/..?/g)!.map((pair) => Number(pair.padEnd(2, "0")));
  const exponent = 192 + Math.ceil(beforePoint / 2);
  return minus
    ? Buffer.of(255 - exponent, ...pairs.map((pair) => 101 - pair), 102)
    : Buffer.of(exponent, ...pairs.map((pair) => pair + 1));
}

function decodeNumber([first, ...rest]: Buffer): number | bigint {
  if (rest.length === 0) return 0;
  const minus = first < 128 ? "-" : "";
  const pairs = minus
    ? rest.filter((byte) => byte !== 102).map((byte) => 101 - byte)
    : rest.map((b) => b - 1);
  const digits = pairs.map((pair) => String(pair).padStart(2, "0")).join("");
  const power = 2 * ((minus ? 255 - first : first) - 192) - digits.length;
  return parseNumber(minus + digits + (power >= 0 ? "0".repeat(power) : `e${power}`));
}

/** A DATE or TIMESTAMP has no zone, and `oracledb` reads it as local time. */
function encodeDate(date: Date): Buffer {
  const year = date.getFullYear();
  const day = [100 + Math.floor(year / 100), 100 + (year % 100), date.getMonth() + 1, date.getDate()];
  const bytes = Buffer.of(
    ...day,
    date.getHours() + 1,
    date.getMinutes() + 1,
    date.getSeconds() + 1,
    0,
    0,
    0,
    0,
  );
  bytes.writeUInt32BE(date.getMilliseconds() * 1e6, 7);
  return bytes;
}

function decodeDate(bytes: Buffer, type: number): Date {
  const [century, year, month, day, hour, minute, second] = bytes;
  const milliseconds = bytes.length > 7 ? bytes.readUInt32BE(7) / 1e6 : 0;
  const fullYear = (century - 100) * 100 + year - 100;
  const parts = [fullYear, month - 1, day, hour - 1, minute - 1, second - 1, milliseconds] as const;
  return type === TYPE.timestampWithLocalZone ? new Date(Date.UTC(...parts)) : new Date(...parts);
}

/** NULL is no bytes at all, so an empty string is NULL too, as on Oracle. */
export function encode(value: Value, type: number): Buffer {
  if (value === null) return Buffer.alloc(0);
  if (type === TYPE.number) return encodeNumber(parseNumber(String(value)));
  if (DATES.includes(type)) return encodeDate(value as Date);
  return isText(type) ? Buffer.from(String(value)) : (value as Buffer);
}

export function decode(bytes: Buffer, type: number): Value {
  if (bytes.length === 0) return null;
  if (type === TYPE.number) return decodeNumber(bytes);
  if (DATES.includes(type)) return decodeDate(bytes, type);
  if (type === TYPE.raw || type === TYPE.longRaw) return Buffer.from(bytes);
  if (type === TYPE.varchar2 || type === TYPE.long) return bytes.toString();
  throw new Error(`The Oracle stand-in takes no bind value of type ${type}`);
}
