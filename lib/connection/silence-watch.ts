import type { Socket } from "node:net";
import type { ConnectRequest, Driver, DriverConnection, ServerView, Traffic } from "../drivers/driver";
import type { Resending } from "./silence-tcp-table";

// This file measures time in ticks of the pool's `SilenceCheck` timer, not in milliseconds. If the process is paused,
// even for a long time, only one tick passes. So a pause is never mistaken for a network outage.

/** The number of timer ticks in the duration that the `silenceCheck` setting specifies. */
export const PERIOD = 4;
/**
 * After the server first reports a session as dead, wait this many ticks for a second report before ending the
 * session. The delay lets a reply that was already in transit arrive.
 */
export const CONFIRMATION = 2;
/** The connection is destroyed once the kernel has retransmitted for this many ticks with no acknowledgement. */
const RESEND_LIMIT = 3 * PERIOD;
/**
 * A cap, in ticks, on the `loginAfter` delay that a new statement inherits. `loginAfter` is how long a session must
 * be silent before an extra connection is opened to ask the server about it. That delay keeps growing during a slow
 * statement.
 */
const LONGEST_FIRST_WAIT = 64 * PERIOD;
/**
 * The slowest upload rate that the check assumes, in bytes per millisecond. While a large request is still uploading,
 * the server reports the session as idle. So an "idle" report is ignored until the upload would have finished at this
 * rate.
 */
const SLOWEST_UPLOAD = 1;

/** The session states, as reported by the server, in which no reply can arrive. Each maps to its error text. */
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

/**
 * A period in which a request awaits its reply and no bytes are sent or received. The object also holds the evidence,
 * gathered during that period, that the connection is dead.
 */
export interface Silence {
  ticks: number;
  /** The value of `ticks` when the server first reported that no reply can come. A healthy report clears it. */
  suspectAt?: number;
  /** The kernel's first and latest reports that it is resending, and the value of `ticks` at the first. */
  resending?: { since: number; first: Resending; last: Resending };
}

/**
 * Monitors the traffic of one session. It ends the session when reports from the kernel or the server prove that no
 * reply can come.
 */
export class Watch {
  readonly session: WatchedSession;
  /** The request that the session logged in with. */
  readonly request: ConnectRequest;
  traffic: Traffic;
  /**
   * The current period without traffic. Any byte sent or received replaces this object, and so discards the
   * evidence that the connection is dead.
   */
  silence: Silence = { ticks: 0 };
  /**
   * How many ticks the session must be silent before an extra connection is opened to ask the server about it. The
   * value carries over to later statements.
   */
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

  /**
   * Reads the connection's byte counters. Restarts the count of silent ticks if any bytes were sent or received, or
   * if no request is waiting for a reply.
   */
  sample(): void {
    const before = this.traffic;
    const now = (this.traffic = this.session.driverConnection.traffic?.() ?? before);
    const hasMoved = now.bytesRead !== before.bytesRead || now.bytesWritten !== before.bytesWritten;
    if (!hasMoved && before.bytesUnanswered > 0 && now.bytesUnanswered > 0) return;
    this.silence = { ticks: 0 };
    this.loginAfter = Math.min(this.loginAfter, LONGEST_FIRST_WAIT);
  }

  /**
   * Whether `silence`, a period without network traffic, is still going on. Callers check this after awaiting a
   * report from the kernel or the server, because any traffic in the meantime makes the report obsolete.
   */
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
    // Start timing again if this is the first report, or if the peer has acknowledged data since the last report.
    // An acknowledgement shows as a change in the number of waiting bytes, or as a lower resend count.
    if (!resending || report?.bytes !== resending.last.bytes || report.count < resending.last.count) {
      silence.resending = report && { since: silence.ticks, first: report, last: report };
      return;
    }
    resending.last = report;
    if (silence.ticks - resending.since >= RESEND_LIMIT && report.count > resending.first.count)
      this.#end("its host acknowledges no packet");
  }

  /**
   * Handles the server's report on this session. If a second report confirms that no reply can come, it ends the
   * session and returns true.
   */
  hearServer(view: ServerView, silence: Silence, tickLength: number): boolean {
    if (view === "unknown" || !this.#isStillIn(silence)) return false;
    const reason = BAD_ANSWERS[view];
    const uploadTicks = view === "reading" ? this.traffic.bytesUnanswered / SLOWEST_UPLOAD / tickLength : 0;
    // A report of a dead connection needs a second report to confirm it, and that may need an extra connection. So
    // lower `loginAfter`, the delay before that connection is opened, to at most the request's worst-case upload
    // time.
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
