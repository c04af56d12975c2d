import type { SecureVersion } from "node:tls";
import { splitAssignments } from "../../../sql/mysql-setup";
import type { UrlContext } from "../../driver";
import { text } from "../../url/url-values";
import { nearestDriverZone } from "./time-zone";

// The character sets that mysql2 can write, each with Java's names for it.
const CHARSETS: Record<string, string> = {
  // Java's UTF-8 is utf8mb4. MySQL's own "utf8" has at most three bytes a character, and so no emoji.
  utf8mb4: "utf8",
  utf8mb3: "",
  latin1: "iso88591 cp1252 windows1252",
  latin2: "iso88592",
  latin5: "iso88599",
  latin7: "iso885913",
  greek: "iso88597",
  hebrew: "iso88598",
  ascii: "usascii",
  big5: "",
  gbk: "ms936 cp936",
  gb2312: "euccn",
  gb18030: "",
  euckr: "ms949 cp949 ksc5601",
  sjis: "shiftjis",
  cp932: "ms932 windows31j",
  ujis: "eucjp",
  tis620: "",
  koi8r: "",
  koi8u: "",
  cp850: "cp437",
  cp852: "",
  cp866: "",
  cp1250: "windows1250",
  cp1251: "windows1251",
  cp1256: "windows1256",
  cp1257: "windows1257",
  macroman: "",
  macce: "maccentraleurope",
  binary: "",
};

function findCharset(name: string): string | undefined {
  const plain = name.toLowerCase().replace(/[-_\s]/g, "");
  return Object.keys(CHARSETS).find(
    (key) => key === plain || (plain && CHARSETS[key]?.split(" ").includes(plain)),
  );
}

/** Reads the name of a character set, Java's or MySQL's. */
export function encoding(value: unknown): string | undefined {
  const name = text(value);
  if (name === undefined) return undefined;
  const charset = findCharset(name);
  if (!charset) throw new Error("must be a character set that a MySQL connection can use, such as UTF-8");
  return charset === "utf8mb3" ? "utf8" : charset;
}

/** Reads the name of a collation or of a character set. */
export function collation(value: unknown): string | undefined {
  const name = text(value)?.trim().toLowerCase();
  const [, charset] = /^([a-z\d]+)_\w*(?:_ci|_cs|bin|_ks)$/.exec(name ?? "") ?? [];
  return charset !== undefined && findCharset(charset) ? name?.replace("utf8mb3", "utf8") : encoding(value);
}

/**
 * Parses a time zone parameter. In the result, `driver` is the zone in which dates are read and written, and `sql` is
 * the SQL expression to assign to the session's `time_zone`.
 */
export function timeZone(value: unknown, context: UrlContext): { driver: string; sql?: string } | undefined {
  const name = text(value)?.trim();
  if (!name) return undefined;
  if (/^local$/i.test(name)) return { driver: "local" };
  if (/^(z|(etc\/)?(utc|gmt))$/i.test(name)) return { driver: "Z", sql: "'+00:00'" };
  // Accept a space as the sign, because URL decoding turns an unescaped "+" into a space.
  const [, sign, hours, minutes = "00"] = /^(?:GMT|UTC)?([-+ ]?)([01]?\d)(?::?([0-5]\d))?$/i.exec(name) ?? [];
  if (hours !== undefined) {
    const offset = `${sign === "-" ? "-" : "+"}${hours.padStart(2, "0")}:${minutes}`;
    return { driver: offset, sql: `'${offset}'` };
  }
  if (/^server$/i.test(name)) {
    context.warn("is ignored: dates are read in the process's time zone; name the server's zone instead");
    return undefined;
  }
  let nearest: string;
  try {
    nearest = nearestDriverZone(name);
  } catch {
    throw new Error("must be UTC, LOCAL, an offset such as +02:00, or a zone such as Asia/Tokyo");
  }
  if (nearest === "local") return { driver: name, sql: `'${name}'` };
  // A server recognizes zone names only if its time zone tables are loaded. Without the tables, CONVERT_TZ returns
  // NULL, and this SQL falls back to the zone's fixed offset.
  return { driver: name, sql: `IF(CONVERT_TZ(NOW(), '+00:00', '${name}') IS NULL, '${nearest}', '${name}')` };
}

/** Splits `a=1,b='x,y';c=f(1,2)` into its assignments. */
export function assignments(value: unknown): string[] | undefined {
  const found = splitAssignments(text(value) ?? "");
  if (!found) throw new Error("must be a list of name=value, with quotes around a value that holds a comma");
  return found.length > 0 ? found : undefined;
}

/** Parses connection attributes, given either as `name:value,name:value` or as an object in mysql2's format. */
export function attributes(value: unknown): unknown {
  if (typeof value === "object") return value;
  const items = (text(value) ?? "").split(",").filter((item) => item.includes(":"));
  return Object.fromEntries(
    items.map((item) => [item.slice(0, item.indexOf(":")).trim(), item.slice(item.indexOf(":") + 1).trim()]),
  );
}

/** Converts a list such as "TLSv1.2,TLSv1.3" to the `minVersion` and `maxVersion` options of Node's TLS. */
export function tlsVersions(value: unknown): { minVersion?: SecureVersion; maxVersion?: SecureVersion } {
  const versions = (text(value) ?? "")
    .trim()
    .split(/\s*[,;]\s*/)
    .sort();
  if (!versions.every((version): version is SecureVersion => /^TLSv1(\.[123])?$/.test(version))) {
    throw new Error("must list versions such as TLSv1.2,TLSv1.3");
  }
  return { minVersion: versions[0], maxVersion: versions.at(-1) };
}
