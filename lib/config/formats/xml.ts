import { parseXml, XmlElement, XmlError } from "@rgrove/parse-xml";
import type { Entry } from "../entry";
import { normalize } from "../keys";
import { MAX_DEPTH, MAX_KEYS, TOO_DEEP, TOO_MANY } from "./limits";
import { FormatError, lineFinder } from "./lines";
import type { LineAt } from "./lines";

interface XmlText {
  text: string;
  lineAt: LineAt;
}

/** Matches the attributes of a Tomcat <Resource> element that configure JNDI, and are therefore not pool settings. */
const JNDI_ATTRIBUTE = /^(name|auth|type|factory|description|scope|singleton|closeMethod)$/i;
/**
 * Maps the class name in a Tomcat <Resource>'s `factory` or `type` attribute to a Java pool. DBCP must be
 * tested first, because the class name of Tomcat's bundled DBCP also contains "tomcat".
 */
const FACTORIES: [RegExp, dialect: string][] = [
  [/dbcp2/i, "DBCP 2"],
  [/dbcp/i, "DBCP 1"],
  [/tomcat\.jdbc/i, "Tomcat JDBC"],
  [/hikari/i, "HikariCP"],
  [/druid/i, "Druid"],
  [/c3p0/i, "c3p0"],
];

function nameOf(element: XmlElement): string {
  return element.name.slice(element.name.indexOf(":") + 1).toLowerCase();
}

function attribute(element: XmlElement, name: string): string | undefined {
  return Object.entries(element.attributes).find(([typed]) => typed.toLowerCase() === name)?.[1];
}

function children(parent: XmlElement, name: string): XmlElement[] {
  return parent.children.filter(
    (node): node is XmlElement => node instanceof XmlElement && nameOf(node) === name,
  );
}

/** Lists an element and all of its descendants. */
function allElements(element: XmlElement, xml: XmlText, depth = 1): XmlElement[] {
  if (depth > MAX_DEPTH) throw new FormatError(TOO_DEEP, xml.lineAt(element.start));
  const below = element.children.filter((node) => node instanceof XmlElement);
  return [element, ...below.flatMap((child) => allElements(child, xml, depth + 1))];
}

function requiredName(element: XmlElement, xml: XmlText, name = "name"): string {
  const value = attribute(element, name)?.trim();
  if (value) return value;
  throw new FormatError(`<${element.name}> needs a ${name} attribute`, xml.lineAt(element.start));
}

/**
 * Reads the `<property name="key">` children of `parents`. The value is the element's text or its `value`
 * attribute.
 */
function properties(parents: XmlElement[], xml: XmlText): Entry[] {
  return parents
    .flatMap((parent) => children(parent, "property"))
    .map((element) => ({
      key: requiredName(element, xml),
      value: attribute(element, "value") ?? element.text.trim(),
      line: xml.lineAt(element.start),
    }));
}

function inPool(pool: NonNullable<Entry["pool"]>, entries: Entry[]): Entry[] {
  return entries.map((entry) => ({ ...entry, key: `${pool.name}.${entry.key}`, pool }));
}

/**
 * Pairs each element with its `name` attribute. A repeated name is an error, because the keys of both
 * elements would merge into one pool.
 */
function byName(elements: XmlElement[], xml: XmlText): [string, XmlElement][] {
  const seen = new Set<string>();
  return elements.map((element) => {
    const name = requiredName(element, xml);
    if (seen.has(name)) throw new FormatError(`two pools are named "${name}"`, xml.lineAt(element.start));
    seen.add(name);
    return [name, element];
  });
}

function overlay(base: Entry[], top: Entry[]): Entry[] {
  const given = new Set(top.map(({ key }) => normalize(key)));
  return [...base.filter(({ key }) => !given.has(normalize(key))), ...top];
}

/**
 * Returns the entries of one c3p0 pool, merged from three sources. From lowest to highest priority, they are
 * <default-config>, the pool's own properties, and the <user-overrides> element for the pool's database user.
 */
function c3p0Pool(name: string, own: XmlElement[], defaults: XmlElement[], xml: XmlText): Entry[] {
  const merged = (pick: (configs: XmlElement[]) => XmlElement[]): Entry[] =>
    overlay(properties(pick(defaults), xml), properties(pick(own), xml));
  const entries = merged((configs) => configs);
  const user = entries.findLast(({ key }) => normalize(key) === "user")?.value;
  const overrides = merged((configs) =>
    configs
      .flatMap((config) => children(config, "user-overrides"))
      .filter((element) => attribute(element, "user") === user),
  );
  return inPool({ name, dialect: "c3p0" }, overlay(entries, overrides));
}

function readC3p0(root: XmlElement, xml: XmlText): Entry[] {
  const defaults = children(root, "default-config");
  const named = byName(children(root, "named-config"), xml);
  const inherited = defaults.flatMap((config) => allElements(config, xml));
  if (inherited.length * named.length > MAX_KEYS) throw new FormatError(TOO_MANY);
  const entries = named.flatMap(([name, element]) => c3p0Pool(name, [element], defaults, xml));
  const hasUrl = properties(defaults, xml).some(({ key }) => normalize(key) === "jdbcurl");
  const isPool = named.length === 0 || (hasUrl && named.every(([name]) => name.toLowerCase() !== "default"));
  return isPool ? [...c3p0Pool("default", [], defaults, xml), ...entries] : entries;
}

/**
 * Reads the properties of a JPA <persistence-unit>. They are treated as Hibernate settings if <provider>
 * names Hibernate, or if there is no <provider> and a key contains "hibernate".
 */
function readUnit(name: string, unit: XmlElement, xml: XmlText): Entry[] {
  const entries = properties(children(unit, "properties"), xml);
  const provider = children(unit, "provider")[0]?.text ?? entries.map(({ key }) => key).join();
  return inPool({ name, dialect: /hibernate/i.test(provider) ? "Hibernate" : undefined }, entries);
}

function dialectOf(resource: XmlElement): string | undefined {
  const factory = attribute(resource, "factory");
  const classes = `${factory ?? ""} ${attribute(resource, "type") ?? ""}`;
  const named = FACTORIES.find(([pattern]) => pattern.test(classes))?.[1];
  if (named !== undefined || factory !== undefined) return named;
  // Without a factory, Tomcat uses DBCP 2. Up to Tomcat 7 it used DBCP 1, whose size key is maxActive.
  const isOld =
    attribute(resource, "maxactive") !== undefined && attribute(resource, "maxtotal") === undefined;
  return isOld ? "DBCP 1" : "DBCP 2";
}

/**
 * Turns an element's attributes into entries. The parser does not report where an attribute stands, so the
 * start tag is scanned again for the line numbers.
 */
function attributeEntries(element: XmlElement, { text, lineAt }: XmlText): Entry[] {
  const from = element.start + 1 + element.name.length;
  const matches = text.slice(from, element.end).matchAll(/(\s+)([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')/gy);
  return Array.from(matches, ({ 1: space = "", 2: key = "", index }) => ({
    key,
    // Tomcat writes a variable's default as ${name:-default}.
    value: (element.attributes[key] ?? "").replace(/(\$\{[\w.-]+):-/g, "$1:"),
    line: lineAt(from + index + space.length),
  }));
}

function readTomcat(elements: XmlElement[], xml: XmlText): Entry[] {
  const isDataSource = (element: XmlElement): boolean =>
    /DataSource/i.test(attribute(element, "type") ?? "") || /^jdbc:/i.test(attribute(element, "url") ?? "");
  const resources = elements.filter((element) => nameOf(element) === "resource" && isDataSource(element));
  if (resources.length > 0) {
    return byName(resources, xml).flatMap(([name, resource]) => {
      const entries = attributeEntries(resource, xml).filter(({ key }) => !JNDI_ATTRIBUTE.test(key));
      return inPool({ name, dialect: dialectOf(resource) }, entries);
    });
  }
  const link = elements.find((element) => nameOf(element) === "resourcelink");
  if (link) {
    const message =
      "no pool is defined: a ResourceLink only names a Resource; give the server.xml that holds it";
    throw new FormatError(message, xml.lineAt(link.start));
  }
  throw new FormatError(
    "no pool is defined: the XML that is read is c3p0-config.xml, Tomcat's Resource of a DataSource, " +
      "hibernate.cfg.xml, persistence.xml and Java's XML properties",
  );
}

function readRoot(root: XmlElement, xml: XmlText): Entry[] {
  const elements = allElements(root, xml);
  switch (nameOf(root)) {
    case "c3p0-config":
      return readC3p0(root, xml);
    case "hibernate-configuration":
      // hibernate.cfg.xml may leave out the "hibernate." prefix of a key, so add it.
      return properties(children(root, "session-factory"), xml).map((entry) =>
        /^(hibernate|javax|jakarta)\./i.test(entry.key) ? entry : { ...entry, key: `hibernate.${entry.key}` },
      );
    case "persistence":
      return byName(children(root, "persistence-unit"), xml).flatMap(([name, unit]) =>
        readUnit(name, unit, xml),
      );
    case "properties":
      return children(root, "entry").map((element) => ({
        key: requiredName(element, xml, "key"),
        value: element.text.trim(),
        line: xml.lineAt(element.start),
      }));
    default:
      return readTomcat(elements, xml);
  }
}

/**
 * Extracts just the cause from an XML parser error. The full message quotes names and text from the file, and
 * so could reveal a password.
 */
function causeOf({ message }: XmlError): string {
  if (/reference|entity/i.test(message.split("\n", 1).join())) {
    return "write & as &amp;, also in a URL. The entities of a DOCTYPE are not read";
  }
  return message.split(/:| for element| \(line /, 1).join();
}

/** Parses an XML text, whose lines must end in LF, into entries. No DTD or external entity is ever read. */
export function parseXmlEntries(typed: string): Entry[] {
  // Replace the `<?xml ...?>` declaration with spaces, because the parser rejects a declaration that follows a blank
  // line. The declaration is not needed, since the text is already decoded.
  const text = typed.replace(/^\s*<\?xml\s[^>]*>/i, (declaration) => declaration.replace(/[^\n]/g, " "));
  let root: XmlElement | null;
  try {
    ({ root } = parseXml(text, { includeOffsets: true }));
  } catch (error) {
    if (error instanceof XmlError)
      throw new FormatError(`this is not valid XML: ${causeOf(error)}`, error.line);
    // The parser is recursive, so very deep nesting overflows the stack with a RangeError.
    throw (error as Error).name === "RangeError" ? new FormatError(TOO_DEEP) : error;
  }
  const entries = root ? readRoot(root, { text, lineAt: lineFinder(text) }) : [];
  return entries.map((entry) => ({ ...entry, isSureKey: true }));
}
