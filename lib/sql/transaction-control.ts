import type { Dialect } from "./dialects";
import type { TransactionControl } from "./sql-facts";

// These patterns match a statement's outline: its tokens in lower case, with one space between them.
// A quoted name stands there as `"`, and a literal as `'`.
const LEVEL = "isolation level (read uncommitted|read committed|repeatable read|serializable)";
const ACCESS = "read (only|write)";
const OTHER_OPTION = `(?:not )?deferrable|with consistent snapshot|(?:snapshot|name) '|use rollback segment \\S+`;
const OPTIONS = `(?:(?: ,)? (?:${LEVEL}|${ACCESS}|${OTHER_OPTION}))`;
const NOISE = "(?: work| transaction)?";
const ENDING = `${NOISE}(?: and(?: no)? chain)?(?:(?: no)? release)?`;
const ORACLE_COMMIT_OPTIONS = "(?: comment ')?(?: write(?: wait| nowait| immediate| batch)*)?";

const FORMS: readonly [TransactionControl["kind"], RegExp][] = [
  ["begin", new RegExp(`^(?:begin${NOISE}|start transaction)${OPTIONS}*$`)],
  ["commit", new RegExp(`^(?:commit|end)${ENDING}${ORACLE_COMMIT_OPTIONS}$`)],
  ["rollback", new RegExp(`^(?:rollback|abort)${ENDING}$`)],
  ["savepoint", /^savepoint \S+$/],
  ["rollback-to", new RegExp(`^rollback${NOISE} to(?: savepoint)? \\S+$`)],
  ["release", /^release(?: savepoint)? \S+$/],
  ["set-transaction", new RegExp(`^set transaction${OPTIONS}+$`)],
];
/** An unknown database may have options of its own, such as `ISOLATION LEVEL SNAPSHOT`. */
const OTHER_BEGIN = /^(?:start transaction|begin (?:work|transaction|isolation|read))\b/;
const [LEVELS, ACCESSES, OTHER_OPTIONS] = [
  new RegExp(LEVEL, "g"),
  new RegExp(ACCESS, "g"),
  new RegExp(OTHER_OPTION),
];

const COMMON = ["commit", "rollback", "savepoint", "set"];
const ALL = [...COMMON, "begin", "start", "release", "end", "abort"];
/** The first words that can steer a transaction. On Oracle, BEGIN opens a block. */
const COMMANDS = {
  postgres: ALL,
  mysql: [...COMMON, "begin", "start", "release"],
  oracle: COMMON,
  other: ALL,
};

/** Reads a statement that steers a transaction. `lastName` is its last token, without quotes and in its own case. */
export function controlOf(
  tokens: readonly string[],
  lastName: string,
  { name }: Dialect,
): TransactionControl | undefined {
  if (!COMMANDS[name].includes(tokens[0] ?? "")) return undefined;
  const outline = tokens.join(" ");
  const kind = FORMS.find(([, form]) => form.test(outline))?.[0];
  switch (kind) {
    case undefined:
      return name === "other" && OTHER_BEGIN.test(outline)
        ? { kind: "begin", hasOtherOptions: true }
        : undefined;
    case "begin":
    case "set-transaction": {
      // Where an option is given twice, the last one holds.
      const isolation = [...outline.matchAll(LEVELS)]
        .at(-1)?.[1]
        ?.toUpperCase() as TransactionControl["isolation"];
      const access = [...outline.matchAll(ACCESSES)].at(-1)?.[1];
      const readOnly = access === undefined ? undefined : access === "only";
      return { kind, isolation, readOnly, hasOtherOptions: OTHER_OPTIONS.test(outline) };
    }
    case "commit":
    case "rollback":
      return { kind, chains: outline.includes("and chain"), disconnects: /(?<!no) release/.test(outline) };
    default:
      return { kind, savepoint: foldName(lastName, tokens.at(-1) === '"', name) };
  }
}

function foldName(name: string, isQuoted: boolean, dialect: Dialect["name"]): string {
  if (dialect === "mysql") return name.toLowerCase();
  if (isQuoted) return name;
  return dialect === "oracle" ? name.toUpperCase() : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}
