import { DbPoolError, hasCode, messageOf } from "./errors";

/** @internal Loads an optional peer dependency, or says how to install it. */
export function requirePeer(name: string): unknown {
  try {
    return require(name);
  } catch (cause) {
    // Check the name in the message too: an installed peer that lacks one of its own modules fails with the
    // same code.
    const missing = hasCode(cause, "MODULE_NOT_FOUND") && messageOf(cause).includes(`module '${name}'`);
    const problem = missing ? "is not installed" : `cannot be loaded (${messageOf(cause)})`;
    throw new DbPoolError("CONFIG_INVALID", `The package ${name} ${problem}. Run: npm install ${name}`, {
      cause,
    });
  }
}
