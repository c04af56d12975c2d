import { ignore, messageOf } from "../errors";
import type { Setting } from "../settings";
import { formatProblem, inFileOrder } from "./config";
import type { Note, Place, Problem } from "./config";
import { PASSWORD_KEY } from "./entry";
import type { Entry } from "./entry";
import { isAddressKey, normalize } from "./keys";
import { nearest } from "./suggest";
import { parseValue } from "./values";
import type { Value } from "./values";
import { shellVariableIn, Variables } from "./variables";

/**
 * The maximum number of unknown keys that get a "did you mean" suggestion. The search for a suggestion is
 * slow, and a file that is not meant for dbpool may contain thousands of unknown keys.
 */
const MAX_SUGGESTIONS = 200;
/**
 * Patterns for text that looks like a real key, such as `a.b`, `A_B` or `maxSize`. A fragment of a password
 * rarely matches, so a matching key is safe to show in a message.
 */
const KEY_STYLES = [
  /^[a-z][\w-]*(\.[a-z][\w-]+)+$/i,
  /^[A-Z]{2,}(_[A-Z\d]+)*$/,
  /^[a-z]{2,}([A-Z][a-z]{2,}|[_-][a-z]{2,})+$/,
  /^(port|host|hostname|server|database|debug|env|mode|timeout|version|dialect|charset|encoding)$/i,
];
const HIDDEN =
  "unknown key, not shown as it may be part of a password; is the line broken, or its = missing?";

export function placeOf({ line, key }: Place): Place {
  return { ...(line === undefined ? {} : { line }), ...(key === undefined ? {} : { key }) };
}

/**
 * Reads the values of one file's entries, and owns the list of problems found in that file. It replaces
 * variables, parses values, and keeps anything that may be a password out of the messages.
 */
export class EntryReader {
  readonly #problems: Problem[] = [];
  readonly #variables: Variables;
  readonly #unused = new Map<Entry, Problem>();
  readonly #tolerated = new Set<Place>();
  readonly #ignored = new Map<Entry, string>();
  #suggestions = 0;
  #lastHidden = -1;

  constructor(
    readonly entries: Entry[],
    readonly directory: string,
    /** Whether errors in optional keys become warnings. If false, `tolerate` does nothing. */
    readonly isLenient: boolean,
  ) {
    this.#variables = new Variables(entries);
  }

  readonly note: Note = (level, place, message) => {
    const isTolerated = level === "error" && this.#tolerated.has(place);
    this.#problems.push({ level: isTolerated ? "warning" : level, ...placeOf(place), message });
  };

  /** Marks an entry as not essential, so that its errors are reported as warnings. Does nothing unless `isLenient`. */
  tolerate(entry: Entry): void {
    if (this.isLenient) this.#tolerated.add(entry);
  }

  isTolerated(entry: Entry): boolean {
    return this.#tolerated.has(entry);
  }

  /**
   * Returns the parse error of a non-essential entry that was ignored because its value is invalid. Returns
   * undefined for any other entry.
   */
  whyIgnored(entry: Entry): string | undefined {
    return this.#ignored.get(entry);
  }

  /**
   * Returns an entry's value with its `${...}` variables replaced, or the raw value if that fails. Unlike
   * `text`, it never reports a problem.
   */
  peek(entry: Entry): string {
    try {
      return this.#variables.expand(entry, ignore);
    } catch {
      return entry.value;
    }
  }

  /**
   * Returns an entry's text with its variables replaced. If that fails, reports the error and returns
   * undefined.
   */
  text(entry: Entry): string | undefined {
    for (const { level, message } of entry.remarks ?? []) this.note(level, entry, message);
    // Look for shell-style variables such as %TEMP% or $HOME, except in SQL, where % and $ are ordinary
    // syntax.
    const variable = /(sqls?|query)$/i.test(entry.key) ? undefined : shellVariableIn(entry.value);
    if (variable) {
      const name = PASSWORD_KEY.test(entry.key) || isAddressKey(entry.key) ? "NAME" : variable.name;
      const message = `a shell's %NAME% or $NAME is plain text here; for a variable, write \${${name}}`;
      // Ignore a `logfile` such as `%TEMP%/db.log`. dbpool does not expand `%TEMP%`, so the logger would create a
      // folder with that literal name. This warning would then go to a file in that folder, and the user would never
      // see it.
      const isIgnored = variable.startsPath && normalize(entry.key).endsWith("logfile");
      this.note("warning", entry, isIgnored ? `${message}. The key is ignored` : message);
      if (isIgnored) return undefined;
    }
    return this.#attempt(entry, (warn) => this.#variables.expand(entry, warn));
  }

  /** Parses an entry's value as the given type. Returns undefined if the value is empty or bad. */
  value(entry: Entry, name: string, type: Setting["type"]): Value | undefined {
    const text = this.text(entry);
    if (text === undefined) return undefined;
    return this.#attempt(entry, (warn) => parseValue(text, name, type, this.directory, warn));
  }

  /** Warns that two entries set the same setting. The later entry wins, as in Java. */
  repeated(earlier: Entry, later: Entry): void {
    const where = earlier.line === undefined ? "" : ` on line ${earlier.line}`;
    this.note("warning", later, `repeats ${earlier.key}${where}; this later value counts`);
  }

  /** Keeps the last entry for each name, and warns of the repeats. */
  distinct(pairs: [string, Entry][]): Map<string, Entry> {
    const entries = new Map<string, Entry>();
    for (const [name, entry] of pairs) {
      const earlier = entries.get(name);
      if (earlier) this.repeated(earlier, entry);
      entries.set(name, entry);
    }
    return entries;
  }

  /** Reads the text of each entry, and leaves out the entries that cannot be read. */
  texts(entries: Map<string, Entry>): Record<string, string> {
    const pairs = [...entries].flatMap(([name, entry]): [string, string][] => {
      const text = this.text(entry);
      return text === undefined ? [] : [[name, text]];
    });
    return Object.fromEntries(pairs);
  }

  suggest(typed: string, known: string[]): string | undefined {
    return this.#suggestions++ < MAX_SUGGESTIONS ? nearest(typed, known) : undefined;
  }

  /**
   * Reports an unknown key. `meant` is a similar known key for a "did you mean" hint. The report is discarded later
   * if another value refers to the unknown key as a `${variable}`.
   */
  unknown(entry: Entry, level: Problem["level"], message: string, meant?: string): void {
    // A key such as "passwordabc" with no value is probably "password=abc" without its "=". Do not report it
    // as a typo, because that message would show the password.
    const glued = /password[^.]/i.test(entry.key) && entry.value === "" && !entry.isSureKey;
    const problem: Problem =
      meant && !glued
        ? { level: "warning", ...placeOf(entry), message: `${message}; did you mean ${meant}?` }
        : this.#mayShow(entry)
          ? { level, ...placeOf(entry), message }
          : { level: "warning", line: entry.line, message: HIDDEN };
    this.#unused.set(entry, problem);
  }

  /** Returns all problems, without repeats, in the order of the file. */
  finish(file?: string): Problem[] {
    for (const entry of this.#variables.referenced) {
      if (!this.#unused.delete(entry)) continue;
      for (const { level, message } of entry.remarks ?? []) this.note(level, entry, message);
    }
    // Drop repeated problems: a key that several pools share is read once for each pool.
    const all = [...this.#problems, ...this.#unused.values()];
    const sorted = inFileOrder(new Map(all.map((problem) => [formatProblem(problem), problem])).values());
    return file === undefined ? sorted : sorted.map((problem) => ({ ...problem, file }));
  }

  /**
   * Whether the name of an unknown key is safe to print in a message. The name is unsafe if it could be part of a
   * password, as when a password was broken over two lines, or `password=abc` was typed without the "=".
   */
  #mayShow({ key, ownKey = key, value, line, maybeSecret, isSureKey }: Entry): boolean {
    if (isSureKey) return true;
    // Quarkus has keys such as %dev.quarkus.log.category."org.acme".level.
    const plain = /^(%[\w,-]+\.)?quarkus\./.test(key) ? key.replace(/[%,"/*]/g, "") : key;
    const isKeyLike = /^[\p{L}\p{N}_.[\]-]{1,200}$/u.test(plain) && !/(password|passwd|pwd)[^.]/i.test(key);
    const isSuspect = maybeSecret === true || line === this.#lastHidden + 1;
    // A line such as `c2VjcmV0MQ==` may be a Base64 password. The parser takes the first "=" as the separator, so
    // the password becomes a key with the value "" or "=". A key with such a value therefore does not count as
    // normal.
    const isUsual = !/^=*$/.test(value) && (plain !== key || KEY_STYLES.some((style) => style.test(ownKey)));
    if (isKeyLike && (!isSuspect || isUsual)) return true;
    this.#lastHidden = line ?? -1;
    return false;
  }

  #attempt<T>(entry: Entry, read: (warn: (message: string) => void) => T): T | undefined {
    try {
      return read((message) => this.note("warning", entry, message));
    } catch (error) {
      const cause = messageOf(error);
      if (this.isTolerated(entry)) this.#ignored.set(entry, cause);
      this.note("error", entry, this.isTolerated(entry) ? `${cause}. The key is ignored` : cause);
      return undefined;
    }
  }
}
