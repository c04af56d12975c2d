import { existsSync } from "node:fs";
import { join, parse } from "node:path";
import type { Entry } from "../entry";
import type { Profiles } from "./profile-keys";
import { applyQuarkus } from "./quarkus";
import { applySpring } from "./spring";

/** Matches the Spring and Quarkus keys that activate profiles, or that restrict a part of the file to a profile. */
export const PROFILE_KEY = /^(spring\.(profiles|config\.activate)(\.|$)|quarkus\.profile$)/i;

/**
 * Lists the profile-specific files in the same folder, such as application-prod.yml. Spring or Quarkus would
 * load these files too, and let them override `file`.
 */
function profileFiles(file: string, active: string[]): string[] {
  const { dir, name } = parse(file);
  return active
    .flatMap((profile) => ["properties", "yml", "yaml"].map((ending) => `${name}-${profile}.${ending}`))
    .filter((sibling) => existsSync(join(dir, sibling)));
}

/**
 * Returns the entries that apply under the active Spring or Quarkus profiles. As an exception, a Quarkus file keeps
 * all of its entries if `isLenient` is true, the user chose no profile, and every URL is in an inactive profile.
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
