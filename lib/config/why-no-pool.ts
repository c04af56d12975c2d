import { basename } from "node:path";
import { DATABASE_URL } from "./entry";
import type { Entry } from "./entry";
import type { Format } from "./formats/read-file";

/** If the entries look like a .env file, returns the name of the variable that holds the database's URL. */
function urlVariable(entries: Entry[], file = ""): string | undefined {
  const lines = entries.map(({ key, value }) => (key === "export" ? value : `${key}=${value}`));
  const names = lines.flatMap((line) => {
    const [, name, value = ""] = /^([A-Z][A-Z\d_]*)=(.*)/.exec(line) ?? [];
    return name !== undefined && (name === "DATABASE_URL" || DATABASE_URL.test(value)) ? name : [];
  });
  if (names.length > 0 && !names.includes("DATABASE_URL")) return names[0];
  return names.length > 0 || /^\.env|\.env$/.test(basename(file)) ? "DATABASE_URL" : undefined;
}

/** Guesses why a settings file defines no pool. Returns a hint for the user, and the relevant line number if known. */
export function whyNoPool(entries: Entry[], format: Format, file?: string): { line?: number; hint: string } {
  const variable = format === "properties" ? urlVariable(entries, file) : undefined;
  if (variable) {
    const hint = `this looks like a .env file; load it into the environment, and write url=\${${variable}} in dbpool.properties`;
    return { hint };
  }
  if (entries.length === 0 && format !== "xml")
    return { hint: "the file has no keys; one needs a key such as local.url" };
  const glued = format === "yaml" && entries.find(({ value }) => /(^|\s)(jdbc-?)?url[:=]\S/i.test(value));
  if (glued) return { line: glued.line, hint: "in YAML, a key needs a colon and a space after it" };
  const url = entries.find(({ value }) => DATABASE_URL.test(value));
  if (url) return { line: url.line, hint: "the key of this URL must end in .url" };
  return { hint: format === "xml" ? "one needs a url or jdbcUrl" : "one needs a key such as local.url" };
}
