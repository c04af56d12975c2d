import type { propertiesReader } from "properties-reader";
import { PASSWORD_KEY } from "../entry";
import type { Entry, Remark } from "../entry";

interface LogicalLine {
  text: string;
  line: number;
  lastLine: number;
  document: number;
  remarks: Remark[];
}

// The whitespace allowed around a key. It includes the zero-width characters that pasted text often contains.
const SPACE = String.raw`\s\u200b\u2060`;
const INDENT = new RegExp(`^[${SPACE}]+`);
const KEY = new RegExp(String.raw`^((?:[^\\=:${SPACE}]|\\.)*)(?:[${SPACE}]*([=:])|[${SPACE}]?)[ \t\f]*`, "s");
const COMMENT = /^([#!;]|\/\/)/;
/** Matches `#---`, with which Spring divides a properties file into documents. */
const SEPARATOR = /^[#!]---\s*$/;
const SECTION = /^\[([^=\]]*)]\s*(?:[#!;].*)?$/;

/**
 * Matches a URL that may end in the middle of a password, as when a long line was wrapped. Such a URL ends in a
 * `password=` parameter, or lacks the "@" that follows `user:password`.
 */
const OPEN_URL = /(password|pwd)=[^&;]*$|:\/\/[^/@]*$|^jdbc:oracle:[^@]*$/i;
const PATH_KEY = /(file|cert|validator|decoder|drivers?|listeners?\d*)$/i;
const ESCAPE = /\\(u[\da-fA-F]{4}|.)/gs;
/** Matches a Windows path with single backslashes, such as C:\temp, up to the end of a URL parameter. */
const DRIVE_PATH = /((?<![^\s=:,"'(])[A-Za-z]:\\(?![\\:=])[^&;]*)/;
const CONTROLS: Record<string, string> = { t: "\t", n: "\n", r: "\r", f: "\f" };

function endsInEscape(text: string, end = text.length): boolean {
  let start = end;
  while (text[start - 1] === "\\") start--;
  return (end - start) % 2 === 1;
}

/** Joins continuation lines, and drops blank lines and comments. */
function* logicalLines(text: string): Generator<LogicalLine> {
  const lines = text.split(/\r\n|\r|\n/);
  let document = 0;
  for (let i = 0; i < lines.length; i++) {
    let part = (lines[i] ?? "").replace(INDENT, "");
    if (SEPARATOR.test(part)) document++;
    if (part === "" || part === "\\" || COMMENT.test(part)) continue;
    const line = i + 1;
    const remarks: Remark[] = [];
    let joined = "";
    while (endsInEscape(part)) {
      joined += part.slice(0, -1);
      const next = lines[++i] ?? "";
      if (next.trim() === "" || (/^[\w.-]+ ?=/.test(next) && !/[\s&?;,=:]/.test(part.slice(-2, -1)))) {
        const message = `the backslash that ends line ${i} joins the next line to it; write \\\\ for a backslash`;
        remarks.push({ level: "warning", message });
      }
      part = next.replace(/^[ \t\f]+/, "");
    }
    yield { text: joined + part, line, lastLine: i + 1, document, remarks };
  }
}

function trimUnescapedEnd(raw: string): string {
  let end = raw.length;
  while (end > 0 && " \t\f".includes(raw.charAt(end - 1))) end--;
  return raw.slice(0, endsInEscape(raw, end) ? end + 1 : end);
}

function unescape(raw: string, remarks: Remark[]): string {
  const odd = new Set<Remark["level"]>();
  const text = raw.replace(ESCAPE, (_all, escaped: string) => {
    if (escaped.length > 1) return String.fromCharCode(parseInt(escaped.slice(1), 16));
    if (!"tnrf\\:=#! ".includes(escaped)) odd.add(escaped === "u" ? "error" : "warning");
    return CONTROLS[escaped] ?? escaped;
  });
  for (const level of odd) {
    const what = level === "error" ? "\\u needs four hex digits" : "a lone backslash is dropped, as in Java";
    remarks.push({ level, message: `${what}; write \\\\ for a backslash` });
  }
  return text;
}

/** Unescapes a value as Java does, except that a Windows path with single backslashes is kept as typed. */
function readValue(key: string, raw: string, remarks: Remark[]): string {
  if (!raw.includes("\\") || PASSWORD_KEY.test(key)) return unescape(raw, remarks);
  const unescaped = raw.replace(/\\(u[\da-fA-F]{4}|[\\:=#! ])/g, "");
  if (PATH_KEY.test(key) && unescaped.includes("\\")) return raw;
  return raw
    .split(DRIVE_PATH)
    .map((part, i) => (i % 2 === 1 ? part : unescape(part, remarks)))
    .join("");
}

/**
 * Whether a value may end in a password. A password is sometimes wrapped onto a second line by accident, so error
 * messages must not show the line after such a value.
 */
function endsInSecret(key: string, value: string): boolean {
  if (/^\$\{.*}$/.test(value)) return false;
  return PASSWORD_KEY.test(key) || (/url$/i.test(key) && OPEN_URL.test(value.slice(-500)));
}

// properties-reader understands only `key=value` and `[section]`, and no escapes. So special characters are
// encoded as hex before it reads the text, and decoded afterwards.
const protect = (text: string): string => text.replace(/[^\w.]/g, (c) => `%${c.charCodeAt(0).toString(16)};`);
const restore = (text: string): string =>
  text.replace(/%(\w+);/g, (_all, hex: string) => String.fromCharCode(parseInt(hex, 16)));

/** Parses a java.util.Properties text into entries, in order. A repeated key gives several entries. */
export function parseProperties(text: string): Entry[] {
  const plain: string[] = [];
  const details: Omit<Entry, "key" | "value">[] = [];
  let secretEnd = -1;
  for (const { text: content, line, lastLine, document, remarks } of logicalLines(text)) {
    const section = SECTION.exec(content)?.[1]?.trim();
    if (section) {
      plain.push(`[${protect(section)}]`);
      continue;
    }
    const [head = "", rawKey = "", separator] = KEY.exec(content) ?? [];
    const key = unescape(rawKey, remarks);
    const value = readValue(key, trimUnescapedEnd(content.slice(head.length)), remarks);
    const maybeSecret = line === secretEnd + 1 || (separator === undefined && value === "");
    if (endsInSecret(key, value)) secretEnd = lastLine;
    // Append an index to the key, so that properties-reader does not merge repeated keys. The index is also
    // used after parsing, to look up the entry in `details`.
    plain.push(`${protect(key)}@${details.length}=${protect(value)}`);
    details.push({ ownKey: key, line, document, remarks, maybeSecret });
  }
  const library = require("properties-reader") as { propertiesReader: typeof propertiesReader };
  return Array.from(library.propertiesReader().read(plain.join("\n")).entries(), ([indexed, value]) => {
    const [key = "", index] = indexed.split("@");
    return { key: restore(key), value: restore(value), ...details[Number(index)] };
  });
}
