import { keyForDriverOption } from "./driver-pool-options";
import { DbPoolError, shortList } from "../errors";
import { ENGINE_SETTINGS, POOL_SETTINGS } from "./index";
import type { EngineSettings, PoolSettings, Report, Setting } from "./index";

/**
 * Returns the element of `choices` that matches `value`, ignoring case and treating `_` and `-` as spaces.
 * For example, "read_committed" matches "READ COMMITTED".
 */
export function choose<C extends string>(choices: readonly C[], value: unknown): C | undefined {
  const wanted = typeof value === "string" && value.replace(/[_-]/g, " ").toUpperCase();
  return choices.find((choice) => choice.toUpperCase() === wanted);
}

/**
 * Describes what a setting's value must be, for an error message. Returns undefined if the value is valid.
 */
function unmetRequirement(value: unknown, { type, min = 0 }: Setting): string | undefined {
  if (typeof type !== "string")
    return type.includes(value as string) ? undefined : `one of ${type.join(", ")}`;
  switch (type) {
    case "boolean":
      return typeof value === "boolean" ? undefined : "true or false";
    case "list":
      return Array.isArray(value) ? undefined : "a list";
    case "count":
      return (Number.isInteger(value) || value === Infinity) && (value as number) >= min
        ? undefined
        : `a whole number, ${min} or more`;
    case "duration":
    case "seconds":
      return typeof value === "number" && value >= min ? undefined : `a time in milliseconds, ${min} or more`;
    default:
      return typeof value === "string" ? undefined : "text";
  }
}

/**
 * Validates each setting that `table` defines, and fills in the defaults. An invalid value is reported and
 * replaced by the default.
 */
export function withDefaults<S>(table: Record<keyof S, Setting>, given: Partial<S>, report: Report): S {
  const settings: [string, unknown][] = [];
  for (const [key, setting] of Object.entries<Setting>(table)) {
    const raw = given[key as keyof S];
    const value = typeof setting.type === "string" ? raw : (choose(setting.type, raw) ?? raw);
    const wanted = value === undefined ? undefined : unmetRequirement(value, setting);
    if (wanted) report("error", key, `${key} must be ${wanted}`);
    const effective = value === undefined || wanted ? setting.default : value;
    if (effective !== undefined) settings.push([key, effective]);
  }
  // Build the object in one step. Adding this many keys one by one would make V8 store it as a hash table,
  // which is slower to read at each borrow.
  return Object.fromEntries(settings) as S;
}

/**
 * Builds the end of the error message for an empty or missing URL. The usual cause is an unset environment
 * variable, so the message suggests setting it.
 */
export function describeMissingUrl(url: unknown): string {
  return `is ${url === "" ? "empty" : String(url)}; if it comes from an environment variable, set that variable`;
}

/** Fills in `maxSize` and `maxPool` where they are left out, and reports sizes that contradict each other. */
function deriveSizes(settings: EngineSettings, report: Report): void {
  const given: Partial<EngineSettings> = { ...settings };
  const { minPool, init } = settings;
  const maxSize = given.maxSize ?? (given.maxPool === undefined ? Math.max(10, minPool, init) : 0);
  const limit = maxSize || Infinity;
  const maxPool = given.maxPool ?? limit;
  if (maxPool > limit)
    report("warning", "maxPool", `maxPool ${maxPool} is above maxSize, and is lowered to ${limit}`);
  if (minPool > limit) report("error", "minPool", `minPool ${minPool} is above maxSize ${limit}`);
  else if (minPool > maxPool) report("error", "minPool", `minPool ${minPool} is above maxPool ${maxPool}`);
  if (init > limit) report("error", "init", `init ${init} is above maxSize ${limit}`);
  for (const key of ["minPool", "init"] as const) {
    if (settings[key] === Infinity) report("error", key, `${key} must be finite`);
  }
  settings.maxSize = maxSize;
  settings.maxPool = Math.min(maxPool, limit);
}

/** Checks the settings of an object pool, and fills in the defaults. */
export function resolveEngineSettings(given: Partial<EngineSettings>, report: Report): EngineSettings {
  const settings = withDefaults(ENGINE_SETTINGS, given, report);
  deriveSizes(settings, report);
  return settings;
}

/**
 * Checks the settings of a connection pool, fills in the defaults, and reports every contradiction among
 * them.
 */
export function resolvePoolSettings(given: Partial<PoolSettings>, report: Report): PoolSettings {
  const settings = withDefaults(POOL_SETTINGS, given, report);
  deriveSizes(settings, report);
  if (!given.url) report("error", "url", `url is required, but ${describeMissingUrl(given.url)}`);
  if (settings.password && settings.passwordFile) {
    report("error", "passwordFile", "password and passwordFile are both set; keep one");
  }
  if (settings.validator ?? settings.validatorQuery)
    settings.validationInterval = given.validationInterval ?? 0;
  if (settings.pooler === "transaction") {
    const refuse = (key: string, what: string): void =>
      report(
        "error",
        key,
        `${what} needs a server session of its own, which pooler=transaction does not give`,
      );
    for (const key of ["initSql", "schema", "isolation", "readOnly", "pipeline"] as const) {
      if (settings[key]) refuse(key, key);
    }
    if (settings.reset === "always") refuse("reset", "reset=always");
  }
  return settings;
}

/**
 * Runs the validation function `check`, and returns its result. `check` reports problems through a callback. Each
 * warning is passed to `warn`. The errors are collected, and then thrown as one CONFIG_INVALID error.
 */
export function checked<R>(pool: string, warn: (message: string) => void, check: (report: Report) => R): R {
  const errors: string[] = [];
  const result = check((level, _key, message) => {
    if (level === "error") errors.push(message);
    else warn(message);
  });
  if (errors.length > 0) throw new DbPoolError("CONFIG_INVALID", shortList(errors, "; "), { pool });
  return result;
}

/**
 * Returns a hint to append to an "unknown option" error. For an option of pg.Pool or mysql2's pool, the hint
 * names the dbpool setting to use instead.
 */
function adviceFor(option: string, table: object): string {
  const key = keyForDriverOption(option);
  if (key && key in table) return `: use ${key}`;
  return "prop" in table ? "; the driver's own options go in prop" : "";
}

/**
 * Renames options that were passed in code to their canonical names in `table`, such as `max_size` to `maxSize`. An
 * unknown option is reported as an error, to catch typos. This is stricter than a settings file, where an unknown
 * key is only a warning.
 */
export function withKnownNames<O extends object>(
  table: Record<string, Pick<Setting, "aliases">>,
  given: O,
  report: Report,
): O {
  const named: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(given)) {
    const matches = (name: string): boolean => name.toLowerCase() === key.replace(/[_-]/g, "").toLowerCase();
    const name = Object.hasOwn(table, key)
      ? key
      : Object.entries(table).find(([known, { aliases = [] }]) => [known, ...aliases].some(matches))?.[0];
    if (name) named[name] = value;
    else report("error", key, `there is no option ${JSON.stringify(key)}${adviceFor(key, table)}`);
  }
  return named as O;
}
