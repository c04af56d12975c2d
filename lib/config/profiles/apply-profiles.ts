import { existsSync } from "node:fs";
import { join, parse } from "node:path";
import type { Entry } from "../entry";
import type { Profiles } from "./profile-keys";
import { applyQuarkus } from "./quarkus";
import { applySpring } from "./spring";

/** The keys that choose profiles, or tie a document to one. */
export const PROFILE_KEY = /^(spring\.(profiles|config\.activate)(\.|$)|quarkus\.profile$)/i;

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
