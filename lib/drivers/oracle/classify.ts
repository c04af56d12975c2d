import { messageOf } from "../../errors";
import type { ErrorKind } from "../driver";
import { LOGIN_REFUSED } from "../tls-options";

/** The errors for an unknown service or SID. A listener gives them for a wrong name, and also while its database restarts. */
const UNKNOWN_SERVICE = ["NJS-518", "NJS-519", "ORA-12505", "ORA-12514"];

// prettier-ignore
const CODES: Record<Exclude<ErrorKind, "stale" | "suspect">, string[]> = {
  refused: [
    "CONFIG_INVALID", LOGIN_REFUSED,
    // The login: wrong or missing password, no CREATE SESSION, locked, expired, SYS without a privilege.
    "ORA-01005", "ORA-01017", "ORA-01045", "ORA-28000", "ORA-28001", "ORA-28009", "NJS-101",
    // A server that this client cannot talk to.
    "ORA-28040", "NJS-116", "NJS-138", "NJS-533",
    // A bad option, connect string or alias; an unknown service or SID.
    "NJS-007", "NJS-512", "NJS-514", "NJS-515", "NJS-516", "NJS-517", "NJS-520", "ORA-12154",
    ...UNKNOWN_SERVICE,
    // The wallet, or the name in the server's certificate.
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

/** Login errors that `expectRetry` has marked as passing. */
const retried = new WeakSet<object>();

function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | null | undefined)?.code);
}

/** @internal Marks an "unknown service" error as passing, so that the pool tries again. It is for URLs with `retry_count`. */
export function expectRetry(error: unknown): void {
  if (UNKNOWN_SERVICE.includes(codeOf(error))) retried.add(error as object);
}

/** @internal Says what kind of failure an error from `oracledb` is. */
export function classify(error: unknown): ErrorKind | undefined {
  if (retried.has(error as object)) return undefined;
  const code = codeOf(error);
  // NJS-506 is any failed TLS handshake. Only a bad certificate is final, since the network may have cut the handshake short.
  if (code === "NJS-506") return /certificate/i.test(messageOf(error)) ? "refused" : undefined;
  return Object.entries(CODES).find(([, codes]) => codes.includes(code))?.[0] as ErrorKind | undefined;
}
