import { messageOf } from "../../errors";
import type { ErrorKind } from "../driver";
import { LOGIN_REFUSED } from "../tls-options";

/**
 * The error codes for an unknown service or SID. Oracle's listener returns them when the name is wrong, but also
 * temporarily while the database restarts.
 */
const UNKNOWN_SERVICE = ["NJS-518", "NJS-519", "ORA-12505", "ORA-12514"];

// prettier-ignore
const CODES: Record<Exclude<ErrorKind, "stale" | "suspect">, string[]> = {
  refused: [
    "CONFIG_INVALID", LOGIN_REFUSED,
    // Login errors: a wrong or missing password, no CREATE SESSION privilege, a locked account, an expired password,
    // or SYS without SYSDBA or SYSOPER.
    "ORA-01005", "ORA-01017", "ORA-01045", "ORA-28000", "ORA-28001", "ORA-28009", "NJS-101",
    // A server that this client cannot talk to.
    "ORA-28040", "NJS-116", "NJS-138", "NJS-533",
    // A bad option, connect string or alias; an unknown service or SID.
    "NJS-007", "NJS-512", "NJS-514", "NJS-515", "NJS-516", "NJS-517", "NJS-520", "ORA-12154",
    ...UNKNOWN_SERVICE,
    // An unusable wallet, or a server certificate whose name does not match.
    "NJS-505", "NJS-507", "NJS-508", "NJS-529",
  ],
  lost: [
    "NJS-003", "NJS-500", "NJS-501", "NJS-521", "DPI-1010", "DPI-1080",
    // A session that was killed, timed out or shut down. From version 6.9 on, `oracledb` reports these as NJS-500.
    "ORA-00022", "ORA-00031", "ORA-00045", "ORA-00378", "ORA-00602", "ORA-00603", "ORA-00609", "ORA-01012",
    "ORA-01041", "ORA-01043", "ORA-01089", "ORA-01092", "ORA-02396", "ORA-03113", "ORA-03114", "ORA-03122",
    "ORA-03135", "ORA-12153", "ORA-12537", "ORA-12547", "ORA-12570", "ORA-12583", "ORA-27146", "ORA-28511",
    "ORA-56600",
  ],
  conflict: ["ORA-00060", "ORA-08177"],
  readOnly: ["ORA-01456", "ORA-16000"],
};

/** Login errors that `expectRetry` has marked as temporary, so that the pool retries the login. */
const retried = new WeakSet<object>();

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null | undefined)?.code);
}

/**
 * @internal
 * Marks an "unknown service" error as temporary, so that the pool retries the login instead of failing. It is called
 * only when the URL sets `retry_count`.
 */
export function expectRetry(error: unknown): void {
  if (UNKNOWN_SERVICE.includes(codeOf(error))) retried.add(error as object);
}

/** @internal Says what kind of failure an error from `oracledb` is. */
export function classify(error: unknown): ErrorKind | undefined {
  if (retried.has(error as object)) return undefined;
  const code = codeOf(error);
  // NJS-506 covers every failed TLS handshake. Treat it as permanent only if the message mentions a certificate.
  // Other causes, such as a network failure during the handshake, may go away on a retry.
  if (code === "NJS-506") return /certificate/i.test(messageOf(error)) ? "refused" : undefined;
  return Object.entries(CODES).find(([, codes]) => codes.includes(code))?.[0] as ErrorKind | undefined;
}
