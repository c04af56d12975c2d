import type { Logger } from "dbpool";

function loginFrom(prefix: string): { url: string; user: string; password: string } {
  const read = (name: string): string => process.env[`${prefix}_${name}`] ?? "";
  return { url: read("URL"), user: read("USER"), password: read("PASSWORD") };
}

export const login = loginFrom("DB");
export const isPostgres = login.url.includes("postgresql");
export const quiet: Logger = { debug() {}, info() {}, warn() {}, error() {} };

/** Turns each `?` into the database's placeholder. */
export function sql(text: string): string {
  let count = 0;
  return isPostgres ? text.replaceAll("?", () => `$${++count}`) : text;
}

export async function until(condition: () => boolean): Promise<void> {
  while (!condition()) await new Promise((resolve) => setTimeout(resolve, 5));
}

/** Prints "passed" only if `main` reaches its end. */
export function run(main: () => Promise<void>): void {
  void main().then(() => console.log("passed"));
}
