import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { DbPoolError } from "../errors";

const USE_DATABASE_URL =
  "DATABASE_URL is set: to use it, write the line url=${DATABASE_URL} in dbpool.properties, " +
  "or call createInstance({ url: process.env.DATABASE_URL }).";

/**
 * Returns the folders to search for the settings file: the working folder and its parents, up to the nearest folder
 * with a package.json. If no package.json is found, returns only the working folder.
 */
function searchFolders(): string[] {
  const folders = [];
  for (let folder = process.cwd(); ; folder = dirname(folder)) {
    folders.push(folder);
    if (existsSync(join(folder, "package.json"))) return folders;
    if (folder === dirname(folder)) return folders.slice(0, 1);
  }
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/**
 * Finds the settings file. The name comes from `file`, or else from $DBPOOL_CONFIG, and defaults to
 * dbpool.properties. Symbolic links are resolved in `realPath` but not in `path`. The file watcher polls `path`, so
 * it notices when a link gets a new target.
 */
export function findConfigFile(file?: string): { path: string; realPath: string } {
  const fromEnvironment = file ? "" : (process.env.DBPOOL_CONFIG ?? "");
  const name = (file ?? "") || fromEnvironment || "dbpool.properties";
  const candidates =
    basename(name) === name
      ? searchFolders().flatMap((folder) => [join(folder, name), join(folder, "conf", name)])
      : [resolve(name)];
  const path = candidates.find(isFile);
  if (path !== undefined) return { path, realPath: realpathSync(path) };
  if (/^jdbc:|:\/\//i.test(name)) {
    const source = fromEnvironment ? "DBPOOL_CONFIG" : "The file name";
    throw new DbPoolError(
      "CONFIG_INVALID",
      `${source} is a URL; give the path of a file, or call createInstance({ url })`,
    );
  }
  const missing = `Cannot find the file ${name}${fromEnvironment && " (from DBPOOL_CONFIG)"}`;
  const advice = file || fromEnvironment ? "" : " Pass any other file's name, or set DBPOOL_CONFIG.";
  // If DATABASE_URL is set, the error message explains how to use it. dbpool never falls back to DATABASE_URL
  // automatically, because the variable may point to the wrong database. The message does not include the value.
  const urlAdvice = process.env.DATABASE_URL ? ` ${USE_DATABASE_URL}` : "";
  throw new DbPoolError(
    "CONFIG_INVALID",
    `${missing}.${advice}${urlAdvice} Looked for: ${candidates.join(", ")}`,
  );
}
