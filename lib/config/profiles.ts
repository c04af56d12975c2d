import { existsSync } from "node:fs";
import { join, parse } from "node:path";
import { ignore, messageOf } from "../errors";
import type { Problem } from "./config";
import { DATABASE_URL } from "./entry";
import type { Entry } from "./entry";
import { normalize } from "./keys";
import { evaluate } from "./profile-expression";
import { Variables } from "./variables";

/** A file's entries after its Spring or Quarkus profiles were applied. */
export interface Profiles {
  /** The entries that count: those of the active profiles that no other entry overrides. */
  entries: Entry[];
  /** The names of the active profiles. Absent if the file is neither Spring's nor Quarkus's. */
  active?: string[];
  problems: Problem[];
  /** Set when only inactive profiles have a URL. It explains why the file gives no pool. */
  whyNoUrl?: string;
}

/** The keys that choose profiles, or tie a document to one. */
export const PROFILE_KEY = /^(spring\.(profiles|config\.activate)(\.|$)|quarkus\.profile$)/i;
const ON_PROFILE = /^spring\.(config\.activate\.onprofile|profiles)$/;
const ON_PLATFORM = "spring.config.activate.oncloudplatform";
/** The environment variable by which Spring detects each cloud platform. */
const PLATFORMS = {
  kubernetes: "KUBERNETES_SERVICE_HOST",
  cloudfoundry: "VCAP_APPLICATION",
  heroku: "DYNO",
  nomad: "NOMAD_ALLOC_ID",
  azureappservice: "WEBSITE_SITE_NAME",
};
const QUARKUS_PREFIX = /^%([^.]+)\.(.+)$/s;

function namesIn(list = ""): string[] {
  return list.split(",").flatMap((name) => name.trim() || []);
}

function isPoolUrl({ key, value }: Entry): boolean {
  if (!/(^|\.)((jdbc)?url|datasourceclassname)$/.test(normalize(key))) return false;
  return /datasource/i.test(key) || (DATABASE_URL.test(value) && !/^spring\./i.test(key));
}

/** Of the entries for one key, keeps those of the highest rank. */
function override(ranked: [Entry, rank: number][]): Entry[] {
  const highest = new Map<string, number>();
  const idOf = ({ key }: Entry): string => normalize(key).replaceAll('"', "");
  for (const [entry, rank] of ranked) highest.set(idOf(entry), Math.max(rank, highest.get(idOf(entry)) ?? 0));
  return ranked.filter(([entry, rank]) => rank === highest.get(idOf(entry))).map(([entry]) => entry);
}

/**
 * Reads the keys that choose profiles, and collects their problems. A `${variable}` in such a key can only
 * refer to the environment, or to an entry outside every profile.
 */
class ProfileKeys {
  readonly problems: Problem[] = [];
  readonly #entries: Map<string, Entry>;
  readonly #variables: Variables;

  constructor(common: Entry[]) {
    this.#entries = new Map(common.map((entry) => [normalize(entry.key), entry]));
    this.#variables = new Variables(common);
  }

  note(level: Problem["level"], { line, key }: Partial<Entry>, message: string): void {
    this.problems.push({ level, line, key, message });
  }

  names(entry: Entry | undefined): string[] {
    if (!entry) return [];
    for (const { level, message } of entry.remarks ?? []) this.note(level, entry, message);
    try {
      // A build's placeholder, such as @profile@, names no profile.
      return namesIn(this.#variables.expand(entry, ignore)).filter((name) => !/^@.*@$/.test(name));
    } catch (error) {
      this.note("warning", entry, `names no profile, as ${messageOf(error)}`);
      return [];
    }
  }

  /**
   * The profiles that `key` chooses. Its environment variable, such as SPRING_PROFILES_ACTIVE, overrides the
   * file.
   */
  chosen(key: string): string[] {
    const names = namesIn(process.env[key.replaceAll(".", "_").toUpperCase()]);
    return names.length > 0 ? names : this.names(this.#entries.get(key));
  }
}

/**
 * Whether an entry ties its document to a profile or platform. An empty value with a remark counts too: that
 * is an unquoted `!prod`, which YAML reads as a tag.
 */
function isCondition({ key, value, remarks = [] }: Entry): boolean {
  const name = normalize(key);
  return (ON_PROFILE.test(name) || name === ON_PLATFORM) && (value !== "" || remarks.length > 0);
}

function isPlatform(name: string): boolean {
  const [current = "none"] = Object.entries(PLATFORMS).find(([, variable]) => process.env[variable]) ?? [];
  return normalize(name) === current;
}

function applySpring(entries: Entry[]): Profiles {
  const conditions = entries.filter(isCondition);
  const conditional = new Set(conditions.map(({ document }) => document));
  const common = entries.filter(({ document }) => !conditional.has(document));
  const keys = new ProfileKeys(common);
  const terms = new Map(conditions.map((entry) => [entry, keys.names(entry)]));
  const unmet = (active: Set<string>): Entry[] =>
    conditions.filter((entry) => {
      const holds = (term: string): unknown =>
        normalize(entry.key) === ON_PLATFORM ? isPlatform(term) : evaluate(term, active);
      return !terms.get(entry)?.some(holds);
    });
  const entriesFor = (active: Set<string>): Entry[] => {
    const skipped = new Set(unmet(active).map(({ document }) => document));
    return entries.filter(({ document }) => !skipped.has(document));
  };
  /** Adds the profiles that `names` include, and the members of their profile groups. */
  const expand = (names: string[]): Set<string> => {
    const active = new Set(names);
    for (const entry of entriesFor(active)) {
      if (normalize(entry.key) === "spring.profiles.include")
        keys.names(entry).forEach((name) => active.add(name));
    }
    for (const name of active) {
      keys.chosen(normalize(`spring.profiles.group.${name}`)).forEach((member) => active.add(member));
    }
    return active;
  };

  const chosen = keys.chosen("spring.profiles.active");
  let active = expand(chosen);
  if (active.size === 0) active = expand(keys.chosen("spring.profiles.default"));
  if (active.size === 0) active = expand(["default"]);

  const documentsWithUrl = new Set(entries.filter(isPoolUrl).map(({ document }) => document));
  const withUrl = conditions.filter(
    ({ key, document }) => documentsWithUrl.has(document) && normalize(key) !== ON_PLATFORM,
  );
  const offered = [...new Set(withUrl.flatMap((entry) => terms.get(entry) ?? []))];
  const [first] = offered;
  // If the whole file is for one profile, as application-prod.yml is, and no profile is chosen, take that
  // profile.
  const isSole = conditional.size === 1 && common.length === 0;
  if (isSole && chosen.length === 0 && first !== undefined && !entriesFor(active).some(isPoolUrl)) {
    active = expand(first.split("|", 1).flatMap((part) => part.match(/(?<![!\w.-])[\w.-]+/g) ?? []));
    const message =
      "no profile is chosen, so this one is taken, as it has the only URL; set SPRING_PROFILES_ACTIVE";
    keys.note("warning", withUrl[0] ?? {}, message);
  }

  for (const entry of unmet(active)) {
    const isMalformed = terms.get(entry)?.some((term) => evaluate(term, active) === undefined);
    if (isMalformed)
      keys.note("warning", entry, "is not a profile or an expression, so this document is skipped");
    else keys.note("info", entry, "is not active, so this document is skipped");
  }
  const counted = entriesFor(active);
  const onlyElsewhere = documentsWithUrl.size > 0 ? "only another platform's document has a URL" : undefined;
  return {
    entries: override(counted.map((entry) => [entry, entry.document ?? 0])),
    active: [...active],
    problems: keys.problems,
    whyNoUrl: counted.some(isPoolUrl)
      ? undefined
      : (advice("SPRING_PROFILES_ACTIVE", offered) ?? onlyElsewhere),
  };
}

function applyQuarkus(entries: Entry[], isLenient: boolean): Profiles {
  const keys = new ProfileKeys(entries.filter(({ key }) => !QUARKUS_PREFIX.test(key)));
  const chosen = keys.chosen("quarkus.profile");
  const active = [
    ...keys.chosen("quarkus.config.profile.parent"),
    ...(chosen.length > 0 ? chosen : ["prod"]),
  ];
  const offered = new Set<string>();
  const ranked = entries.flatMap((entry): [Entry, number][] => {
    const [, list, key = entry.key] = QUARKUS_PREFIX.exec(entry.key) ?? [];
    if (list === undefined) return [[entry, 0]];
    const names = namesIn(list);
    if (isPoolUrl(entry)) names.forEach((name) => offered.add(name));
    // A later profile beats an earlier one, and a key for one profile beats a key for several.
    const place = active.findLastIndex((name) => names.includes(name));
    return place === -1 ? [] : [[{ ...entry, key, profiles: list }, 1 + place + 1 / (1 + names.length)]];
  });
  const counted = override(ranked);
  const whyNoUrl = counted.some(isPoolUrl) ? undefined : advice("QUARKUS_PROFILE", [...offered]);
  if (whyNoUrl === undefined || !isLenient || chosen.length > 0) {
    return { entries: counted, active, problems: keys.problems, whyNoUrl };
  }
  // Keep every profile's pools, under names such as %dev.quarkus.datasource.jdbc. With the profile in its
  // name, nobody mistakes such a pool for the production one.
  keys.note("warning", {}, `the pools are named with their profiles, as ${whyNoUrl}`);
  return { entries, active, problems: keys.problems };
}

function advice(variable: string, offered: string[]): string | undefined {
  if (offered.length === 0) return undefined;
  return `no active profile has a URL; set ${variable} to one of: ${offered.join(", ")}`;
}

/** The files beside this one that Spring or Quarkus would read over it, such as application-prod.yml. */
function profileFiles(file: string, active: string[]): string[] {
  const { dir, name } = parse(file);
  return active
    .flatMap((profile) => ["properties", "yml", "yaml"].map((ending) => `${name}-${profile}.${ending}`))
    .filter((sibling) => existsSync(join(dir, sibling)));
}

/**
 * Keeps the entries that count under the active profiles. With `isLenient`, a Quarkus file whose only URLs
 * are in inactive profiles keeps those entries too.
 */
export function applyProfiles(entries: Entry[], isLenient: boolean, file?: string): Profiles {
  const has = (pattern: RegExp): boolean => entries.some(({ key }) => pattern.test(key));
  const isQuarkus = has(/^(%[^.]+\.)?quarkus\.[^.]+\./i);
  if (!isQuarkus && !has(/^spring\.(profiles|[^.]+\.)/i)) return { entries, problems: [] };
  const profiles = isQuarkus ? applyQuarkus(entries, isLenient) : applySpring(entries);
  for (const sibling of file === undefined ? [] : profileFiles(file, profiles.active ?? [])) {
    const message = `${sibling} is for an active profile, but only one file is read; if the pool is there, name that file`;
    profiles.problems.push({ level: "warning", message });
  }
  return profiles;
}
