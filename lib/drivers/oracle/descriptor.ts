import { refusal } from "../tls-options";

/**
 * @internal
 * One `(NAME=value)` pair of an Oracle connect descriptor, and the section of the descriptor that it belongs in.
 */
export interface Entry {
  section: "DESCRIPTION" | "ADDRESS" | "CONNECT_DATA" | "SECURITY";
  /** The name to write, followed by its synonyms. */
  names: [string, ...string[]];
  value: string;
}

const RETRY_COUNT = /(\bRETRY_COUNT\s*=\s*)0*[1-9]\d*/gi;

const opening = (name: string): string => String.raw`\(\s*${name}\s*=`;
const has = (text: string, name: string): boolean => new RegExp(opening(name), "i").test(text);

/** @internal Sets every RETRY_COUNT in a descriptor to 0. */
export function withoutRetries(descriptor: string): string {
  return descriptor.replace(RETRY_COUNT, (_match, start: string) => `${start}0`);
}

function textOf({ names: [name], value }: Entry): string {
  if (/["\0]/.test(value)) throw refusal(`${name} cannot hold a double quote or a NUL in a connect string`);
  return /^[\w.:/-]+$/.test(value) ? `(${name}=${value})` : `(${name}="${value}")`;
}

/**
 * Applies `change` to each occurrence of a section, such as ADDRESS, in a connect descriptor. Each piece passed to
 * `change` runs from one `(ADDRESS=` to the next, or to the end of the text.
 */
function changeEach(text: string, section: string, change: (piece: string) => string): string {
  const pieces = text.split(new RegExp(`(?=${opening(section)})`, "i"));
  return pieces.map((piece) => (has(piece, section) ? change(piece) : piece)).join("");
}

function addToDescription(description: string, entry: Entry): string {
  const prepend = (piece: string, text: string): string => piece.replace("=", () => `=${text}`);
  if (!has(description, entry.section)) return prepend(description, `(${entry.section}=${textOf(entry)})`);
  return changeEach(description, entry.section, (piece) =>
    entry.names.some((name) => has(piece, name)) ? piece : prepend(piece, textOf(entry)),
  );
}

/**
 * @internal
 * Adds the entries to every DESCRIPTION in the descriptor. If the descriptor already contains a value for an entry,
 * that value is kept, which matches the behaviour of Thin mode.
 */
export function withEntries(descriptor: string, entries: Entry[]): string {
  let result = descriptor;
  for (const entry of entries) {
    if (!has(descriptor, "DESCRIPTION")) {
      throw refusal(
        `${entry.names[0]} cannot be added to the connect string: write it in the alias's own entry, ` +
          "or put a whole (DESCRIPTION=...) in the URL",
      );
    }
    result = changeEach(result, "DESCRIPTION", (description) => addToDescription(description, entry));
  }
  return result;
}
