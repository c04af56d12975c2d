import { refusal } from "./tls-options";

const TESTED_VERSIONS = { pg: "8.23.1", mysql2: "3.27" };

/**
 * Throws if the installed pg or mysql2 lacks an undocumented field or method that dbpool uses. `isPresent` maps the
 * name of each field or method to whether it was found. A new release may remove these internals, and failing the login
 * is better than a connection that hangs or returns wrong results.
 */
export function assertPrivateFields(
  packageName: keyof typeof TESTED_VERSIONS,
  isPresent: Record<string, boolean>,
): void {
  const missing = Object.keys(isPresent).filter((field) => !isPresent[field]);
  if (missing.length === 0) return;
  throw refusal(
    `the installed ${packageName} lacks ${missing.join(", ")}, which dbpool relies on. ` +
      `dbpool is tested with ${packageName} ${TESTED_VERSIONS[packageName]}: install that, or update dbpool`,
  );
}
