import type { Entry } from "../entry";
import { advice, isPoolUrl, namesIn, override, ProfileKeys } from "./profile-keys";
import type { Profiles } from "./profile-keys";

const QUARKUS_PREFIX = /^%([^.]+)\.(.+)$/s;

/** Keeps the plain keys and those of Quarkus's active profiles, with the `%profile.` prefix removed. */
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
