import type { Socket } from "node:net";
import { Alarm, systemClock } from "../clock";
import { raceDeadline, withDeadline } from "../deadline";
import type { ConnectRequest, DriverConnection } from "../drivers/driver";
import { ignore } from "../errors";
import type { WatchedSession } from "./silence-watch";
import { CONFIRMATION, PERIOD, Watch } from "./silence-watch";

/** The time limit, in timer ticks, for opening an extra connection and asking the server about the silent sessions. */
const LOGIN_LIMIT = 3 * PERIOD;

/**
 * Finds an idle session that satisfies `accepts`, and runs `work` on it. Does nothing if there is no such session.
 * The pool does not count this as a borrow.
 */
type UseIdle = (
  accepts: (session: WatchedSession) => boolean,
  work: (session: WatchedSession) => Promise<void>,
) => Promise<unknown>;

/**
 * Detects statements whose reply will never arrive, for example after a network failure. A session is "silent" when
 * its statement has had no network traffic for `silenceCheck` milliseconds. This class then asks the kernel and the
 * database server about the session. The session's `Watch` object uses the answers to decide whether to destroy the
 * session. One timer serves the whole pool.
 */
export class SilenceCheck {
  readonly #watches = new Map<WatchedSession, Watch>();
  readonly #alarm = new Alarm(systemClock, () => this.#tick());
  readonly #stopped = new AbortController();
  readonly #useIdle: UseIdle;
  /** The interval of the timer in milliseconds. 0 means that the check is off. */
  #tickLength = 0;
  /** The ticks left until the servers may be asked again. It is `Infinity` while they are being asked. */
  #pause = 0;
  /**
   * The silence check sometimes opens an extra connection to query the server. This flag is set when the server
   * refuses that login. Repeated refusals can lock the account, so no further extra connection is tried until a
   * normal pool connection has logged in.
   */
  #wasRefused = false;

  constructor(useIdle: UseIdle) {
    this.#useIdle = useIdle;
  }

  /** Applies the `silenceCheck` setting. 0 turns the check off. */
  configure(silenceCheck: number): void {
    if (silenceCheck / PERIOD === this.#tickLength) return;
    this.#tickLength = silenceCheck / PERIOD;
    // Reset each session's count of silent ticks, because those ticks were counted at the old timer interval.
    for (const watch of this.#watches.values()) watch.silence = { ticks: 0 };
    this.#schedule();
  }

  /** Starts to watch a session that has just logged in. `socket` is what its driver passed to `onSocket`. */
  watch(session: WatchedSession, request: ConnectRequest, socket: Socket | undefined): void {
    this.#wasRefused = false;
    const traffic = session.driverConnection.traffic?.();
    if (traffic) this.#watches.set(session, new Watch(session, request, traffic, socket));
    this.#schedule();
  }

  forget(session: WatchedSession): void {
    this.#watches.delete(session);
  }

  /** Stops for good, and destroys the extra connection if one is open. */
  stop(): void {
    this.#alarm.stop();
    this.#stopped.abort();
  }

  #schedule(): void {
    if (this.#watches.size > 0 && this.#tickLength > 0)
      this.#alarm.fireBy(systemClock.now() + this.#tickLength);
  }

  #tick(): void {
    if (this.#tickLength === 0) return;
    this.#schedule();
    this.#pause--;
    for (const watch of this.#watches.values()) {
      watch.silence.ticks++;
      watch.sample();
    }
    const silent = [...this.#watches.values()].filter(({ isSilent }) => isSilent);
    for (const watch of silent) if (watch.silence.ticks % PERIOD === 0) watch.askKernel().catch(ignore);
    const askable = silent.filter(canAskAbout);
    if (this.#pause <= 0 && askable.length > 0) void this.#askServers(askable);
  }

  /**
   * Asks each server about its silent sessions. Asking may need an extra connection, so the servers are asked one at
   * a time, to keep at most one extra connection open.
   */
  async #askServers(watches: Watch[]): Promise<void> {
    this.#pause = Infinity;
    for (const server of new Set(watches.map((watch) => watch.server))) {
      const unanswered = new Set(watches.filter((watch) => watch.server === server));
      await this.#askOverIdle(server, unanswered).catch(ignore);
      await this.#askOverNew(unanswered).catch(ignore);
    }
    // If a server has reported a session as dead, ask again sooner than usual. A first report needs a second one to
    // confirm it. After a confirmed report the session is terminated, which may unblock other silent sessions that
    // were waiting for its locks.
    const hasBadAnswer = watches.some(({ silence }) => silence.suspectAt !== undefined);
    this.#pause = hasBadAnswer ? CONFIRMATION : PERIOD;
  }

  /**
   * Asks `server` about the silent sessions, using one of the pool's idle connections. The wait has a timeout,
   * because the idle connection may be cut off too.
   */
  async #askOverIdle(server: string, unanswered: Set<Watch>): Promise<void> {
    const asking = this.#useIdle(
      (idle) => idle.driverConnection.isIdentified === true && this.#watches.get(idle)?.server === server,
      (idle) => this.#ask(idle.driverConnection, unanswered).catch(ignore),
    );
    await raceDeadline({ timeout: PERIOD * this.#tickLength }, asking);
  }

  /**
   * Opens an extra connection, and uses it to ask the server about sessions whose statements have had no reply. This
   * happens only if at least one session has been silent for its `loginAfter` ticks. If the connect fails, the silent
   * sessions are left running, because the failure does not prove that they are dead.
   */
  async #askOverNew(unanswered: Set<Watch>): Promise<void> {
    const silent = [...unanswered].filter(({ isSilent }) => isSilent);
    const newest = silent.at(-1);
    if (!newest || this.#wasRefused || silent.every((watch) => watch.silence.ticks < watch.loginAfter))
      return;
    // Double the wait before the next extra login, because an account may be allowed only a few logins an hour.
    for (const watch of silent)
      watch.loginAfter = Math.max(watch.loginAfter, 2 * watch.silence.ticks + PERIOD);
    const { driver } = newest.session;
    // Connect by IP address: after a failover, the host's name may lead to another server.
    const request = { ...newest.request, address: newest.traffic.address, onLost: ignore };
    const deadline = { timeout: LOGIN_LIMIT * this.#tickLength, signal: this.#stopped.signal };
    await withDeadline(deadline, async (signal) => {
      const extra = await driver.connect({ ...request, signal }).catch((error: unknown) => {
        this.#wasRefused ||= driver.classify(error) === "refused";
        throw error;
      });
      const work = this.#ask(extra, unanswered).finally(() => extra.close());
      await raceDeadline({ signal }, work, () => extra.destroy());
    });
  }

  /**
   * Asks the server for the state of each silent session, and passes each answer to that session's `Watch`. Removes
   * a watch from `unanswered` unless its answer is "unknown".
   */
  async #ask(asker: DriverConnection, unanswered: Set<Watch>): Promise<void> {
    const asked = [...unanswered]
      .filter(({ isSilent }) => isSilent)
      .map((watch) => ({ watch, silence: watch.silence }));
    const views = await asker.inspect?.(asked.map(({ watch }) => watch.session.driverConnection));
    const ended: DriverConnection[] = [];
    for (const [index, { watch, silence }] of asked.entries()) {
      const view = views?.[index] ?? "unknown";
      if (view !== "unknown") unanswered.delete(watch);
      if (watch.hearServer(view, silence, this.#tickLength)) ended.push(watch.session.driverConnection);
    }
    for (const driverConnection of ended) await asker.terminate?.(driverConnection);
  }
}

/**
 * Whether the driver can look up this session's state on the server. If it cannot, the silence check relies on the
 * kernel's TCP statistics alone, and opens no extra connection for this session.
 */
function canAskAbout({ session: { driverConnection } }: Watch): boolean {
  return driverConnection.inspect !== undefined && driverConnection.isIdentified !== false;
}
