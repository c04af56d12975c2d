import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../errors";
import type { UrlContext } from "../driver";
import { decode, splitUrl } from "./url-parts";
import type { Address } from "./url-parts";
import { hostList, portList, secret, text } from "./url-values";
import type { Reader } from "./url-values";

type Readers = Record<string, Reader>;

/** The URL parameters that one database accepts. Names match in any letter case. */
export interface Vocabulary<R extends Readers> {
  /** Parameters that dbpool interprets itself. */
  translated: R;
  /** Options of the Node.js driver. dbpool converts each to its type and passes it on. */
  passed: Readers;
  /** Maps alternative names to names in `translated` or `passed`. */
  aliases: Record<string, string>;
  /**
   * Parameters that only tune the Java driver, separated by white space. They are ignored without a warning.
   */
  ignored: string;
}

const LOCATION = { host: hostList, port: portList, database: text, user: text, password: secret };
const LOCATION_ALIASES = {
  serverName: "host",
  portNumber: "port",
  dbname: "database",
  databaseName: "database",
  username: "user",
};

type Typed<R extends Readers> = { [Name in keyof R]?: ReturnType<R[Name]> };
export type Values<R extends Readers> = Typed<R & typeof LOCATION> & { host: Address[] };

interface Entry {
  key: string;
  read?: Reader;
}

export interface UrlText {
  /** The part of the URL after "//". */
  text: string;
  /** Whether "+" in a parameter stands for a space, as it does for Java's URLDecoder. */
  plusIsSpace: boolean;
}

/** Returns a copy of the object without the keys whose value is undefined. */
export function compact<T extends object>(object: T): T {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as T;
}

/**
 * Warns that a parameter was given twice with different values, for example in the URL and as a property. The user may
 * expect either value to win, because JDBC drivers differ on this. The warning omits the values, which may be secrets.
 */
export function warnOfConflict(name: string, context: UrlContext): void {
  context.warn(
    `${name} is given twice, with different values; the last one counts, and the URL comes after the properties`,
  );
}

/** Returns which of the properties `host` and `port` conflict with the addresses in the URL. */
function overridden(given: Typed<typeof LOCATION>, addresses: Address[]): string[] {
  const names = (list: Address[]): string => list.map(({ host }) => host).join();
  const hostDiffers = given.host !== undefined && names(given.host) !== names(addresses);
  const portDiffers = addresses.some(
    ({ port }) => port !== undefined && given.port?.includes(port) === false,
  );
  return [...(hostDiffers ? ["host"] : []), ...(portDiffers ? ["port"] : [])];
}

/** Reads a URL and a pool's `prop` values into typed values, using the parameter names of one database. */
export class ParameterTable<R extends Readers> {
  readonly #entries = new Map<string, Entry>();
  readonly #passed: Readers;

  constructor({ translated, passed, aliases, ignored }: Vocabulary<R>) {
    const readers: Readers = { ...LOCATION, ...translated, ...passed };
    const add = (name: string, key: string): unknown =>
      this.#entries.set(name.toLowerCase(), { key, read: readers[key] });
    for (const name of [...ignored.trim().split(/\s+/), ...Object.keys(readers)]) add(name, name);
    for (const [name, key] of Object.entries({ ...LOCATION_ALIASES, ...aliases })) add(name, key);
    this.#passed = passed;
  }

  /**
   * Parses the URL and the properties. Returns `values` for dbpool itself, and `options` for the underlying driver. If
   * a value is given more than once, the later source in this list wins:
   * 1. The properties.
   * 2. The main part of the URL: `user:password@host/database`.
   * 3. The URL's query parameters.
   */
  read(
    url: UrlText,
    properties: Readonly<Record<string, unknown>>,
    context: UrlContext,
  ): { values: Values<R>; options: Record<string, unknown> } {
    const { addresses, pairs, ...named } = splitUrl(url.text, (name) => this.#find(name) !== undefined);
    const values: Record<string, unknown> = {};
    const options: Record<string, unknown> = {};
    const hasHostProperty = Object.keys(properties).some((name) => this.#find(name)?.key === "host");

    const set = (name: string, given: unknown): void => {
      const { key, read } = this.#find(name) ?? {};
      if (key === undefined) context.warn(`unknown parameter ${JSON.stringify(name)} is ignored`);
      if (key === undefined || !read || given === undefined || given === null) return;
      let value: unknown;
      try {
        value = read(given, { ...context, warn: (message) => context.warn(`${name} ${message}`) });
      } catch (error) {
        throw new Error(`${name} ${messageOf(error)}`, { cause: error });
      }
      const into = key in this.#passed ? options : values;
      if (value === undefined) return;
      // Do not warn when `?host=` replaces the URL's own host. That is the usual way to name a Unix socket.
      const canConflict = key !== "host" || hasHostProperty;
      if (canConflict && key in into && !isDeepStrictEqual(into[key], value)) warnOfConflict(name, context);
      into[key] = value;
    };

    for (const [name, value] of Object.entries(properties)) set(name, value);
    for (const [name, value] of Object.entries(named)) set(name, value);
    if (!values.host || addresses.some(({ host }) => host !== "")) {
      for (const name of overridden(values, addresses)) warnOfConflict(name, context);
      values.host = addresses;
    }

    const portBefore = values.port;
    let openSecret: string | undefined;
    for (const [name, raw] of pairs) {
      const entry = this.#find(name);
      if (/[;?,\s]\w*password\s*=/i.test(`${name}=${entry?.read === secret ? "" : (raw ?? "")}`)) {
        throw new Error('the parameters of the URL must be joined by "&"');
      }
      if (!entry && openSecret !== undefined) {
        context.warn(`an unknown parameter after ${openSecret} is ignored; write "&" in a password as %26`);
        continue;
      }
      if (!entry && (raw === undefined || !/^[\w.-]+$/.test(name))) {
        context.warn("a parameter of the URL is not name=value, and is ignored");
        continue;
      }
      openSecret = entry?.read === secret ? name : undefined;
      if (openSecret !== undefined && url.plusIsSpace && raw?.includes("+")) {
        context.warn(`${name} holds a "+", which JDBC reads as a space; write a plus sign as %2B`);
      }
      set(name, raw === undefined ? true : decode(url.plusIsSpace ? raw.replaceAll("+", " ") : raw));
    }

    // A `?port=` parameter overrides the port in `//host:port`. A `?host=` parameter replaces only the host:
    // `//a:6000/db?host=b` connects to `b:6000`.
    if (values.port !== portBefore) values.host = (values.host as Address[]).map(({ host }) => ({ host }));
    else if (addresses.length === 1 && addresses[0]?.port) values.port = [addresses[0].port];
    return { values: values as Values<R>, options };
  }

  #find(name: string): Entry | undefined {
    return this.#entries.get(name.trim().toLowerCase());
  }
}
