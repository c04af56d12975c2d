// `npm run test:unit`: the specs that need no server, no other program and no build.
const { existsSync, readdirSync, readFileSync, realpathSync } = require("node:fs");
const { tmpdir } = require("node:os");
const { dirname, join, resolve } = require("node:path");
const config = require("./jest.config");

const SPECS = join(__dirname, "spec");

/** Whether a spec, or a file in spec/ that it imports, can start a process. Every test server is one. */
function startsProcess(file, seen = new Set()) {
  if (seen.has(file)) return false;
  seen.add(file);
  const text = readFileSync(file, "utf8");
  if (text.includes("node:child_process")) return true;
  return [...text.matchAll(/(?:from |require\()"(\.[^"]*)"/g)]
    .flatMap(([, path]) => [".ts", ".js"].map((extension) => resolve(dirname(file), path + extension)))
    .some((imported) => imported.startsWith(SPECS) && existsSync(imported) && startsProcess(imported, seen));
}

function specsIn(folder) {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : specsIn(path);
    return entry.name.endsWith(".spec.ts") ? [path] : [];
  });
}

// The global set-up, which would start the servers, usually provides this folder.
process.env.DBPOOL_TEST_TEMP = realpathSync(tmpdir());

module.exports = {
  ...config,
  testPathIgnorePatterns: specsIn(SPECS)
    .filter((file) => startsProcess(file))
    .map((file) => file.replace(/\W/g, "\\$&")),
  globalSetup: undefined,
  globalTeardown: undefined,
};
