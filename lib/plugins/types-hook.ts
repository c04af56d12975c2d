import { loadError, loadExport } from "./load-export";

/** For each built-in driver, the name of the hook that converts column values to JavaScript values. */
const HOOKS: Record<string, string | undefined> = {
  postgres: "getTypeParser",
  mysql: "typeCast",
  oracle: "fetchTypeHandler",
};

function load(name: string, directory: string): unknown {
  let found: unknown;
  try {
    found = loadExport(name, directory);
  } catch (cause) {
    throw loadError(`types ${JSON.stringify(name)}`, cause);
  }
  if (found !== undefined) return found;
  throw new Error(`types ${JSON.stringify(name)} is no package; a file is named as ./file.js#Export`);
}

/**
 * Loads the `types` plug-in, which converts column values. Each built-in driver expects an object with a specific
 * method, such as `typeCast` for MySQL. So a plain function is wrapped, as in `{ typeCast: fn }`. For a custom
 * driver, the plug-in is returned unchanged.
 */
export function loadTypes(given: string | object, driver: string, directory: string): unknown {
  const found = typeof given === "string" ? load(given, directory) : given;
  const hook = HOOKS[driver];
  if (!hook || typeof Reflect.get(Object(found) as object, hook) === "function") return found;
  if (typeof found === "function") return { [hook]: found };
  throw new Error(`types must be a function, or have a ${hook} method`);
}
