import { ADDRESS_KEYS, dataSourceUrl } from "./dialects/data-source-url";
import type { Entry } from "./entry";
import type { Member } from "./key-group";
import { isUrlName, normalize, POOL_KEYS } from "./keys";
import type { EntryReader } from "./entry-reader";

/**
 * Matches a key that holds a driver property: `prop.X`, `dataSource.X`, or Spring's
 * `data-source-properties[X]`.
 */
const DRIVER_PROPERTY =
  /^(prop|datasource|(?:data[-_]?source|db|connect(?:ion)?|additional[-_]?jdbc)[-_]?properties)(?:\.?\[(.+)]|\.(.+))$/is;

/**
 * A callback that sets the pool's URL, user or password from a key such as `dataSource.user`. Such a key is written
 * like a driver property, but dbpool treats it as a pool setting.
 */
type TakeSetting = (member: Member, to: "url" | "user" | "password") => void;

/**
 * Collects one pool's driver keys, such as `prop.ssl`, and builds the driver properties from them. HikariCP files
 * may also describe the server with DataSource keys, such as `dataSource.serverName`. This class builds a URL from
 * those keys.
 */
export class DriverKeys {
  readonly #reader: EntryReader;
  readonly #class: Entry | undefined;
  readonly #takeSetting: TakeSetting;
  /**
   * True if the server's address is written as plain `serverName` and `databaseName` keys, instead of the usual
   * `dataSource.serverName`. JHipster generates such files. Applies only to a pool with `dataSourceClassName` and no
   * URL.
   */
  readonly #hasAddressBeside: boolean;
  readonly #own: [string, Entry][] = [];
  readonly #shared: [string, Entry][] = [];
  readonly #address = new Map<string, string>();
  #url: Member | undefined;

  /** `keys` holds all of the pool's entries, by normalized name. */
  constructor(reader: EntryReader, keys: ReadonlyMap<string, Entry>, takeSetting: TakeSetting) {
    this.#reader = reader;
    this.#class = keys.get("datasourceclassname");
    const given = [...keys].flatMap(([key, { value }]) => (value === "" ? [] : key));
    this.#hasAddressBeside =
      this.#class !== undefined &&
      given.includes("servername") &&
      !given.some(
        (key) => isUrlName(key.replace(/^datasource\./, "")) || /^datasource\.servernames?$/.test(key),
      );
    this.#takeSetting = takeSetting;
  }

  /** Records a key if it is meant for the driver or the DataSource class. Returns false for any other key. */
  take(member: Member): boolean {
    const key = normalize(member.rest);
    const [, holder = "", bracketed, name = bracketed] = DRIVER_PROPERTY.exec(member.rest) ?? [];
    if (/^additional/i.test(holder) || key === "connectproperties") this.#reader.tolerate(member.entry);
    if (name !== undefined) this.#takeProperty(member, name, /^data/i.test(holder));
    else if (/^connect(ion)?properties$/.test(key)) this.#takeList(member);
    else if (this.#hasAddressBeside && /^(servername|portnumber|databasename)$/.test(key)) {
      this.#reader.tolerate(member.entry);
      this.#takeProperty(member, key, true);
    } else return key === "datasourceclassname" || (this.#hasAddressBeside && key === "url");
    return true;
  }

  /**
   * Returns the driver properties, with their names spelled as in the file. A property set on this pool
   * overrides a default that several pools share.
   */
  properties(): Map<string, Entry> {
    return new Map([this.#shared, this.#own].flatMap((pairs) => [...this.#reader.distinct(pairs)]));
  }

  /**
   * Returns the URL for a pool that sets `dataSourceClassName`. The result is the `dataSource.url` key if there is
   * one, or else a URL string built from the server, port and database keys. `given` is the pool's ordinary URL key.
   * As in HikariCP, the result overrides `given`.
   */
  dataSourceUrl(given: Entry | undefined): Member | string | undefined {
    const entry = this.#class;
    if (!entry || (given && !this.#url && this.#address.size === 0)) return undefined;
    if (given) this.#reader.note("warning", given, `is not used, as ${entry.key} has an address of its own`);
    const url = this.#url ?? dataSourceUrl(this.#reader.peek(entry), this.#address);
    if (url === undefined)
      this.#reader.note("error", entry, "this DataSource class is not known; give a jdbcUrl");
    return url;
  }

  #add({ shared, rest, entry: typed }: Member, name: string, entry: Entry): void {
    // The Druid pool mixes its own `druid.*` and `config.*` settings in with the driver properties. Do not
    // pass those settings to the driver.
    if (!/^($|druid\.|config\.)/.test(name) || /^prop\./i.test(rest)) {
      (shared === "default" ? this.#shared : this.#own).push([name, entry]);
    } else if (name === "config.decrypt" && this.#reader.peek(entry) === "true") {
      if (normalize(rest) !== "connectionproperties") this.#reader.tolerate(typed);
      this.#reader.note("error", typed, 'Druid\'s encrypted passwords cannot be read; use "dbpool encode"');
    }
  }

  #takeProperty(member: Member, name: string, ofDataSource: boolean): void {
    const key = normalize(name);
    const to = POOL_KEYS.get(key);
    const hasClass = ofDataSource && this.#class !== undefined;
    if (hasClass && to === "url") {
      this.#url = member;
    } else if (ofDataSource && (to === "url" || to === "user" || to === "password")) {
      this.#takeSetting(member, to);
    } else if (hasClass && ADDRESS_KEYS.test(key)) {
      const type = key.startsWith("port") && !key.endsWith("s") ? "count" : "text";
      const value = this.#reader.value(member.entry, key, type);
      if (value !== undefined) this.#address.set(key, String(value));
    } else {
      this.#add(member, name, member.entry);
    }
  }

  /** Parses a value such as `a=1;b=2`, and records each pair as a driver property. */
  #takeList(member: Member): void {
    const { entry } = member;
    for (const pair of this.#reader.text(entry)?.split(";") ?? []) {
      const [typed = "", ...parts] = pair.split("=");
      // Remove a trailing backslash from the name. Properties files often escape "=" as in `a\=1`, and the backslash
      // remains when a user pastes that text into YAML.
      const name = typed.replace(/\\$/, "").trim();
      const value = parts.join("=").trim();
      // `reader.text` has already expanded the `${...}` variables in the list. Each property is expanded again
      // later, so escape any remaining "${" as "$${".
      const part = { line: entry.line, key: entry.key, value: value.split("${").join("$${") };
      if (this.#reader.isTolerated(entry)) this.#reader.tolerate(part);
      this.#add(member, name, part);
    }
  }
}
