import { shortList } from "../errors";
import type { Entry } from "./entry";

const MAX_DEPTH = 20;
/**
 * The maximum length of a variable's value. Without a limit, values such as `a=${b}${b}` and `b=${c}${c}` could
 * grow exponentially as their variables are replaced.
 */
const MAX_LENGTH = 4096;

/** The index of the brace that closes a reference whose name starts at `from`, or -1. */
function closingBrace(text: string, from: number): number {
  for (let i = from, depth = 1; i < text.length; i++) {
    if (text[i] === "{") depth++;
    else if (text[i] === "}" && --depth === 0) return i;
  }
  return -1;
}

/** Looks a name up in the environment. As in Spring, `${db.host}` also finds DB_HOST. */
function fromEnvironment(name: string): string | undefined {
  const names = /[.-]/.test(name) ? [name, name.replace(/[.-]/g, "_").toUpperCase()] : [name];
  return names.map((each) => process.env[each]).find((value) => typeof value === "string");
}

/**
 * Finds a shell-style variable such as `%TEMP%` or `$HOME`. dbpool does not expand this syntax, so the caller warns
 * the user. To avoid false alarms, a match counts only if it starts a path (`$HOME/x`) or names an environment
 * variable that is set.
 */
export function shellVariableIn(text: string): { name: string; startsPath: boolean } | undefined {
  for (const match of text.matchAll(/%([a-z_]\w{2,})%|\$([a-z_]\w{2,})/gi)) {
    const name = match[1] ?? match[2] ?? "";
    const startsPath = match.index === 0 && /^[\\/]/.test(text.slice(match[0].length));
    if (startsPath || typeof process.env[name] === "string") return { name, startsPath };
  }
  return undefined;
}

/** Replaces `${NAME}` and `${NAME:default}` from the environment, or else from the file's own keys. */
export class Variables {
  readonly #entries: Map<string, Entry>;
  readonly #expanded = new Map<Entry, string>();
  readonly #open = new Set<Entry>();
  /** The entries that were used as variables. They are not reported as unknown keys. */
  readonly referenced = new Set<Entry>();

  constructor(entries: Entry[]) {
    this.#entries = new Map(entries.map((entry) => [entry.key, entry]));
  }

  /** Returns an entry's value with its variables replaced. Throws an error whose message names the cause. */
  expand(entry: Entry, warn: (message: string) => void, depth = 0): string {
    this.#open.add(entry);
    try {
      return this.#replace(entry.value, warn, depth);
    } finally {
      this.#open.delete(entry);
    }
  }

  #replace(text: string, warn: (message: string) => void, depth: number): string {
    if (depth > MAX_DEPTH) throw new Error("the variables are nested too deeply");
    let result = "";
    const unset = new Set<string>();
    let done = 0;
    for (let start; (start = text.indexOf("${", done)) !== -1;) {
      if (start > done && text[start - 1] === "$") {
        result += text.slice(done, start) + "{";
        done = start + 2;
        continue;
      }
      const end = closingBrace(text, start + 2);
      if (end === -1) {
        warn("a ${ has no closing brace, and is read as text; write $${ if that is meant");
        break;
      }
      const [, name = "", fallback] = /^(?:env:)?([^:]*)(?::(.*))?$/s.exec(text.slice(start + 2, end)) ?? [];
      let value = fromEnvironment(name) ?? this.#fromFile(name, warn, depth);
      if (value === undefined && fallback !== undefined) {
        if (/^-(?!1$)/.test(fallback))
          warn("the default starts with a minus: write ${NAME:x}, not ${NAME:-x}");
        value = this.#replace(fallback, warn, depth + 1);
      }
      if (value === undefined) this.#refuseCycle(name);
      // A password can contain "${...}" by chance. So the error message shows the text inside the braces only if the
      // text looks like a variable name, such as DB_HOST or db.host.
      const isName =
        /^[A-Z_][A-Z\d_]*$/.test(name) ||
        (/^[\w.-]+$/.test(name) && (name.includes(".") || end - start + 1 === text.length));
      if (value === undefined) unset.add(isName ? name : "in ${...}");
      result += text.slice(done, start) + (value ?? "");
      done = end + 1;
    }
    if (unset.size === 0) return result + text.slice(done);
    const subject =
      unset.size === 1 ? `variable ${[...unset].join()} is` : `variables ${shortList([...unset])} are`;
    throw new Error(
      `the environment ${subject} not set; give a default as \${NAME:default}, or write $\${ for the text \${`,
    );
  }

  /**
   * Throws if keys refer to each other in a cycle, as in `a=${b}` and `b=${a}`. `HOST=${HOST}` is allowed, because
   * there `${HOST}` means the environment variable.
   */
  #refuseCycle(name: string): void {
    const open = Array.from(this.#open, ({ key }) => key);
    const cycle = open.includes(name) ? open.slice(open.indexOf(name)) : [];
    if (cycle.length > 1) throw new Error(`the variables form a cycle: ${[...cycle, name].join(" -> ")}`);
  }

  #fromFile(name: string, warn: (message: string) => void, depth: number): string | undefined {
    const entry = this.#entries.get(name);
    if (!entry || this.#open.has(entry)) return undefined;
    this.referenced.add(entry);
    const value = this.#expanded.get(entry) ?? this.expand(entry, warn, depth + 1);
    if (value.length > MAX_LENGTH) throw new Error(`a variable is longer than ${MAX_LENGTH} characters`);
    this.#expanded.set(entry, value);
    return value;
  }
}
