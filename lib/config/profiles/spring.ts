import type { Entry } from "../entry";
import { normalize } from "../keys";
import { evaluate } from "./expression";
import { advice, isPoolUrl, override, ProfileKeys } from "./profile-keys";
import type { Profiles } from "./profile-keys";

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

/**
 * Whether an entry is a Spring activation condition, such as `spring.config.activate.on-profile=prod`. A condition
 * restricts one document of the file to a profile or cloud platform. An empty value normally means no condition, but
 * an empty value with a syntax problem does count. For example, YAML parses an unquoted `!prod` as a tag with an
 * empty value.
 */
function isCondition({ key, value, remarks = [] }: Entry): boolean {
  const name = normalize(key);
  return (ON_PROFILE.test(name) || name === ON_PLATFORM) && (value !== "" || remarks.length > 0);
}

function isPlatform(name: string): boolean {
  const [current = "none"] = Object.entries(PLATFORMS).find(([, variable]) => process.env[variable]) ?? [];
  return normalize(name) === current;
}

/**
 * Applies Spring profiles. A Spring file can contain several documents, separated by `---`, and each document can be
 * restricted to a profile. Keeps the entries of the active documents. A later document overrides an earlier
 * document.
 */
export function applySpring(entries: Entry[]): Profiles {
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
  /**
   * Returns `names`, plus the profiles that `spring.profiles.include` and `spring.profiles.group.*` activate
   * with them.
   */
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
  // A file such as application-prod.yml may be restricted entirely to one profile. If the user chose no profile,
  // activate the file's profile.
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
