import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { hasCode, messageOf, shortList } from "../errors";

type Exports = string | null | { [key: string]: Exports | undefined };

/**
 * Resolves the path of a package whose `exports` map has only an `import` condition. `require` cannot resolve
 * such a package by name, but can load the ES module once it has the path.
 */
function resolveForImport(specifier: string, require: NodeJS.Require): string | undefined {
  const [, name = "", subpath = ""] = /^((?:@[^/]+\/)?[^/]+)(.*)$/.exec(specifier) ?? [];
  const root = require.resolve
    .paths(name)
    ?.map((folder) => join(folder, name))
    .find((folder) => existsSync(join(folder, "package.json")));
  if (!root) return undefined;
  let { exports: entry } = JSON.parse(readFileSync(join(root, "package.json"), "utf8")) as {
    exports?: Exports;
  };
  if (entry && typeof entry === "object" && (subpath || "." in entry)) entry = entry[`.${subpath}`];
  while (entry && typeof entry === "object") entry = entry.node ?? entry.import ?? entry.default;
  return entry ? join(root, entry) : undefined;
}

/**
 * Loads `./file.js`, `./file.js#Export` or `package#Export`. Returns undefined if there is no such package.
 */
export function loadExport(name: string, directory: string): unknown {
  const [, specifier = "", exported] = /^(.*?)(?:#([^#/\\]+))?$/s.exec(name) ?? [];
  const require = createRequire(join(directory, "dbpool.js"));
  let path: string | undefined;
  try {
    path = require.resolve(specifier);
  } catch (error) {
    if (hasCode(error, "MODULE_NOT_FOUND") && !/^([./\\]|\w:)/.test(specifier)) {
      // The package was not found from the settings file's folder, so retry from the working directory. The settings
      // file may be mounted outside the application's folder, where no node_modules is reachable.
      return directory === process.cwd() ? undefined : loadExport(name, process.cwd());
    }
    if (hasCode(error, "ERR_PACKAGE_PATH_NOT_EXPORTED")) path = resolveForImport(specifier, require);
    if (!path) throw error;
  }

  const module = require(path) as Record<string, unknown>;
  if (exported !== undefined) {
    const found = module[exported] ?? (module.name === exported ? module : undefined);
    if (found !== undefined) return found;
    throw new Error(`it has no export ${exported}; it has: ${shortList(Object.keys(module)) || "none"}`);
  }
  if (typeof module === "function") return module;
  const classes = Object.values(module).filter(
    (value) => typeof value === "function" && /^[A-Z]/.test(value.name),
  );
  if (!module.default && classes.length > 1) throw new Error("it has several exports; name one after a #");
  return module.default ?? classes[0] ?? module;
}

/** Says in one line why a plug-in cannot be loaded. */
export function loadError(label: string, cause: unknown): Error {
  const reason = messageOf(cause).replace(/\nRequire stack:.*/s, "");
  return new Error(`${label} cannot be loaded: ${reason.replace(/\s*\n\s*/g, " ")}`, { cause });
}
