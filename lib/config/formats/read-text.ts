import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { TextDecoder } from "node:util";

const MAX_BYTES = 1024 * 1024;

export interface Text {
  text: string;
  /** True if the file is not UTF-8 and names no encoding, so that Windows-1252 was assumed. */
  guessed: boolean;
}

/** Detects the encoding from a byte-order mark, or from the zero bytes that UTF-16 text has. */
function evidentEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe0000|0000feff)/.test(start)) throw new Error("the file is UTF-32; save it as UTF-8");
  if (start.startsWith("efbbbf")) return "utf-8";
  if (start.startsWith("fffe")) return "utf-16le";
  if (start.startsWith("feff")) return "utf-16be";
  const zeros = (parity: number): number => bytes.filter((byte, i) => byte === 0 && i % 2 === parity).length;
  if (!bytes.includes(0)) return undefined;
  if (zeros(1) > bytes.length / 8) return "utf-16le";
  return zeros(0) > bytes.length / 8 ? "utf-16be" : undefined;
}

/**
 * Returns the encoding named in the XML declaration, if any. A declared Unicode encoding is ignored, because
 * editors often re-encode a file without updating the declaration. Unicode is detected from the bytes instead.
 */
function declaredEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString("latin1", 0, 200);
  const name = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/i.exec(start)?.[1];
  return name === undefined || /^(utf|ucs|unicode)/i.test(name) ? undefined : name;
}

/** Makes a decoder for an encoding, which may be spelled as on the web, in Java or in Node.js. */
function decoderFor(encoding: string): TextDecoder {
  const label = encoding
    .toLowerCase()
    .replaceAll("_", "-")
    .replace(/^(utf|ucs|iso)-?/, "$1-")
    .replace(/^(cp|ms)-?(?=125\d|874|949)/, "windows-")
    .replace(/^(cp|ms)936$/, "gbk")
    .replace(/^cp932$/, "sjis");
  for (const name of [encoding, label]) {
    try {
      return new TextDecoder(name, { fatal: true });
    } catch {
      // Try the other spelling.
    }
  }
  throw new Error(`the encoding ${JSON.stringify(encoding)} is not known`);
}

function decodeAs(encoding: string, bytes: Buffer): string {
  const decoder = decoderFor(encoding);
  try {
    // Without `stream`, some Node.js versions read Windows-1252 as Latin-1, and lose the euro sign.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw new Error(`the file is not valid ${decoder.encoding}; save it as UTF-8, or name its encoding`);
  }
}

function decode(bytes: Buffer, named?: string): Text {
  if (named) decoderFor(named);
  const encoding = evidentEncoding(bytes) ?? named ?? declaredEncoding(bytes);
  if (encoding) return { text: decodeAs(encoding, bytes), guessed: false };
  if (isUtf8(bytes)) return { text: bytes.toString(), guessed: false };
  // Decode each run of non-ASCII bytes separately, so that one stray byte in a comment does not garble a
  // UTF-8 password.
  const text = bytes.toString("latin1").replace(/[\x80-\xff]+/g, (run) => {
    const part = Buffer.from(run, "latin1");
    return isUtf8(part) ? part.toString() : decodeAs("windows-1252", part);
  });
  return { text, guessed: true };
}

/** Reads and decodes a file. Throws an error whose message names the cause. */
export function readText(path: string, encoding?: string): Text {
  const stats = statSync(path);
  if (!stats.isFile()) throw new Error("this is not a regular file");
  if (stats.size > MAX_BYTES) throw new Error(`the file has ${stats.size} bytes, and the limit is 1 MiB`);
  const { text, guessed } = decode(readFileSync(path), encoding);
  if (text.includes("\0")) throw new Error("the file holds zero bytes: it is binary, or only partly written");
  // DOS tools end a file with Ctrl-Z.
  return { text: text.endsWith("\x1a") ? text.slice(0, -1) : text, guessed };
}
