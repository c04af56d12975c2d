import type { ConnectionOptions } from "node:tls";
import type { TlsSettings, UrlContext } from "../driver";
import { compact } from "./url-parameters";
import { choice, toFlag } from "./url-values";

export type TlsMode = TlsSettings["mode"];

/** The `ssl` option as pg and mysql2 take it. Only mysql2 has `verifyIdentity`. */
export type SslObject = ConnectionOptions & { verifyIdentity?: boolean };

const BY_STRICTNESS: TlsMode[] = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/** Reads a TLS mode. The mode names of PostgreSQL, MySQL and MariaDB are all accepted, on any database. */
export const tlsMode = choice<TlsMode>({
  ...Object.fromEntries(BY_STRICTNESS.map((mode) => [mode, mode])),
  disabled: "disable",
  preferred: "prefer",
  required: "require",
  trust: "require",
  "no-verify": "require",
  "verify-identity": "verify-full",
  false: "disable",
  true: "verify-full",
});

/** Whether `mode` is at least as strict as `least`. */
export function isAtLeast(mode: TlsMode, least: TlsMode): boolean {
  return BY_STRICTNESS.indexOf(mode) >= BY_STRICTNESS.indexOf(least);
}

/**
 * Reads the `ssl` parameter: a boolean, or an object of TLS options that is given in code or as JSON text.
 */
export function sslOption(value: unknown): boolean | SslObject {
  if (typeof value === "object") return value as SslObject;
  if (value === "no-verify" || value === "require") return { rejectUnauthorized: false };
  const result = value === "" ? true : toFlag(value);
  if (result !== undefined) return result;
  try {
    if (typeof value === "string" && value.startsWith("{")) return JSON.parse(value) as SslObject;
  } catch {
    // Throw our own error below. The JSON parser's message would quote the text, which may hold a private
    // key.
  }
  throw new Error("must be true, false or an object of TLS options");
}

/**
 * Chooses the TLS mode when the user gives an `ssl` options object. There are two candidates:
 * - `named`, the mode from a parameter such as `sslmode`.
 * - The mode that the object implies: `require` with `rejectUnauthorized: false`, and otherwise `verifying`.
 *
 * The stricter candidate wins. As an exception, an explicit `sslmode=verify-ca` always wins.
 */
export function withSslObject(named: TlsMode | undefined, ssl: SslObject, verifying: TlsMode): TlsMode {
  if (named === "disable") throw new Error("ssl gives TLS options, but another parameter turns TLS off");
  const implied = ssl.rejectUnauthorized === false ? "require" : verifying;
  return named !== undefined && (isAtLeast(named, implied) || named === "verify-ca") ? named : implied;
}

/**
 * Returns the TLS settings without their unset fields. Warns if a CA file is given but the mode does not verify
 * certificates, because a user who supplies a CA file expects verification.
 */
export function checkedTls(tls: TlsSettings, context: UrlContext): TlsSettings {
  if (tls.caFile !== undefined && !isAtLeast(tls.mode, "verify-ca")) {
    context.warn(`the CA file is not used: TLS mode ${tls.mode} verifies nothing; set sslmode=verify-full`);
  }
  return compact(tls);
}
