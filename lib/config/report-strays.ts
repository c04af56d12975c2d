import { MANAGER_SETTINGS } from "../settings";
import { ruleOfAnyDialect } from "./dialects/vocabulary";
import { DATABASE_URL } from "./entry";
import type { Entry } from "./entry";
import { SPRING } from "./key-group";
import type { KeyGroup } from "./key-group";
import { isUrlName, normalize, POOL_KEYS, splitLast } from "./keys";
import { PROFILE_KEY } from "./profiles/apply-profiles";
import type { EntryReader } from "./entry-reader";

/**
 * Matches a key prefix that is clearly about database pools, such as "datasource" or "hikari". If such a key
 * belongs to no pool, the user has probably made a mistake.
 */
const ABOUT_POOLS = /datasource|(^|\.)(jdbc|hikari|c3p0|dbcp2?|druid)(\.|$)/i;

function isDriverOrSize({ key }: Entry): boolean {
  const name = normalize(splitLast(key)[1]);
  return /^(driver|maxSize|maxPool|minPool)$/.test(POOL_KEYS.get(name) ?? ruleOfAnyDialect(name)?.to ?? "");
}

/**
 * Reports the keys that belong to no pool. In a Java application's file (`isForeign`) such keys are expected,
 * so most are only listed as info.
 */
export function reportStrays(
  strays: Entry[],
  groups: KeyGroup[],
  isForeign: boolean,
  reader: EntryReader,
): void {
  const prefixes = groups.map(({ prefix }) => prefix).filter(Boolean);
  const withUrl = new Set(strays.map(({ key }) => /^(.*)\.url$/.exec(key.toLowerCase())?.[1]));
  const poolLike = new Set(strays.filter(isDriverOrSize).map(({ key }) => splitLast(key)[0].toLowerCase()));
  const level = isForeign ? "info" : "warning";
  for (const entry of strays) {
    if (entry.isTemplate || PROFILE_KEY.test(entry.key)) continue;
    const [prefix, last] = splitLast(entry.key);
    const isSetting = POOL_KEYS.has(normalize(last)) || ruleOfAnyDialect(normalize(last)) !== undefined;
    const isUnsetUrl = isUrlName(last) && reader.peek(entry).startsWith("${");
    if (isUnsetUrl && poolLike.has(prefix.toLowerCase())) {
      // This URL key defines no pool only because its `${variable}` is unset. Call `reader.text` for its side
      // effect: it reports the missing variable.
      reader.tolerate(entry);
      reader.text(entry);
    } else if (withUrl.has(prefix.toLowerCase())) {
      reader.unknown(entry, "info", "is ignored, as its URL is not a pool's");
    } else if (prefix === "") {
      // If the key is a pool setting that lacks a prefix, suggest a prefixed key: `local.debug` for `debug`. Never
      // suggest the prefix `spring.datasource`, because in a Spring file a top-level `debug` is Spring's own
      // setting.
      const pool = isSetting ? prefixes.find((each) => each !== SPRING) : undefined;
      const meant = pool ? `${pool}.${last}` : reader.suggest(last, Object.keys(MANAGER_SETTINGS));
      reader.unknown(entry, level, isForeign ? "is not a key of any pool" : "unknown key", meant);
    } else if (isSetting) {
      const near = reader.suggest(prefix, prefixes);
      const wasMeantForPool = ABOUT_POOLS.test(prefix) || DATABASE_URL.test(entry.value);
      const message = `belongs to no pool, as there is no ${prefix}.url`;
      reader.unknown(entry, wasMeantForPool ? "warning" : level, message, near && `${near}.${last}`);
    } else {
      reader.unknown(entry, DATABASE_URL.test(entry.value) ? "warning" : level, "is not a key of any pool");
    }
  }
}
