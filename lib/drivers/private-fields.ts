import { refusal } from "./tls-options";

const TESTED_VERSIONS = { pg: "8.23.1", mysql2: "3.27" };

/**
 * Refuses the login if the installed driver lacks an undocumented part that dbpool relies on. Any release may
 * change such a part, and a connection would then hang or give wrong results. `isPresent` names each part.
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
