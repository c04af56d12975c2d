import { DbPoolError, hasCode, messageOf } from "./errors";

/** @internal Loads an optional peer dependency. If that fails, throws an error that says how to install it. */
export function requirePeer(name: string): unknown {
  try {
    return require(name);
  } catch (cause) {
    // Check that the message names this package. `MODULE_NOT_FOUND` alone is not enough, because Node.js also
    // throws it when the package is installed but one of the package's own dependencies is missing.
    const missing = hasCode(cause, "MODULE_NOT_FOUND") && messageOf(cause).includes(`module '${name}'`);
    const problem = missing ? "is not installed" : `cannot be loaded (${messageOf(cause)})`;
    throw new DbPoolError("CONFIG_INVALID", `The package ${name} ${problem}. Run: npm install ${name}`, {
      cause,
    });
  }
}
