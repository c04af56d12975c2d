import fc from "fast-check";

/** For a longer search: `SQL_RUNS=100000 SQL_SEED=7 npx jest spec/sql`. */
export function runs(usual: number) {
  const { SQL_RUNS, SQL_SEED } = process.env;
  return { numRuns: Number(SQL_RUNS ?? usual), seed: Number(SQL_SEED ?? 1) };
}

export type Driver = "postgres" | "mysql" | "oracle";

/** Whatever opens, closes or escapes something in some dialect, and words that would matter in code. */
export const PIECES = [
  ...`' '' " \` \\ \\' ; $$ $a$ $1 -- # /* */ /*! /*M! /*!50000 /*!99999 /*+ * / ( ) [ ] , . @ := 1 1e é`.split(
    " ",
  ),
  ..."e' q'[ ]' commit begin end set temp into get_lock( set_config( execute immediate do with".split(" "),
  ...[" ", "\n", "\r", "-- ", "; commit; "],
];

export const noise = (maxLength = 6) =>
  fc.array(fc.constantFrom(...PIECES), { maxLength, size: "max" }).map((pieces) => pieces.join(""));

const join = (parts: string[]) => parts.join("");

/** Space and comments, with anything at all inside the comments. */
export function gap(driver: Driver) {
  const inBlock = noise().map((text) => text.replace(/\/\*|\*\//g, " ").replace(/\*\/|\/\*/g, " "));
  const inLine = noise().map((text) => text.replace(/[\r\n]/g, " "));
  const kinds = [
    fc.constantFrom(" ", "\n", "\t", "\r\n"),
    inBlock.map((text) => `/* ${text} */`),
    inLine.map((text) => `-- ${text}\n`),
  ];
  if (driver === "postgres") kinds.push(inBlock.map((text) => `/* /* ${text} */ ${text} */`));
  if (driver === "mysql") kinds.push(inLine.map((text) => `#${text}\n`));
  return fc.array(fc.oneof(...kinds), { minLength: 1, maxLength: 2 }).map(join);
}

/** A literal that every session reads alike, with anything at all inside it. */
export function literal(driver: Driver) {
  const plain = noise().map((text) => text.replaceAll("\\", ""));
  const kinds = [plain.map((text) => `'${text.replaceAll("'", "''")}'`)];
  if (driver === "postgres") {
    kinds.push(noise().map((text) => `$tag$${text}$tag$`));
    kinds.push(noise().map((text) => `E'${text.replace(/['\\]/g, "\\$&")}'`));
  }
  if (driver === "mysql") kinds.push(plain.map((text) => `"${text.replaceAll('"', '""')}"`));
  if (driver === "oracle") kinds.push(noise().map((text) => `q'~${text}~'`));
  return fc.oneof(...kinds);
}

/** Writes a statement whose tokens have a space between them, with any gap for each space and a literal for each `?`. */
export function dressed(driver: Driver, statement: string) {
  const tokens = statement.split(" ").map((token) => (token === "?" ? literal(driver) : fc.constant(token)));
  return fc.tuple(...tokens.flatMap((token) => [gap(driver), token])).map(join);
}
