/** The options that tell the lexer how a database writes quotes and comments. An omitted option is off. */
export interface Syntax {
  /** The quotes inside which a backslash escapes the next character. */
  readonly backslashIn?: string;
  /** `/*` opens another comment inside a comment, and a carriage return ends a `--` comment. */
  readonly postgresComments?: boolean;
  /** `#` starts a comment, and the content of a `/*!` comment is executed as SQL. */
  readonly mysqlComments?: boolean;
  /** `--` opens a comment only before a space or a control character. */
  readonly dashesNeedSpace?: boolean;
  /** `$tag$...$tag$` and `E'...'` are literals. */
  readonly postgresQuotes?: boolean;
  /** `"..."` may be a string literal. Names are quoted with backticks, or with brackets in MariaDB's MSSQL mode. */
  readonly mysqlQuotes?: boolean;
  /** `q'[...]'` is a literal, and a word may hold `#`. */
  readonly oracleQuotes?: boolean;
}

/**
 * - `name`: a quoted name.
 * - `parameter`: a numbered placeholder, such as `$1`.
 * - `symbol`: any other single character, such as a semicolon.
 * - `unclosed`: a quote or comment that the text ends in. The server refuses the statement.
 * - `unsure`: what servers read in different ways, such as a comment that only some versions run.
 */
export type TokenKind =
  | "space"
  | "comment"
  | "word"
  | "name"
  | "literal"
  | "number"
  | "parameter"
  | "symbol"
  | "unclosed"
  | "unsure"
  | "end";

const NUMBER = /0[xX][\da-fA-F_]+|0[bBoO][\d_]+|[\d_]*\.?[\d_]*(?:[eE][+-]?\d+)?/y;
const DIGITS = /\d+/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$/y;
const PLAIN_BRACKETS = /\[[\w ,.:]*\](?!\])/y;
const REST_OF_LINE = /[^\n]*/y;
const REST_OF_POSTGRES_LINE = /[^\r\n]*/y;
const COMMENT_MARK = /\/\*|\*\//g;
/**
 * Matches the start of a MySQL executable comment that all supported servers run: `/*!` with no version number, or with
 * a version below 5.7.
 */
const ALWAYS_RUN = /\/\*!(?:[1-4]\d{4}|50[0-6]\d\d)?(?!\d)/y;
const VERSIONED = /\/\*M?!/y;
const CLOSERS: Partial<Record<string, string>> = { "[": "]", "{": "}", "(": ")", "<": ">" };

const isSpace = (code: number): boolean => code === 32 || (code >= 9 && code <= 13);
const isDigit = (code: number): boolean => code >= 48 && code <= 57;
/** Whether the character can start an unquoted SQL word: an ASCII letter, `_`, or any non-ASCII character. */
const isLetter = (code: number): boolean =>
  (code >= 97 && code <= 122) || (code >= 65 && code <= 90) || code === 95 || code >= 128;

/**
 * Splits SQL into tokens, one for each call of `next`. The tokens cover the whole text, and the time is linear in its
 * length. The lexer stores only the current token's position, so a large text needs no extra memory.
 */
export class Lexer {
  /** Where the current token starts. */
  start = 0;
  /** Where the next token starts. */
  end = 0;
  /**
   * The index of the last quote that follows a backslash, as in 'it\'s', or -1 if there is none. Whether such a quote
   * ends its literal depends on the session's settings.
   */
  lastDoubtfulQuote = -1;
  /**
   * Whether the lexer is inside a MySQL executable comment, which starts with `/*!`. The server runs the content of
   * such a comment, so the lexer treats the content as SQL. Only the two delimiters become comment tokens.
   */
  #isInRunComment = false;
  /**
   * Whether the last token, ignoring whitespace and comments, was a PostgreSQL `E'...'` string, in which backslashes
   * are escapes. PostgreSQL treats a literal on the next line as part of the same string, so backslashes are escapes in
   * that literal too.
   */
  #followsEscapeString = false;
  readonly #sql: string;
  readonly #syntax: Syntax;

  constructor(sql: string, syntax: Syntax) {
    this.#sql = sql;
    this.#syntax = syntax;
  }

  /** The current token as it is written. */
  get text(): string {
    return this.#sql.slice(this.start, this.end);
  }

  /** The current literal or quoted name without its quotes. Backslashes stay as they are. */
  get content(): string {
    const { text } = this;
    if (text.startsWith("$"))
      return text.slice(text.indexOf("$", 1) + 1, text.lastIndexOf("$", text.length - 2));
    if (/^n?q'/i.test(text)) return text.slice(text.indexOf("'") + 2, -2);
    const quote = text.slice(-1);
    return text.slice(isLetter(text.charCodeAt(0)) ? 2 : 1, -1).replaceAll(quote + quote, quote);
  }

  /** Moves to the next token that is neither space nor a comment. */
  nextCode(): TokenKind {
    for (;;) {
      const kind = this.next();
      if (kind !== "space" && kind !== "comment") return kind;
    }
  }

  /** Moves to the next token. */
  next(): TokenKind {
    const sql = this.#sql;
    const start = (this.start = this.end);
    if (start >= sql.length) return "end";
    const code = sql.charCodeAt(start);
    let end = start + 1;
    if (isSpace(code)) {
      while (end < sql.length && isSpace(sql.charCodeAt(end))) end++;
      return this.#token("space", end);
    }
    if (isLetter(code)) return this.#word();
    const kind = isDigit(code) ? this.#token("number", this.#endOf(NUMBER)) : this.#punctuation();
    if (kind !== "comment" && code !== 39) this.#followsEscapeString = false;
    return kind;
  }

  #word(): TokenKind {
    const sql = this.#sql;
    let end = this.start + 1;
    for (; end < sql.length; end++) {
      const code = sql.charCodeAt(end);
      if (!isLetter(code) && !isDigit(code) && code !== 36 && !(code === 35 && this.#syntax.oracleQuotes))
        break;
    }
    this.#followsEscapeString = false;
    const mayBePrefix = end - this.start <= 2 && end < sql.length && sql[end] === "'";
    return (mayBePrefix ? this.#prefixedLiteral(end) : undefined) ?? this.#token("word", end);
  }

  #prefixedLiteral(quoteAt: number): TokenKind | undefined {
    const prefix = this.#sql.slice(this.start, quoteAt).toLowerCase();
    if (this.#syntax.oracleQuotes && (prefix === "q" || prefix === "nq")) {
      const [opener = ""] = this.#sql.slice(quoteAt + 1, quoteAt + 3);
      return this.#through("literal", `${CLOSERS[opener] ?? opener}'`, quoteAt + 2);
    }
    this.#followsEscapeString = prefix === "e" && this.#syntax.postgresQuotes === true;
    const isPrefix = this.#followsEscapeString || prefix === "n" || prefix === "x" || prefix === "b";
    return isPrefix ? this.#quoted("literal", "'", quoteAt) : undefined;
  }

  #punctuation(): TokenKind {
    const { start } = this;
    const sql = this.#sql;
    const syntax = this.#syntax;
    const following = start + 1 < sql.length ? sql.charCodeAt(start + 1) : 0;
    switch (sql[start]) {
      case "'":
        return this.#quoted("literal", "'", start);
      case '"':
        return this.#quoted(syntax.mysqlQuotes ? "literal" : "name", '"', start);
      case "`":
        if (syntax.mysqlQuotes) return this.#quoted("name", "`", start);
        break;
      case "[":
        // In MariaDB's MSSQL mode, `[...]` is a quoted name. Other modes reject brackets, so it is safe to always lex a
        // name here. Simple content such as `[abc]` needs no special handling, because it contains no quote or comment
        // delimiter.
        if (syntax.mysqlQuotes && this.#endOf(PLAIN_BRACKETS) === 0) return this.#quoted("name", "]", start);
        break;
      case "$":
        return isDigit(following) ? this.#token("parameter", this.#endOf(DIGITS, start + 1)) : this.#dollar();
      case ".":
        if (isDigit(following)) return this.#token("number", this.#endOf(NUMBER));
        break;
      case "\\":
        // MySQL's `\N` means NULL, and the next word may follow it without a space.
        if (syntax.mysqlQuotes && sql[start + 1] === "N") return this.#token("number", start + 2);
        break;
      case "#":
        if (syntax.mysqlComments) return this.#lineComment();
        break;
      case "-":
        if (sql[start + 1] === "-" && this.#dashesOpenComment()) return this.#lineComment();
        break;
      case "/":
        if (sql[start + 1] === "*")
          return syntax.postgresComments ? this.#nestedComment() : this.#flatComment();
        break;
      case "*":
        if (!this.#isInRunComment || sql[start + 1] !== "/") break;
        this.#isInRunComment = false;
        return this.#token("comment", start + 2);
    }
    return this.#token("symbol", start + 1);
  }

  /** Reads a quoted token up to its closing `quote`. Doubled quotes and backslash-escaped quotes are skipped. */
  #quoted(kind: TokenKind, quote: string, openerAt: number): TokenKind {
    const sql = this.#sql;
    const isEscapeString = this.#followsEscapeString && quote === "'";
    const hasEscapes = isEscapeString || this.#syntax.backslashIn?.includes(quote);
    for (let at = sql.indexOf(quote, openerAt + 1); at >= 0; at = sql.indexOf(quote, at + 1)) {
      let backslashes = 0;
      while (sql[at - backslashes - 1] === "\\") backslashes++;
      if (backslashes % 2 === 1 && !isEscapeString) this.lastDoubtfulQuote = at;
      if (backslashes % 2 === 1 && hasEscapes) continue;
      if (sql[++at] !== quote) return this.#token(kind, at);
    }
    return this.#token("unclosed", sql.length);
  }

  #dollar(): TokenKind {
    const tagEnd = this.#endOf(DOLLAR_TAG);
    if (tagEnd === 0 || this.#syntax.oracleQuotes) return this.#token("symbol", this.start + 1);
    // Outside PostgreSQL, `$tag$` is ambiguous: it opens a string on MySQL 8.1 and later, and is a name on other
    // servers.
    if (!this.#syntax.postgresQuotes) return this.#token("unsure", tagEnd);
    return this.#through("literal", this.#sql.slice(this.start, tagEnd), tagEnd);
  }

  #dashesOpenComment(): boolean {
    const code = this.#sql.charCodeAt(this.start + 2);
    return !this.#syntax.dashesNeedSpace || Number.isNaN(code) || code <= 32 || code === 127;
  }

  #lineComment(): TokenKind {
    return this.#token(
      "comment",
      this.#endOf(this.#syntax.postgresComments ? REST_OF_POSTGRES_LINE : REST_OF_LINE),
    );
  }

  #flatComment(): TokenKind {
    if (!this.#syntax.mysqlComments) return this.#through("comment", "*/", this.start + 2);
    const codeStart = this.#endOf(ALWAYS_RUN);
    // MySQL executes the SQL inside a `/*! ... */` comment. Servers disagree in two cases, which get the token kind
    // `unsure`. First, a comment nested inside `/*! ... */`: MySQL and MariaDB end the outer comment at different
    // places. Second, a versioned comment such as `/*!80000 ... */`: only some server versions execute it.
    const isUnsure = this.#isInRunComment || (codeStart === 0 && this.#endOf(VERSIONED) > 0);
    if (isUnsure || codeStart === 0)
      return this.#through(isUnsure ? "unsure" : "comment", "*/", this.start + 2);
    this.#isInRunComment = true;
    return this.#token("comment", codeStart);
  }

  #nestedComment(): TokenKind {
    COMMENT_MARK.lastIndex = this.start;
    for (let depth = 0; COMMENT_MARK.test(this.#sql);) {
      depth += this.#sql[COMMENT_MARK.lastIndex - 1] === "*" ? 1 : -1;
      if (depth === 0) return this.#token("comment", COMMENT_MARK.lastIndex);
    }
    return this.#token("unclosed", this.#sql.length);
  }

  #through(kind: TokenKind, closer: string, from: number): TokenKind {
    const at = this.#sql.indexOf(closer, from);
    return at < 0 ? this.#token("unclosed", this.#sql.length) : this.#token(kind, at + closer.length);
  }

  /** Where a sticky pattern's match ends, or 0 if there is none. */
  #endOf(pattern: RegExp, from: number = this.start): number {
    pattern.lastIndex = from;
    return pattern.test(this.#sql) ? pattern.lastIndex : 0;
  }

  #token(kind: TokenKind, end: number): TokenKind {
    this.end = end;
    return kind;
  }
}
