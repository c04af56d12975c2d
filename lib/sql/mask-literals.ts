/** Only this much of a statement is read, which bounds the time. */
const MAX_READ = 16_384;
const MAX_SHOWN = 1000;

/** A dialect's tokens, as patterns. */
interface Syntax {
  comments: string[];
  literals: string[];
  /** Quoted names and numbered placeholders, which are shown. */
  names: string[];
  /** What begins one of the above. Where none of those matched, its end is in doubt, and the rest is hidden. */
  openers: string;
  /** Matches from a word that is followed by a secret with no quotes, or with those of a name. */
  bareSecret?: RegExp;
}

const { raw } = String;
const LETTER = raw`A-Za-z_\x80-\uffff`;
const WORD = raw`[${LETTER}][${LETTER}\d$]*`;
const NUMBER = raw`\.?\d(?:[eE][+-]\d|[\w.])*`;
const DOLLAR_TAG = raw`\$(?:[${LETTER}][${LETTER}\d]*)?\$`;
const QUOTED_NAME = `"[^"]*"`;
const ORACLE_QUOTE = "[nN]?[qQ]'";
const ORACLE_SECRET = /\b(identified|administer)\b.*/is;
/** Does not match one with another inside it. */
const FLAT_COMMENT = raw`/\*(?:(?!/\*)[^])*?\*/`;

/** Does not match a string with a backslash before a quote: a setting of the session decides where that ends. */
function quotedBy(quote: string): string {
  return raw`[bBnNxX]?(?:${quote}(?:[^${quote}\\]|\\[^${quote}])*${quote})+`;
}

const POSTGRES: Syntax = {
  comments: [raw`--[^\r\n]*`, FLAT_COMMENT],
  literals: [raw`[eE]'(?:[^'\\]|\\[^]|'')*'(?!')`, quotedBy("'"), raw`(?<tag>${DOLLAR_TAG})[^]*?\k<tag>`],
  names: [QUOTED_NAME, raw`\$\d+`],
  openers: raw`['"]|/\*|${DOLLAR_TAG}`,
};

const MYSQL: Syntax = {
  // The server's version decides whether it reads a comment that starts with `!`, and so what opens in it.
  comments: [
    raw`(?:#|--(?=[\0- \x7f]|$))[^\n]*`,
    raw`/\*(?!M?!|\+)[^]*?\*/`,
    raw`/\*(?:(?!--|/\*)[^'"\x60#[$])*?\*/`,
  ],
  literals: [quotedBy("'"), quotedBy('"')],
  names: ["`[^`]*`"],
  // MariaDB's MSSQL mode puts names in brackets, and MySQL 8 a routine's body in dollar quotes.
  openers: raw`['"\x60[]|/\*|${DOLLAR_TAG}`,
};

const ORACLE: Syntax = {
  comments: [raw`--[^\n]*`, raw`/\*[^]*?\*/`],
  literals: [
    raw`${ORACLE_QUOTE}(?:\[[^]*?\]|\{[^]*?\}|<[^]*?>|\([^]*?\)|(?<mark>[^[{<(])[^]*?\k<mark>)'`,
    "[nN]?(?:'[^']*')+",
  ],
  names: [QUOTED_NAME, raw`:\d+`],
  openers: raw`['"]|/\*|${ORACLE_QUOTE}`,
  bareSecret: ORACLE_SECRET,
};

/** For a user's own driver: stops at whatever the dialects read in different ways. */
const UNKNOWN: Syntax = {
  comments: [raw`--\s[^\r\n]*(?=\r?\n|$)`],
  literals: [quotedBy("'"), quotedBy('"')],
  names: [raw`\$\d+`],
  openers: raw`['"\x60#]|--|/\*|${DOLLAR_TAG}|${ORACLE_QUOTE}`,
  bareSecret: ORACLE_SECRET,
};

function masker({ comments, literals, names, openers, bareSecret }: Syntax): (sql: string) => string {
  const token = new RegExp(
    [
      raw`(?<gap>(?:[\t-\r ]|${comments.join("|")})+)`,
      `(?<literal>${[...literals, NUMBER].join("|")})`,
      ...names,
      `(?<rest>(?:${openers})[^]*)`,
      WORD,
    ].join("|"),
    "g",
  );
  return (sql) => {
    const masked = sql.replace(token, (text, ...details: unknown[]) => {
      const { gap, literal, rest } = details.at(-1) as Record<string, string | undefined>;
      if (gap) return " ";
      if (literal) return "?";
      return rest ? "?..." : text;
    });
    return bareSecret ? masked.replace(bareSecret, "$1 ?...") : masked;
  };
}

const MASKERS = new Map([
  ["postgres", masker(POSTGRES)],
  ["mysql", masker(MYSQL)],
  ["oracle", masker(ORACLE)],
]);
const maskUnknown = masker(UNKNOWN);

/**
 * The start of a statement, with `?` for each literal and without comments: either may hold a password, or a
 * value that an ORM wrote in. Lists are shortened, so that runs which differ only in their values read the same.
 */
export function maskLiterals(sql: string, driver: string): string {
  const mask = MASKERS.get(driver) ?? maskUnknown;
  const text = mask(sql.slice(0, MAX_READ))
    .replace(/\?(?:, ?\?){2,}/g, "?, ...")
    .replace(/(\([^()]*\))(?:, ?\1)+/g, "$1, ...")
    .trim();
  const isCut = text.length > MAX_SHOWN || (sql.length > MAX_READ && !text.endsWith("..."));
  return isCut ? `${text.slice(0, MAX_SHOWN)}...` : text;
}
