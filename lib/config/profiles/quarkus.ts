import type { Entry } from "../entry";
import { advice, isPoolUrl, namesIn, override, ProfileKeys } from "./profile-keys";
import type { Profiles } from "./profile-keys";

const QUARKUS_PREFIX = /^%([^.]+)\.(.+)$/s;

/**
 * Applies Quarkus profiles. Keeps the keys that have no `%profile.` prefix, and the keys of the active profiles. The
 * prefix is removed, so `%prod.x` becomes `x`.
 */
export function applyQuarkus(entries: Entry[], isLenient: boolean): Profiles {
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
    // Compute the key's priority. A profile later in the active list overrides an earlier profile, and a key
    // for a single profile (`%prod.x`) overrides a key for several (`%dev,prod.x`).
    const place = active.findLastIndex((name) => names.includes(name));
    return place === -1 ? [] : [[{ ...entry, key, profiles: list }, 1 + place + 1 / (1 + names.length)]];
  });
  const counted = override(ranked);
  const whyNoUrl = counted.some(isPoolUrl) ? undefined : advice("QUARKUS_PROFILE", [...offered]);
  if (whyNoUrl === undefined || !isLenient || chosen.length > 0) {
    return { entries: counted, active, problems: keys.problems, whyNoUrl };
  }
  // No active profile has a URL, so keep the pools of all profiles, under names such as
  // %dev.quarkus.datasource.jdbc. The profile stays in the name so that nobody mistakes such a pool for the
  // production pool.
  keys.note("warning", {}, `the pools are named with their profiles, as ${whyNoUrl}`);
  return { entries, active, problems: keys.problems };
}
