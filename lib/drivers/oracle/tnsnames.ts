import { readFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";

const ENTRY_START = /^\s*([\w.$-]+(?:\s*,\s*[\w.$-]+)*)\s*=(.*)$/;

/** Splits the text of a tnsnames.ora into its entries. An entry may have several names, and span several lines. */
function entriesIn(text: string): { names: string[]; value: string }[] {
  const entries: { names: string[]; value: string }[] = [];
  let depth = 0;
  for (const whole of text.split(/\r?\n/)) {
    const line = whole.replace(/("[^"]*")|#.*/g, "$1");
    const [, names, value = ""] = (depth === 0 ? ENTRY_START.exec(line) : null) ?? [];
    const open = entries.at(-1);
    if (names !== undefined) entries.push({ names: names.toUpperCase().split(/\s*,\s*/), value });
    else if (open) open.value += line;
    const unquoted = line.replace(/"[^"]*"/g, "");
    depth += unquoted.split("(").length - unquoted.split(")").length;
  }
  return entries;
}

async function lookUpIn(file: string, alias: string, seen: Set<string>): Promise<string | undefined> {
  if (seen.has(file)) return undefined;
  seen.add(file);
  let found: string | undefined;
  for (const { names, value } of entriesIn(await readFile(file, "utf8").catch(() => ""))) {
    if (names.includes("IFILE")) {
      const included = resolve(dirname(file), value.trim().replace(/^"(.*)"$/, "$1"));
      found = (await lookUpIn(included, alias, seen)) ?? found;
    } else if (names.includes(alias)) found = value.trim();
  }
  return found;
}

/**
 * @internal
 * Returns the last entry for an alias in tnsnames.ora, or `undefined` if there is none. A missing alias is not an
 * error here, because `oracledb` reports it during the login.
 */
export function lookUpAlias(alias: string, directory: string): Promise<string | undefined> {
  return lookUpIn(resolve(directory, "tnsnames.ora"), alias.toUpperCase(), new Set());
}
