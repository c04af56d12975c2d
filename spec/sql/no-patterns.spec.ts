import { readdirSync, readFileSync } from "node:fs";
import { join, sep } from "node:path";
import ts from "typescript";

const LIB = join(__dirname, "../../lib");
/** An expression that holds a user's SQL, going by its name. */
const HOLDS_SQL = /(?:\bsql|Sql|\binitConnect|\bstatements?)(?:\.join\(\))?$/;
const SEARCHES =
  /^(?:match|matchAll|search|replace|replaceAll|split|includes|indexOf|startsWith|endsWith|trimStart|to\w+Case)$/;
const KEYWORD =
  /(?<![a-z_.])(?:select|insert|update|delete|commit|rollback|begin|savepoint|transaction|alter|create|temporary)(?![a-z_])/i;

/** The places in a source text that search SQL, or that hold a pattern with a keyword of SQL. */
function patternsIn(source: string): string[] {
  const found: string[] = [];
  const hasKeyword = (node: ts.Node) => KEYWORD.test(node.getText().replace(/\\[a-z]/g, " "));
  const isPattern = (node: ts.Node): boolean => {
    if (ts.isRegularExpressionLiteral(node)) return hasKeyword(node);
    if (ts.isNewExpression(node)) return node.expression.getText() === "RegExp" && hasKeyword(node);
    if (ts.isTaggedTemplateExpression(node)) return /raw`.*`$/.test(node.getText()) && hasKeyword(node);
    if (!ts.isCallExpression(node) || !ts.isPropertyAccessExpression(node.expression)) return false;
    const { name, expression } = node.expression;
    if (name.text === "test" || name.text === "exec")
      return HOLDS_SQL.test(node.arguments[0]?.getText() ?? "");
    return SEARCHES.test(name.text) && HOLDS_SQL.test(expression.getText());
  };
  const visit = (node: ts.Node): void =>
    void (isPattern(node) ? found.push(node.getText()) : node.forEachChild(visit));
  visit(ts.createSourceFile("source.ts", source, ts.ScriptTarget.Latest, true));
  return found;
}

test.each([
  String.raw`const a = /^\s*commit\b/i`,
  'new RegExp("^(?:select|with)")',
  "String.raw`\\bbegin\\b`",
  "A.test(statement.sql)",
  "A.exec(this.#lastSql)",
  'sql.includes(";")',
  "sql.trimStart()",
])("the check finds %s", (source) => expect(patternsIn(source)).toHaveLength(1));

test("only lib/sql/ reads SQL: all other code asks for a text's facts, or uses the lexer", () => {
  const files = readdirSync(LIB, { recursive: true, encoding: "utf8" }).filter(
    (file) => file.endsWith(".ts") && !file.startsWith(`sql${sep}`),
  );
  expect(files.length).toBeGreaterThan(100);
  const found = files.flatMap((file) =>
    patternsIn(readFileSync(join(LIB, file), "utf8")).map((code) => `${file}: ${code}`),
  );
  expect(found).toEqual([]);
});
