import type { Note, Place, PoolConfig } from "../config/config";
import { isSafeguard } from "../config/keys";
import type { SetupOptions } from "../connection/options";
import type { Setup, Surroundings } from "../connection/setup";
import { resolveSetup } from "../connection/setup";
import type { Report } from "../settings";

interface Attempt {
  options: SetupOptions;
  setup: Setup | undefined;
  findings: Parameters<Report>[];
  errors: string[];
}

function attempt(options: SetupOptions, surroundings: Surroundings): Attempt {
  const findings: Attempt["findings"] = [];
  const setup = resolveSetup(options, surroundings, (...finding) => findings.push(finding));
  const errors = findings.filter(([level]) => level === "error").map(([, , message]) => message);
  return { options, setup, findings, errors };
}

/**
 * Returns a copy of the options without `key`. The key is either a setting, such as `maxSize`, or a driver property
 * with the prefix `prop.`, such as `prop.sslmode`.
 */
function without(options: SetupOptions, key: string): SetupOptions {
  const prop = Object.entries(options.prop ?? {}).filter(([name]) => `prop.${name}` !== key);
  const rest = { ...options, prop: Object.fromEntries(prop) };
  Reflect.deleteProperty(rest, key);
  return rest;
}

/**
 * Finds which optional key causes a validation error. A driver does not report which property it rejected, so this
 * function removes one key at a time and validates again. The result's `next` is the validation result without the
 * faulty key.
 */
function findCulprit(
  failed: Attempt,
  optional: PoolConfig["optional"],
  surroundings: Surroundings,
): { key: string; place: Place; error: string; next: Attempt } | undefined {
  if (failed.errors.length === 0) return undefined;
  for (const [key, place] of optional) {
    const next = attempt(without(failed.options, key), surroundings);
    const error = failed.errors.find((each) => !next.errors.includes(each));
    if (error !== undefined) return { key, place, error, next };
  }
  return undefined;
}

/**
 * Validates one pool's options and returns the resulting `setup`. An invalid optional key is dropped with a warning.
 * In two cases the function returns `unusable` instead, which means that the pool must not be created:
 * - The invalid key is security-related, such as a TLS mode, so dropping the key would be unsafe.
 * - No driver supports the pool's URL, and `mayBeLeftOut` is true.
 */
export function setUpPool(
  pool: PoolConfig,
  options: SetupOptions,
  surroundings: Surroundings,
  note: Note,
  mayBeLeftOut: boolean,
): Pick<PoolConfig, "unusable"> & { setup?: Setup } {
  let current = attempt(options, surroundings);
  const [cause] = current.errors;
  if (mayBeLeftOut && !current.setup && cause) return { unusable: { place: pool.placeOf("url"), cause } };
  for (;;) {
    const culprit = findCulprit(current, pool.optional, surroundings);
    if (!culprit) break;
    const { key, place, error, next } = culprit;
    if (isSafeguard(key)) return { unusable: { place, cause: error } };
    note("warning", place, `${error}. The key is ignored`);
    current = next;
  }
  for (const [level, setting, message] of current.findings) note(level, pool.placeOf(setting), message);
  return { setup: current.setup };
}
