import type { Socket } from "node:net";
import type { ConnectRequest, Driver, DriverConnection, ServerView, Traffic } from "../drivers/driver";
import type { Resending } from "./silence-tcp-table";

// All times here are counted in ticks of the pool's SilenceCheck timer. A pause of this process, however long,
// is then a single tick, and cannot pass for a silent network.

/** The number of ticks in one `silenceCheck`. */
export const PERIOD = 4;
/** The ticks between a server's first bad answer and the second. A reply that was on its way arrives meanwhile. */
export const CONFIRMATION = 2;
/** For how many ticks the kernel must resend a request in vain before the connection is ended. */
const RESEND_LIMIT = 3 * PERIOD;
/** A new silence leads to a login after this many ticks at the latest, however long earlier statements took. */
const LONGEST_FIRST_WAIT = 64 * PERIOD;
/** Bytes per millisecond. A server shows a session as idle during an upload, so a request gets time to arrive at this rate. */
const SLOWEST_UPLOAD = 1;

/** The server's answers which mean that no reply can come, with the words for the error message. */
const BAD_ANSWERS: Partial<Record<ServerView, string>> = {
  gone: "the server no longer has its session",
  reading: "the server says that its session is idle",
  writing: "the server cannot deliver its reply",
};

/** What the silence check needs of a session. */
export interface WatchedSession {
  readonly driver: Driver;
  readonly driverConnection: DriverConnection;
  readonly death: unknown;
  error(code: "CONNECTION_CLOSED", message: string): Error;
  lose(cause: unknown): void;
}

/** One stretch of time in which a request waits and no byte passes, and the evidence gathered during it. */
export interface Silence {
  ticks: number;
  /** The value of `ticks` at the first of the server's bad answers. A good answer clears it. */
  suspectAt?: number;
  /** The kernel's first and latest reports that it is resending, and the value of `ticks` at the first. */
  resending?: { since: number; first: Resending; last: Resending };
}

/** Follows the traffic of one session, weighs what the kernel and the server say about it, and ends it on proof. */
export class Watch {
  readonly session: WatchedSession;
  /** The request that the session logged in with. */
  readonly request: ConnectRequest;
  traffic: Traffic;
  /** Any byte in either direction replaces this object, which discards the evidence. */
  silence: Silence = { ticks: 0 };
  /** How many ticks a silence must last before a login is spent on it. It carries over to later statements. */
  loginAfter = PERIOD;
  readonly #socket: Socket | undefined;

  constructor(
    session: WatchedSession,
    request: ConnectRequest,
    traffic: Traffic,
    socket: Socket | undefined,
  ) {
    this.session = session;
    this.request = request;
    this.traffic = traffic;
    this.#socket = socket;
  }

  /** The address and port that the session is connected to. */
  get server(): string {
    return `${this.traffic.address ?? this.request.host.host} ${this.request.host.port}`;
  }

  /** Whether a request has waited for a whole `silenceCheck` with no byte in either direction. */
  get isSilent(): boolean {
    return !this.session.death && this.silence.ticks >= PERIOD;
  }

  /** Reads the byte counters, and starts a new silence if they have moved or no request waits. */
  sample(): void {
    const before = this.traffic;
    const now = (this.traffic = this.session.driverConnection.traffic?.() ?? before);
    const hasMoved = now.bytesRead !== before.bytesRead || now.bytesWritten !== before.bytesWritten;
    if (!hasMoved && before.bytesUnanswered > 0 && now.bytesUnanswered > 0) return;
    this.silence = { ticks: 0 };
    this.loginAfter = Math.min(this.loginAfter, LONGEST_FIRST_WAIT);
  }

  /** Whether `silence` still lasts at this moment. An answer about an earlier silence proves nothing. */
  #isStillIn(silence: Silence): boolean {
    this.sample();
    return this.isSilent && this.silence === silence;
  }

  /** Ends the session if the kernel has been resending the same bytes for `RESEND_LIMIT` with no acknowledgement. */
  async askKernel(): Promise<void> {
    const { silence } = this;
    const { findResending } = require("./silence-tcp-table") as typeof import("./silence-tcp-table");
    const report = this.#socket && (await findResending(this.#socket));
    if (!this.#isStillIn(silence)) return;
    const { resending } = silence;
    // An acknowledgement changes the number of waiting bytes, and sets the count back to 0.
    if (!resending || report?.bytes !== resending.last.bytes || report.count < resending.last.count) {
      silence.resending = report && { since: silence.ticks, first: report, last: report };
      return;
    }
    resending.last = report;
    if (silence.ticks - resending.since >= RESEND_LIMIT && report.count > resending.first.count)
      this.#end("its host acknowledges no packet");
  }

  /** Takes the server's answer about `silence`. At the second bad answer, ends the session and returns true. */
  hearServer(view: ServerView, silence: Silence, tickLength: number): boolean {
    if (view === "unknown" || !this.#isStillIn(silence)) return false;
    const reason = BAD_ANSWERS[view];
    const uploadTicks = view === "reading" ? this.traffic.bytesUnanswered / SLOWEST_UPLOAD / tickLength : 0;
    // After a bad answer, the next question must not be put off for longer than an upload could take.
    if (reason) this.loginAfter = Math.min(this.loginAfter, uploadTicks);
    if (!reason || silence.ticks < uploadTicks) {
      silence.suspectAt = undefined;
      return false;
    }
    silence.suspectAt ??= silence.ticks;
    if (silence.ticks - silence.suspectAt < CONFIRMATION) return false;
    this.#end(reason);
    return true;
  }

  #end(reason: string): void {
    const { session } = this;
    const message = `the network went silent under a statement, and ${reason} (silenceCheck)`;
    // Give the error to the driver as well, because the reader of a cursor gets its errors from the driver.
    session.driverConnection.destroy(session.error("CONNECTION_CLOSED", message));
    session.lose(new Error(message));
  }
}
