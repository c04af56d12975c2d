import { open } from "node:fs/promises";
import type { Socket } from "node:net";
import { endianness } from "node:os";

/** Linux's statistics for a TCP socket that is retransmitting unacknowledged data. */
export interface Resending {
  /** How many bytes the peer has yet to acknowledge. */
  bytes: number;
  /** How often the data has been sent again since the last acknowledgement. */
  count: number;
}

/**
 * Matches a row of /proc/net/tcp for a socket that is retransmitting, which the row shows as timer type 01. It
 * captures the two endpoints, `tx_queue` and `retrnsmt`. If the peer is alive but has stopped reading, the timer type
 * is 04, so the row does not match.
 */
const RESENDING_ROW = /^ *\d+: (\w+:\w+ \w+:\w+) \w+ (\w+):\w+ 01:\w+ (\w+)/;

/** The pending read of each /proc file. The files are long on a busy host, so concurrent lookups share one read. */
const reads = new Map<string, Promise<Map<string, Resending>>>();

/**
 * Looks up a socket in Linux's TCP table. Resolves with undefined if the socket is not retransmitting, or if the
 * table cannot be read.
 */
export async function findResending(socket: Socket): Promise<Resending | undefined> {
  const { localAddress, localPort, remoteAddress, remotePort } = socket;
  if (!localAddress || !localPort || !remoteAddress || !remotePort) return undefined;
  const file = localAddress.includes(":") ? "/proc/net/tcp6" : "/proc/net/tcp";
  const read = reads.get(file) ?? readTable(file).finally(() => reads.delete(file));
  reads.set(file, read);
  const rows = await read.catch(() => undefined);
  return rows?.get(`${endpoint(localAddress, localPort)} ${endpoint(remoteAddress, remotePort)}`);
}

async function readTable(file: string): Promise<Map<string, Resending>> {
  const rows = new Map<string, Resending>();
  for await (const line of (await open(file)).readLines()) {
    const [, endpoints, bytes = "", count = ""] = RESENDING_ROW.exec(line) ?? [];
    if (endpoints) rows.set(endpoints, { bytes: parseInt(bytes, 16), count: parseInt(count, 16) });
  }
  return rows;
}

/** Writes an address and port as the table does: in hexadecimal, the address as 32-bit words in the CPU's byte order. */
function endpoint(address: string, port: number): string {
  const bytes = address.includes(":") ? ipv6Bytes(address) : Buffer.from(address.split(".").map(Number));
  if (endianness() === "LE") bytes.swap32();
  return `${bytes.toString("hex")}:${port.toString(16).padStart(4, "0")}`.toUpperCase();
}

function ipv6Bytes(address: string): Buffer {
  // Let the URL parser normalize the address: it converts an IPv4 suffix, as in ::ffff:10.0.0.1, to hexadecimal. The
  // parser rejects a zone suffix such as %eth0, so remove that first.
  const groups = new URL(`tcp://[${address.replace(/%.*/, "")}]`).hostname.slice(1, -1);
  const toHex = (part: string): string =>
    part.replace(/(\w+):?/g, (_, group: string) => group.padStart(4, "0"));
  const [head = "", tail = ""] = groups.split("::").map(toHex);
  return Buffer.from(head + tail.padStart(32 - head.length, "0"), "hex");
}
