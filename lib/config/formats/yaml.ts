import { Composer, isAlias, isMap, isScalar, isSeq, Lexer, Parser, visit } from "yaml";
import type { Alias, CST, Document, ErrorCode, Node, Scalar, YAMLMap } from "yaml";
import { PASSWORD_KEY } from "../entry";
import type { Entry, Remark } from "../entry";
import { MAX_DEPTH, MAX_KEY_LENGTH, MAX_KEYS, TOO_DEEP, TOO_MANY } from "./limits";
import { FormatError, lineFinder } from "./lines";
import type { LineAt } from "./lines";

const QUOTE_IT = "put the value in quotes";
const MISPLACED = `check the indentation and the space after each colon; if a value holds ": ", ${QUOTE_IT}`;
/**
 * Replacement messages for the yaml package's error codes. The package's own messages quote the file, and so
 * could reveal a password.
 */
const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: "indent with spaces, not tabs",
  BAD_DQ_ESCAPE: "in double quotes, write \\\\ for a backslash",
  BAD_SCALAR_START: `a value starts with a reserved character; ${QUOTE_IT}`,
  BAD_DIRECTIVE: 'a key that starts with % needs quotes, as in "%prod":',
  MISSING_CHAR: "a closing quote or bracket, or a colon and the space after it, is missing",
  BLOCK_AS_IMPLICIT_KEY: MISPLACED,
  MULTILINE_IMPLICIT_KEY: MISPLACED,
};
const PLAIN_TAG = /^(!|tag:yaml\.org,2002:(str|int|float|bool|null))$/;
const LOGIN_KEY = /user(name)?$/i;

/** One key of a mapping, or one item of a sequence. */
interface Child {
  name: string;
  line: number;
  node: unknown;
}

/**
 * Yields the yaml package's tokens, and throws as soon as the nesting exceeds MAX_DEPTH. Without this check,
 * the package would parse the whole file, however deeply it is nested.
 */
function* tokens(text: string, lineAt: LineAt): Generator<CST.Token> {
  const parser = new Parser();
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    // Add 2 to the limit, because the parser's stack also contains the document and the current scalar.
    if (parser.stack.length > MAX_DEPTH + 2) throw new FormatError(TOO_DEEP, lineAt(parser.offset));
  }
  yield* parser.end();
}

function readScalar(key: string, node: Scalar): { value: string; remarks: Remark[] } {
  const value = String(node.value);
  const isPassword = PASSWORD_KEY.test(key);
  const remark = (level: Remark["level"], message: string): ReturnType<typeof readScalar> => ({
    value,
    remarks: [{ level, message }],
  });
  if ((node.tag && !PLAIN_TAG.test(node.tag)) || (node.anchor && node.type === "PLAIN" && value === "")) {
    return remark("error", `YAML takes a leading ! or & for a tag or an anchor; ${QUOTE_IT}`);
  }
  if (node.type === "PLAIN") {
    if (/^@[\w.-]+@$/.test(value)) return remark("warning", "is a placeholder that a build should fill in");
    if (isPassword && value === "" && /^\S/.test(node.comment ?? "")) {
      return remark("warning", `YAML takes a leading # for a comment, so the value is empty; ${QUOTE_IT}`);
    }
    if (/^(~|null|Null|NULL)$/.test(value)) {
      if (!isPassword && !LOGIN_KEY.test(key)) return { value: "", remarks: [] };
      return remark("warning", `is read as text, not as YAML's empty value; ${QUOTE_IT}, or leave it out`);
    }
  }
  const isBlock = node.type === "BLOCK_FOLDED" || node.type === "BLOCK_LITERAL";
  return { value: isBlock && !isPassword ? value.trimEnd() : value, remarks: [] };
}

/**
 * Turns the documents of one YAML file into entries with dotted keys, as Spring does. It follows aliases and
 * `<<` merges, and counts the keys against the limits.
 */
class Flattener {
  readonly entries: Entry[] = [];
  readonly #lineAt: LineAt;
  readonly #targets = new Map<Alias, Node>();
  readonly #templates = new Set<unknown>();
  #document = -1;
  #keys = 0;

  constructor(lineAt: LineAt) {
    this.#lineAt = lineAt;
  }

  add(document: Document.Parsed): void {
    const root = document.contents;
    this.#document++;
    if (root === null || (isScalar(root) && root.value === "")) return;
    if (!isMap(root)) throw this.#error('a YAML file must hold keys, each written as "key: value"', root);
    this.#findTargets(document);
    for (const child of this.#childrenOf(root, 1)) this.#flatten(child.name, child, 1, false);
  }

  /**
   * Resolves every YAML alias to its anchor in a single pass. This is faster than the yaml package's own
   * lookup, which searches the whole document again for each alias.
   */
  #findTargets(document: Document.Parsed): void {
    const anchors = new Map<string, Node>();
    visit(document, {
      Node: (_key, node) => {
        if (node.anchor) anchors.set(node.anchor, node);
        if (!isAlias(node)) return;
        const target = anchors.get(node.source);
        if (!target) throw this.#error(`an alias names no anchor; if the * is text, ${QUOTE_IT}`, node);
        this.#targets.set(node, target);
        this.#templates.add(target);
      },
    });
  }

  #resolve(node: unknown): unknown {
    return isAlias(node) ? this.#targets.get(node) : node;
  }

  #flatten(key: string, child: Child, depth: number, inTemplate: boolean): void {
    const { line } = child;
    if (depth > MAX_DEPTH) throw new FormatError(TOO_DEEP, line);
    if (key.length > MAX_KEY_LENGTH) {
      throw new FormatError(`a key with its parents is longer than ${MAX_KEY_LENGTH} characters`, line);
    }
    const node = this.#resolve(child.node);
    const isTemplate = inTemplate || this.#templates.has(child.node);
    const entry = { key, value: "", line, document: this.#document, isTemplate, isSureKey: true };
    if (isScalar(node)) {
      this.entries.push({ ...entry, ...readScalar(key, node) });
    } else if (!isMap(node) && !isSeq(node)) {
      // This key has no value, so it may really be part of a password that contains a comma. For example, YAML reads
      // `{password: a,b}` as the two keys "password" and "b". Flag such a key, so that messages do not show it.
      const before = this.entries.at(-1);
      const maybeSecret =
        before?.maybeSecret === true || /pass|pwd|secret|url/i.test(`${before?.key ?? ""} ${key}`);
      this.entries.push({ ...entry, isSureKey: !maybeSecret, maybeSecret });
    } else if (node.flow && PASSWORD_KEY.test(key)) {
      const message = `YAML takes a leading { or [ for a collection; ${QUOTE_IT}`;
      this.entries.push({ ...entry, remarks: [{ level: "error", message }] });
    } else {
      const children = isMap(node)
        ? this.#childrenOf(node, depth)
        : node.items.map((item, i) => this.#child(`[${i}]`, item, item));
      for (const each of children) {
        this.#flatten(key + (each.name.startsWith("[") ? "" : ".") + each.name, each, depth + 1, isTemplate);
      }
    }
  }

  /**
   * Lists a YAML mapping's keys, including keys merged in with `<<`. A key written in the mapping itself overrides
   * a merged key, and an earlier merge overrides a later merge.
   */
  #childrenOf(map: YAMLMap, depth: number): Child[] {
    if (depth > MAX_DEPTH) throw this.#error(TOO_DEEP, map);
    const children: Child[] = [];
    const merged: unknown[] = [];
    for (const { key: typed, value } of map.items) {
      const key = this.#resolve(typed);
      if (!isScalar(key)) {
        // The usual cause is an unfilled template placeholder, `{{ name }}`. YAML parses it as a mapping
        // whose key is another mapping.
        throw this.#error(`a key must be text; if the braces are text, ${QUOTE_IT}`, map);
      }
      const name = String(key.value);
      if (key.type === "PLAIN" && /^[^\S ]/.test(name)) {
        throw this.#error("the line is indented with non-breaking or wide spaces; use plain ones", key);
      }
      if (name === "<<" && key.type === "PLAIN") merged.push(this.#resolve(value));
      else children.push(this.#child(name.trim(), typed, value));
    }
    const names = new Set(children.map(({ name }) => name));
    for (const source of merged.flatMap((node) => (isSeq(node) ? node.items : node))) {
      const other = this.#resolve(source);
      if (!isMap(other)) throw this.#error("<< takes a mapping, or a list of mappings", map);
      this.#count(map);
      for (const child of this.#childrenOf(other, depth + 1)) {
        if (!names.has(child.name)) children.push(child);
        names.add(child.name);
      }
    }
    return children;
  }

  #child(name: string, place: unknown, node: unknown): Child {
    this.#count(place);
    return { name, line: this.#lineOf(place), node };
  }

  #count(place: unknown): void {
    if (++this.#keys > MAX_KEYS) throw this.#error(TOO_MANY, place);
  }

  #lineOf(node: unknown): number {
    return this.#lineAt((node as Node | null)?.range?.[0] ?? 0);
  }

  #error(message: string, node: unknown): FormatError {
    return new FormatError(message, this.#lineOf(node));
  }
}

/**
 * Parses all documents of a YAML text, whose lines must end in LF, into entries. Scalars stay text, as they
 * were typed.
 */
export function parseYaml(typed: string): Entry[] {
  // Text pasted from a web page may have a non-breaking space after a key's colon. Replace it with a normal
  // space, because otherwise YAML would not recognize the key.
  const text = typed.replace(/^( *[\w.-]+:)\u00a0/gm, "$1 ");
  const lineAt = lineFinder(text);
  if (text.trimStart().startsWith("```")) throw new FormatError("remove the ``` lines around the YAML");
  const flattener = new Flattener(lineAt);
  // Turn strict mode off, so that a comment may follow a quote with no space between, as Spring allows.
  const composer = new Composer({
    schema: "failsafe",
    strict: false,
    uniqueKeys: false,
    resolveKnownTags: false,
  });
  for (const document of composer.compose(tokens(text, lineAt), true)) {
    const badKeys = document.warnings.filter(({ code }) => code === "BAD_DIRECTIVE");
    // Accept Maven placeholders such as `@version@`. They are not valid YAML, but many Spring files have
    // them.
    const errors = document.errors.filter(
      ({ code, pos }) => code !== "BAD_SCALAR_START" || text[pos[0]] !== "@",
    );
    const [error] = [...badKeys, ...errors];
    if (error) {
      const cause = CAUSES[error.code] ?? `check the indentation; if a value starts with a sign, ${QUOTE_IT}`;
      throw new FormatError(`this is not valid YAML: ${cause}`, lineAt(error.pos[0]));
    }
    flattener.add(document);
  }
  return flattener.entries;
}
