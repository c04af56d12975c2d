import { resolve } from "node:path";
import type { Driver, Target } from "../drivers/driver";
import { messageOf } from "../errors";
import { compileDateFormat } from "../log/date-format";
import { driverFor, driverNamed } from "../plugins/choose-driver";
import { decoders, listeners, validators } from "../plugins/registry";
import { loadTypes } from "../plugins/types-hook";
import { AutoCommitValidator, Select1Validator, SimpleQueryValidator } from "../plugins/validators";
import type { ConnectionValidator, PasswordDecoder } from "../session/connection";
import { checked, resolvePoolSettings, withKnownNames } from "../settings/resolve";
import type { PoolSettings, Report } from "../settings";
import { POOL_SETTINGS } from "../settings";
import type { SetupOptions } from "./options";

/**
 * @internal A pool's checked options, with its plug-ins loaded and its URL parsed. No connection is open yet.
 */
export interface Setup {
  options: SetupOptions;
  surroundings: Surroundings;
  settings: PoolSettings;
  driver: Driver;
  target: Target;
  validator: ConnectionValidator | undefined;
  decoder: PasswordDecoder | undefined;
  listeners: object[];
  types: unknown;
}

/** What a pool's setup needs to know besides the pool's own options. */
export interface Surroundings {
  /** The folder that relative paths and modules are resolved against. */
  directory: string;
  /** The drivers that the manager's `drivers` key lists. */
  drivers: readonly Driver[];
}

/**
 * Replaces an object or function with a placeholder string, so that the value passes validation. The settings
 * validator expects a string for options such as `password`, but application code may pass an object or a function.
 */
function asText(value: unknown): unknown {
  return value && (typeof value === "object" || typeof value === "function") ? "(given in code)" : value;
}

/**
 * Returns the pool settings that the URL implies, for use as defaults. `own` holds the settings that the user set
 * explicitly. If the URL's `pooler` or `maxSize` conflicts with `own`, the URL's value is dropped with a warning.
 */
function urlDefaults(target: Target | undefined, own: object, warn: (message: string) => void): object {
  const errorsWith = (defaults: object): number => {
    let errors = 0;
    resolvePoolSettings({ ...defaults, ...own }, (level) => (errors += Number(level === "error")));
    return errors;
  };
  let defaults = { ...target?.settings };
  for (const key of ["pooler", "maxSize"] as const) {
    if (defaults[key] === undefined) continue;
    const without = { ...defaults, [key]: undefined };
    if (errorsWith(without) >= errorsWith(defaults)) continue;
    warn(
      `the URL implies ${key}=${String(defaults[key])}, which the pool's keys contradict, so it is ignored`,
    );
    defaults = without;
  }
  return defaults;
}

/**
 * Parses the URL and the driver properties, and reports the driver's errors and warnings. Each report should name the
 * property at fault, but the driver's messages do not identify it. So each property is parsed again on its own, to
 * see which messages it causes.
 */
function parseUrl(
  driver: Driver,
  url: string,
  prop: Record<string, unknown>,
  directory: string,
  report: Report,
): Target | undefined {
  const parse = (
    properties: typeof prop,
  ): { target?: Target; findings: Map<string, "error" | "warning"> } => {
    const findings = new Map<string, "error" | "warning">();
    const warn = (message: string): unknown => findings.set(message, "warning");
    try {
      return { target: driver.parseUrl(url, properties, { directory, warn }), findings };
    } catch (error) {
      return { findings: findings.set(messageOf(error), "error") };
    }
  };
  const { target, findings } = parse(prop);
  const keys = new Map<string, string>();
  if (findings.size > 0 && Object.keys(prop).length > 0) {
    for (const [name, value] of Object.entries(prop)) {
      for (const message of parse({ [name]: value }).findings.keys()) keys.set(message, `prop.${name}`);
    }
    for (const message of parse({}).findings.keys()) keys.delete(message);
  }
  for (const [message, level] of findings) report(level, keys.get(message) ?? "url", message);
  return target;
}

/** Runs `step`. If it throws, reports the error under `key` and returns undefined. */
type OrReport = <R>(key: string, step: () => R) => R | undefined;

function chooseDriver(
  { url, driver }: SetupOptions,
  surroundings: Surroundings,
  orReport: OrReport,
): Driver | undefined {
  if (!driver) return orReport("url", () => driverFor(url, surroundings.drivers));
  const named = orReport("driver", () => driverNamed(driver, surroundings.directory));
  if (!named || orReport("url", () => named.accepts(url))) return named;
  const forUrl = orReport("url", () => driverFor(url, []));
  return (
    forUrl &&
    orReport("driver", () => {
      throw new Error(`the driver is ${named.name}, but the URL is for ${forUrl.name}`);
    })
  );
}

/**
 * @internal Makes a pool's setup from its options, and reports every problem. Returns undefined if the URL
 * has no driver or cannot be parsed.
 */
export function resolveSetup(
  asGiven: SetupOptions,
  surroundings: Surroundings,
  report: Report,
): Setup | undefined {
  const { directory } = surroundings;
  const orReport: OrReport = (key, step) => {
    try {
      return step();
    } catch (error) {
      report("error", key, messageOf(error));
      return undefined;
    }
  };
  const options = withKnownNames({ ...POOL_SETTINGS, prop: {}, ssl: {}, stream: {} }, asGiven, report);
  const { ssl, stream, prop: givenProp, ...keys } = options;
  const prop = { ...givenProp };
  for (const [key, value] of Object.entries({ ssl, stream })) {
    if (value === undefined) continue;
    if (prop[key] !== undefined) report("error", key, `${key} and prop.${key} are both set; keep one`);
    prop[key] = value;
  }

  const { url } = options;
  const driver = url && typeof url === "string" ? chooseDriver(options, surroundings, orReport) : undefined;
  const warn = (message: string): void => report("warning", "url", message);
  const target = driver && parseUrl(driver, url, prop, directory, report);

  const given: Record<string, unknown> = {};
  for (const [key, value] of Object.entries<unknown>(keys)) {
    if (value !== undefined)
      given[key] = ["driver", "password", "decoder", "validator", "types"].includes(key)
        ? asText(value)
        : value;
  }
  const settings = resolvePoolSettings({ ...urlDefaults(target, given, warn), ...given }, report);
  for (const key of ["user", "password"] as const) {
    const inUrl = target?.[key];
    const own = options[key];
    if (inUrl && own && typeof own === "string" && own !== inUrl) {
      report(
        "warning",
        key,
        `the ${key} key differs from the ${key} in the URL or prop.${key}, which counts`,
      );
    }
  }
  if (settings.pooler === "transaction" && target?.sessionParameters?.length) {
    report(
      "error",
      "url",
      `${target.sessionParameters.join(", ")} sets session state, which pooler=transaction cannot keep`,
    );
  }
  const { validatorQuery, dateformat, logfile } = settings;
  if (logfile) settings.logfile = resolve(directory, logfile);
  if (dateformat) orReport("dateformat", () => compileDateFormat(dateformat));

  const validator = orReport("validator", () => {
    if (options.validator) return validators.create(options.validator, directory, validatorQuery);
    return validatorQuery ? new SimpleQueryValidator(validatorQuery) : undefined;
  });
  if (validatorQuery && (validator instanceof Select1Validator || validator instanceof AutoCommitValidator)) {
    report("warning", "validatorQuery", `${validator.constructor.name} does not run validatorQuery`);
  }
  if (settings.pipeline && driver && !driver.canShare) {
    report("warning", "pipeline", `the ${driver.name} driver cannot pipeline, so no connection is shared`);
  }
  const decoder = orReport("decoder", () =>
    options.decoder ? decoders.create(options.decoder, directory) : undefined,
  );
  const poolListeners = (settings.listeners ? (options.listeners ?? []) : []).flatMap(
    (listener) => orReport("listeners", () => listeners.create(listener, directory, {}, directory)) ?? [],
  );
  const types = orReport(
    "types",
    () => options.types && driver && loadTypes(options.types, driver.name, directory),
  );
  return (
    target && {
      options,
      surroundings,
      settings,
      driver,
      target,
      validator,
      decoder,
      types,
      listeners: poolListeners,
    }
  );
}

/** @internal Like `resolveSetup`, for options that were passed in code. Combines any errors into one and throws it. */
export function requireSetup(
  name: string,
  options: SetupOptions,
  surroundings: Surroundings,
  warn: (message: string) => void,
): Setup {
  return checked(name, warn, (report) => resolveSetup(options, surroundings, report)) as Setup;
}
