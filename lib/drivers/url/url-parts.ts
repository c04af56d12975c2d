import { isIPv6 } from "node:net";
import type { Host } from "../driver";

/** A host as written in a URL. The name may be empty, and the port may be missing. */
export interface Address {
  host: string;
  port?: number;
}

/** A URL parameter's name and value, still percent-encoded. The value is undefined if there is no "=". */
export type Pair = [name: string, value: string | undefined];

export interface UrlParts {
  user?: string;
  password?: string;
  addresses: Address[];
  database?: string;
  pairs: Pair[];
}

// Limit the length, because `splitUrl` parses the rest of the URL again for each "@" in it.
const LONGEST_URL = 8192;
const AFTER_LOGIN = /^((?:\([^()]*\)|[^/?()])*)(?:\/([^/?]*))?(?:\?(.*))?$/s;
const UNCLEAR =
  'the URL can be read in two ways: write "@", "/", "?" and "&" in a name or password as %40, %2F, %3F and %26';

/** Decodes percent-encoding. Text that is not validly encoded, such as "100%", is returned unchanged. */
export function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function isSocketPath(host: string): boolean {
  return host.startsWith("/") || host.startsWith("\\\\");
}

export function isPort(text: string): boolean {
  return /^\d{1,5}$/.test(text) && Number(text) >= 1 && Number(text) <= 65535;
}

/**
 * Fills in missing host names and ports. A single port applies to every host; a list of ports is matched by
 * position.
 */
export function completeHosts(
  addresses: Address[],
  ports: number[] | undefined,
  defaultPort: number,
): Host[] {
  if (ports && ports.length > 1 && ports.length !== addresses.length) {
    throw new Error("port must list one port, or one for each host");
  }
  return addresses.map(({ host, port }, index) => ({
    host: host || "localhost",
    port: port ?? ports?.[index] ?? ports?.[0] ?? defaultPort,
  }));
}

/**
 * Parses `name`, `name:port` or `[IPv6]:port`, and returns undefined for any other text. With `alone`, it also accepts
 * an IPv6 address without brackets and an unencoded socket path. Set `alone` for a parameter's value, as in
 * `?host=::1`.
 */
export function parseAddress(text: string, alone = false): Address | undefined {
  if (alone && (isIPv6(text) || isSocketPath(text))) return { host: text };
  const [, v6, name, port] = /^(?:\[([^\]]+)\]|([^:]*))(?::\s*(\d+))?$/.exec(text) ?? [];
  const host = decode((v6 ?? name ?? ":").trim());
  const valid = v6 === undefined ? /^[\p{L}\p{N}_.-]*$/u.test(host) || isSocketPath(host) : isIPv6(host);
  if (!valid) return undefined;
  if (port === undefined) return { host };
  return isPort(port) ? { host, port: Number(port) } : undefined;
}

function toPair(text: string): Pair {
  const equals = text.indexOf("=");
  return equals < 0
    ? [text.trim(), undefined]
    : [text.slice(0, equals).trim(), text.slice(equals + 1).trim()];
}

/** Reads MySQL's `address=(host=h)(port=1)` and `(host=h,port=1)`. Other keys are added to `pairs`. */
function parseKeyedAddress(text: string, pairs: Pair[]): (Address & { replica: boolean }) | undefined {
  if (!/^(address\s*=\s*)?(\([^()]*\)\s*)+$/i.test(text)) return undefined;
  const address: Address & { replica: boolean } = { host: "", replica: false };
  const fields = text.slice(text.indexOf("(")).split(text.startsWith("(") ? /[(),]/ : /[()]/);
  for (const field of fields.filter((each) => each.trim() !== "")) {
    const [name, value] = toPair(field);
    if (value === undefined || /^(host|path|localSocket)$/i.test(name)) {
      const named = parseAddress(decode(value ?? name), true);
      if (!named || (value === undefined && !isSocketPath(named.host))) return undefined;
      Object.assign(address, named);
    } else if (/^port$/i.test(name)) {
      if (!isPort(value)) return undefined;
      address.port = Number(value);
    } else if (/^type$/i.test(name)) address.replica = /^(slave|replica)$/i.test(value);
    else if (!/^protocol$/i.test(name)) pairs.push([name, value]);
  }
  return address;
}

/** Parses a comma-separated list of hosts. Hosts that are marked as replicas are moved to the end. */
function parseAddresses(text: string, pairs: Pair[]): Address[] | undefined {
  const items = [...`${text},`.matchAll(/((?:\([^()]*\)|[^,(])*),/g)].map(([, item = ""]) => item.trim());
  const primaries: Address[] = [];
  const replicas: Address[] = [];
  for (const item of items) {
    const found = item.includes("(") ? parseKeyedAddress(item, pairs) : parseAddress(item);
    if (!found || (item === "" && items.length > 1)) return undefined;
    ("replica" in found && found.replica ? replicas : primaries).push({ host: found.host, port: found.port });
  }
  return [...primaries, ...replicas];
}

/**
 * Parses `hosts/database?query`. Returns undefined if the text does not have that form, for example because it starts
 * in the middle of a password that contains "@".
 */
function parseLocation(text: string, isKnown: (name: string) => boolean): UrlParts | undefined {
  const [, hosts, path = "", query = ""] = AFTER_LOGIN.exec(text) ?? [];
  const pairs: Pair[] = [];
  const addresses = hosts === undefined ? undefined : parseAddresses(hosts, pairs);
  if (!addresses || /^[^=&]*@/.test(query)) return undefined;
  const inQuery = query
    .split(/&(?:amp;)*/i)
    .filter((item) => item.trim() !== "")
    .map(toPair);
  const strayAt = inQuery.some(([name, value = ""]) => !isKnown(name) && (name + value).includes("@"));
  if (strayAt || path.includes("@")) throw new Error(UNCLEAR);
  if (path.includes("=")) {
    throw new Error(
      'the database name in the URL holds "=": parameters start with "?" and are joined by "&"',
    );
  }
  return { addresses, database: decode(path.trim()) || undefined, pairs: [...pairs, ...inQuery] };
}

function parseLogin(text: string, isKnown: (name: string) => boolean): Pick<UrlParts, "user" | "password"> {
  const [, user = "", password = ""] = /^([^:]*):?(.*)$/s.exec(text) ?? [];
  const holdsParameter = [...text.matchAll(/[?&;(,]\s*([\w.-]+)\s*=/g)].some(([, name = ""]) =>
    isKnown(name),
  );
  if (holdsParameter || /[/?]/.test(user)) throw new Error(UNCLEAR);
  if (/@[\w.-]+(:\d+)?,[\w.-]+:/.test(password)) {
    throw new Error('the URL gives each host a login of its own: give one, and write "@" in it as %40');
  }
  return { user: decode(user.trim()) || undefined, password: decode(password) || undefined };
}

/**
 * Splits the part of a URL after "//" into login, hosts, database and parameters.
 *
 * A password may contain an unencoded "@", "/" or "?", as in `user:p@ss@host/db`. So each "@" is tried in turn as the
 * end of the login, until the remaining text is a valid `hosts/database?query`.
 *
 * An ambiguous URL throws, because a wrong guess could leak part of the password to a DNS server or a log. Error
 * messages never quote the URL, to keep the password secret.
 */
export function splitUrl(text: string, isKnown: (name: string) => boolean): UrlParts {
  if (text.length > LONGEST_URL) throw new Error(`the URL is longer than ${LONGEST_URL} characters`);
  let start = 0;
  do {
    const location = parseLocation(text.slice(start), isKnown);
    if (location) return { ...location, ...(start > 0 && parseLogin(text.slice(0, start - 1), isKnown)) };
    start = text.indexOf("@", start) + 1;
  } while (start > 0);
  throw new Error(
    "the URL's host, port or database cannot be read: expected //host:port/database, " +
      "with a port from 1 to 65535 and an IPv6 address in brackets",
  );
}
