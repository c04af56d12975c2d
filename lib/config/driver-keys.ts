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

/** A callback for a driver property that is really the pool's URL, user or password, such as `dataSource.user`. */
type TakeSetting = (member: Member, to: "url" | "user" | "password") => void;

/**
 * Collects the keys of one pool that are meant for its driver, or for the DataSource class that HikariCP
 * would configure. From these keys it builds the driver properties, and the URL that the DataSource would
 * connect to.
 */
export class DriverKeys {
  readonly #reader: EntryReader;
  readonly #class: Entry | undefined;
  readonly #takeSetting: TakeSetting;
  /**
   * True if the pool has `dataSourceClassName` and no URL, and its `serverName` and `databaseName` keys lack
   * the usual `dataSource.` prefix. JHipster generates such files.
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
   * Returns the URL of the pool's DataSource class: either the key that contains the URL, or a URL built from
   * the server, port and database keys. As in HikariCP, this URL overrides the pool's ordinary URL key
   * (`given`).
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
      // Drop a backslash before the "=". It is left over when the list was pasted from a properties file into
      // YAML.
      const name = typed.replace(/\\$/, "").trim();
      const value = parts.join("=").trim();
      // The list's variables are already replaced, so escape any "${" to keep it from being replaced again.
      const part = { line: entry.line, key: entry.key, value: value.split("${").join("$${") };
      if (this.#reader.isTolerated(entry)) this.#reader.tolerate(part);
      this.#add(member, name, part);
    }
  }
}
