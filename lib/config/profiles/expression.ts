const SIGN = /^[!&|()]$/;
/** Limits an expression's length, and with it the depth of the recursion in `evaluate`. */
const MAX_TOKENS = 200;

/**
 * Evaluates a Spring profile expression, such as `prod & !(eu | us)`. Returns undefined if it is malformed.
 */
export function evaluate(expression: string, active: ReadonlySet<string>): boolean | undefined {
  // Spring also accepts || and &&, so reduce them to | and &.
  const tokens = expression.replace(/([&|])\1/g, "$1").match(/[!&|()]|[^\s!&|()]+/g) ?? [];
  if (tokens.length > MAX_TOKENS) return undefined;
  let at = 0;

  function operand(): boolean | undefined {
    const token = tokens[at++];
    if (token === "!") {
      const value = operand();
      return value === undefined ? undefined : !value;
    }
    if (token === "(") {
      const value = chain();
      return tokens[at++] === ")" ? value : undefined;
    }
    return token === undefined || SIGN.test(token) ? undefined : active.has(token);
  }

  /**
   * Reads operands that are joined by one operator. As in Spring, `&` and `|` cannot be mixed without
   * brackets.
   */
  function chain(): boolean | undefined {
    const values = [operand()];
    const operator = tokens[at];
    while ((operator === "&" || operator === "|") && tokens[at] === operator) {
      at++;
      values.push(operand());
    }
    if (values.includes(undefined)) return undefined;
    return operator === "&" ? values.every(Boolean) : values.some(Boolean);
  }

  const value = chain();
  return at === tokens.length ? value : undefined;
}
