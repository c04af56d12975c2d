import type { TransactionControl } from "../sql-facts";

// These patterns match a simplified statement: lower-case tokens joined by spaces, with each literal reduced to `'`.
// For example, `COMMIT COMMENT 'x'` becomes `commit comment '`.
const OPENING =
  /^(?:begin(?: work| transaction|$|(?= isolation| read| deferrable| not deferrable))|start transaction)/;
const SET_TRANSACTION = /^set transaction(?= [a-z])/;
const OPTION =
  / isolation level (read uncommitted|read committed|repeatable read|serializable)| read (only|write)| ,/g;
const ENDING =
  /^(commit|end|rollback|abort)(?: work| transaction)?(?: and( no)? (chain))?(?:( no)? (release))?(?: comment ')?(?: write(?: wait| nowait| immediate| batch)*)?$/;
const SAVEPOINT = /^(?:savepoint|(?:release|rollback(?: work| transaction)? to)(?: savepoint)?) [^ ]+$/;

/**
 * Parses a transaction-control statement, such as COMMIT. Returns undefined for any other statement. `outline` is the
 * statement's lower-case tokens, joined by spaces. `lastName` is the identifier at the end of the statement, such as
 * `sp1` in `SAVEPOINT sp1`.
 */
export function controlOf(outline: string, lastName: string): TransactionControl | undefined {
  const [, verb, noChain, chain, noRelease, release] = ENDING.exec(outline) ?? [];
  if (verb) {
    const kind = verb === "commit" || verb === "end" ? "commit" : "rollback";
    return { kind, chains: !!chain && !noChain, disconnects: !!release && !noRelease };
  }
  if (lastName !== "" && SAVEPOINT.test(outline)) {
    const kind = outline.startsWith("rollback")
      ? "rollback-to"
      : outline.startsWith("release")
        ? "release"
        : "savepoint";
    return { kind, savepoint: lastName };
  }
  const [start] = OPENING.exec(outline) ?? SET_TRANSACTION.exec(outline) ?? [];
  if (start === undefined) return undefined;
  const options = outline.slice(start.length);
  if (options !== "" && !options.startsWith(" ")) return undefined;
  // Where an option is given twice, the last one holds.
  const found = [...options.matchAll(OPTION)];
  const level = found.findLast((match) => match[1])?.[1];
  const access = found.findLast((match) => match[2])?.[2];
  return {
    kind: start.startsWith("set") ? "set-transaction" : "begin",
    isolation: level?.toUpperCase() as TransactionControl["isolation"],
    readOnly: access === undefined ? undefined : access === "only",
    hasOtherOptions: options.replace(OPTION, "") !== "",
  };
}
