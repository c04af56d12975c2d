import type { Entry } from "../entry";
import { parseProperties } from "./properties";
import { readText } from "./read-text";

export type Format = "properties" | "yaml" | "xml";

/**
 * Matches a YAML file name, including a name with an extra extension, such as `application.yml.example`. If such a
 * file were parsed as a properties file, its nesting would be lost.
 */
const YAML_NAME = /\.ya?ml(\.(?!properties$)\w+)?$/i;
/** Matches a key with no value above an indented key, which is a sign of YAML. */
const NESTED_KEY = /^[\w.-]+: *\r?\n +[\w.-]+:\s/m;

function formatOf(path: string, text: string): Format {
  if (YAML_NAME.test(path)) return "yaml";
  const start = text.trimStart()[0];
  if (start === "{") throw new Error("JSON is not read; write the settings as key=value lines or as YAML");
  if (start === "<") return "xml";
  return !/\.properties$/i.test(path) && NESTED_KEY.test(text) ? "yaml" : "properties";
}

/** Parses a text in the given format. The YAML and XML parsers are loaded only when a file needs them. */
function parse(format: Format, text: string): Entry[] {
  if (format === "properties") return parseProperties(text);
  const lines = text.replace(/\r\n?/g, "\n");
  if (format === "yaml") return (require("./yaml") as typeof import("./yaml")).parseYaml(lines);
  return (require("./xml") as typeof import("./xml")).parseXmlEntries(lines);
}

/** Reads a file of any format into entries. Throws an error whose message names the cause. */
export function readEntries(path: string, encoding?: string): { entries: Entry[]; format: Format } {
  const { text, guessed } = readText(path, encoding);
  const format = formatOf(path, text);
  const entries = parse(format, text);
  for (const entry of entries) {
    const { key, value, remarks = [] } = entry;
    const warn = (message: string): unknown => (entry.remarks = [...remarks, { level: "warning", message }]);
    if (value.includes("\ufffd")) warn("a character in the value was lost when the file was saved");
    else if (guessed && /\P{ASCII}/u.test(key + value)) {
      warn("the file is not UTF-8, and is read as Windows-1252; if that is wrong, name its encoding");
    }
  }
  return { entries, format };
}
