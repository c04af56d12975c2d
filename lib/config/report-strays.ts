import { MANAGER_SETTINGS } from "../settings";
import { anyonesRule } from "./dialects/vocabulary";
import { DATABASE_URL } from "./entry";
import type { Entry } from "./entry";
import { SPRING } from "./group";
import type { Group } from "./group";
import { normalize, POOL_KEYS, splitLast } from "./keys";
import { PROFILE_KEY } from "./profiles";
import type { Source } from "./source";

/** Matches a prefix that only pools use. A stray key under it was surely meant for a pool. */
const ABOUT_POOLS = /datasource|(^|\.)(jdbc|hikari|c3p0|dbcp2?|druid)(\.|$)/i;

function isDriverOrSize({ key }: Entry): boolean {
  const name = normalize(splitLast(key)[1]);
  return /^(driver|maxSize|maxPool|minPool)$/.test(POOL_KEYS.get(name) ?? anyonesRule(name)?.to ?? "");
}

/**
 * Reports the keys that belong to no pool. In a Java application's file (`isForeign`) such keys are expected,
 * so most are only listed as info.
 */
export function reportStrays(strays: Entry[], groups: Group[], isForeign: boolean, source: Source): void {
  const prefixes = groups.map(({ prefix }) => prefix).filter(Boolean);
  const withUrl = new Set(strays.map(({ key }) => /^(.*)\.url$/.exec(key.toLowerCase())?.[1]));
  const poolLike = new Set(strays.filter(isDriverOrSize).map(({ key }) => splitLast(key)[0].toLowerCase()));
  const level = isForeign ? "info" : "warning";
  for (const entry of strays) {
    if (entry.isTemplate || PROFILE_KEY.test(entry.key)) continue;
    const [prefix, last] = splitLast(entry.key);
    const isSetting = POOL_KEYS.has(normalize(last)) || anyonesRule(normalize(last)) !== undefined;
    const isUnsetUrl = /^(jdbc)?url$/.test(normalize(last)) && source.peek(entry).startsWith("${");
    if (isUnsetUrl && poolLike.has(prefix.toLowerCase())) {
      // This key would declare a pool if its variable were set. Read it, so that the missing variable is
      // reported.
      source.tolerate(entry);
      source.text(entry);
    } else if (withUrl.has(prefix.toLowerCase())) {
      source.unknown(entry, "info", "is ignored, as its URL is not a pool's");
    } else if (prefix === "") {
      // Suggest the key under a pool's prefix, but not under Spring's: a bare `debug` there is Spring's own
      // key.
      const pool = isSetting ? prefixes.find((each) => each !== SPRING) : undefined;
      const meant = pool ? `${pool}.${last}` : source.suggest(last, Object.keys(MANAGER_SETTINGS));
      source.unknown(entry, level, isForeign ? "is not a key of any pool" : "unknown key", meant);
    } else if (isSetting) {
      const near = source.suggest(prefix, prefixes);
      const wasMeantForPool = ABOUT_POOLS.test(prefix) || DATABASE_URL.test(entry.value);
      const message = `belongs to no pool, as there is no ${prefix}.url`;
      source.unknown(entry, wasMeantForPool ? "warning" : level, message, near && `${near}.${last}`);
    } else {
      source.unknown(entry, DATABASE_URL.test(entry.value) ? "warning" : level, "is not a key of any pool");
    }
  }
}
