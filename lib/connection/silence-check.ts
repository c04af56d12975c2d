import type { Socket } from "node:net";
import type { ConnectRequest, DriverConnection, ServerView, Traffic } from "../drivers/driver";
import { hasCode, ignore } from "../errors";
import { Alarm, systemClock } from "../clock";
import type { PhysicalConnection } from "../session/physical-connection";

// Time is counted in ticks of one timer, so a pause of this process counts as a single tick.

/** Ticks in one `silenceCheck`. */
const PERIOD = 4;
/** Ticks before a bad answer is asked for again. A reply that was on its way arrives meanwhile. */
const CONFIRMATION = 2;
/**
 * Ticks that each connect waits for the host's first byte, three periods in all. The long one is for a
 * slow host, and the last ones for a host that has come back meanwhile.
 */
const CONNECT_LIMITS = [2, 7, 2, 1];
/** Ticks for a login and its question, once the host has answered. */
const QUESTION_LIMIT = 3 * PERIOD;
/** Bytes a millisecond. Neither end shows a request that is still on its way, so it gets the time for this rate. */
const SLOWEST_UPLOAD = 1;

/** A refused connect is not among them: a host that refuses is there. */
const NO_ANSWER = ["ETIMEDOUT", "EHOSTUNREACH", "EHOSTDOWN", "ENETUNREACH", "ENETDOWN"];

const PROOFS: Partial<Record<ServerView, string>> = {
  gone: "the server no longer has its session",
  reading: "the server says that its session is idle",
  writing: "the server cannot deliver its reply",
};

interface Watch {
  readonly connection: PhysicalConnection;
  readonly request: ConnectRequest;
  traffic: Traffic;
  /** The ticks at which a byte was last seen to have come in, and at which its silence began. */
  heardAt: number;
  silentSince: number;
  /** Whether its own server's last answer in this silence was a bad one. */
  isSuspect: boolean;
}

/** Ends the connections of one pool whose statements wait for an answer that cannot come. */
export class SilenceCheck {
  readonly #watches = new Map<PhysicalConnection, Watch>();
  readonly #alarm = new Alarm(systemClock, () => this.#tick());
  #tickLength = 0;
  #now = 0;
  /** `Infinity` while a round of questions is under way. */
  #nextRound = 0;
  /** The one extra connection. */
  #attempt: { controller: AbortController; deadline(): number } | undefined = undefined;

  /** 0 turns it off. */
  configure(silenceCheck: number): void {
    if (silenceCheck / PERIOD === this.#tickLength) return;
    this.#tickLength = silenceCheck / PERIOD;
    // Ticks of the old length prove nothing.
    for (const watch of this.#watches.values()) this.#breakSilence(watch);
    this.#attempt?.controller.abort();
    this.#schedule();
  }

  watch(connection: PhysicalConnection, request: ConnectRequest): void {
    const traffic = connection.driverConnection.traffic?.();
    if (!traffic) return;
    const times = { heardAt: this.#now, silentSince: this.#now };
    this.#watches.set(connection, { connection, request, traffic, ...times, isSuspect: false });
    this.#schedule();
  }

  forget(connection: PhysicalConnection): void {
    this.#watches.delete(connection);
  }

  stop(): void {
    this.configure(0);
    this.#alarm.stop();
  }

  #schedule(): void {
    const isNeeded = this.#watches.size > 0 || this.#attempt !== undefined;
    if (isNeeded && this.#tickLength > 0) this.#alarm.ringBy(systemClock.now() + this.#tickLength);
  }

  #tick(): void {
    if (this.#tickLength === 0) return;
    this.#now++;
    this.#schedule();
    const watches = [...this.#watches.values()];
    for (const watch of watches) this.#sample(watch);
    if (this.#attempt && this.#now >= this.#attempt.deadline()) this.#attempt.controller.abort();
    if (this.#now >= this.#nextRound && watches.some((watch) => this.#isSilent(watch))) void this.#runRound();
  }

  #sample(watch: Watch): void {
    const before = watch.traffic;
    const traffic = (watch.traffic = watch.connection.driverConnection.traffic?.() ?? before);
    const hasHeard = traffic.bytesRead !== before.bytesRead;
    if (hasHeard) watch.heardAt = this.#now;
    const wasWaiting = before.bytesUnanswered > 0 && traffic.bytesUnanswered > 0;
    if (hasHeard || traffic.bytesWritten !== before.bytesWritten || !wasWaiting) this.#breakSilence(watch);
  }

  #breakSilence(watch: Watch): void {
    watch.silentSince = this.#now;
    watch.isSuspect = false;
  }

  #isSilent({ connection, silentSince }: Watch): boolean {
    return !connection.death && this.#tickLength > 0 && this.#now - silentSince >= PERIOD;
  }

  /** Whether it has had no byte either way from before that tick until this moment, and for long enough. */
  #wasSilentAt(tick: number, watch: Watch): boolean {
    this.#sample(watch);
    return this.#isSilent(watch) && watch.silentSince < tick;
  }

  /** Asks each server in turn. */
  async #runRound(): Promise<void> {
    this.#nextRound = Infinity;
    const all = [...this.#watches.values()];
    let hasBadNews = false;
    for (const server of new Set(all.map(serverOf))) {
      const silent = all.filter((watch) => serverOf(watch) === server && this.#isSilent(watch));
      if (silent.length > 0) await this.#check(server, silent);
      // One that has just been ended may have held the lock that another waits for.
      hasBadNews ||= silent.some(({ isSuspect }) => isSuspect);
    }
    this.#nextRound = this.#now + (hasBadNews ? CONFIRMATION : PERIOD);
  }

  async #check(server: string, silent: Watch[]): Promise<void> {
    const start = this.#now;
    const stillSilent = (): Watch[] => silent.filter((watch) => this.#wasSilentAt(start, watch));
    for (const limit of CONNECT_LIMITS) {
      const newest = stillSilent().at(-1);
      if (!newest) return;
      const isUnreachable = await this.#visit(newest, limit, (extra) => this.#ask(extra, stillSilent()));
      if (!isUnreachable) return;
    }
    const all = [...this.#watches.values()];
    if (all.some((watch) => serverOf(watch) === server && watch.heardAt > start)) return;
    for (const watch of stillSilent()) end(watch, "its host answers no connect");
  }

  /** Runs `work` on an extra connection. Resolves with whether the host gave no sign of life for `limit` ticks. */
  async #visit(
    { connection, request, traffic }: Watch,
    limit: number,
    work: (extra: DriverConnection) => Promise<void>,
  ): Promise<boolean> {
    const controller = new AbortController();
    const { signal } = controller;
    const timeUp = new Promise((resolve) => signal.addEventListener("abort", resolve));
    let start = this.#now;
    let first: Socket | undefined;
    const onSocket = (socket: Socket): void => {
      if (!first) start = this.#now;
      first ??= socket;
    };
    const isUnanswered = (): boolean => first?.bytesRead === 0;
    this.#attempt = { controller, deadline: () => start + (isUnanswered() ? limit : QUESTION_LIMIT) };
    try {
      const { address } = traffic;
      const extra = await connection.driver.connect({
        ...request,
        address,
        signal,
        onSocket,
        onLost: ignore,
      });
      void timeUp.then(() => extra.destroy());
      await work(extra).catch(ignore);
      await extra.close();
      return false;
    } catch (error) {
      if (!isUnanswered() || !(signal.aborted || NO_ANSWER.some((code) => hasCode(error, code))))
        return false;
      await timeUp;
      return true;
    } finally {
      this.#attempt = undefined;
      controller.abort();
    }
  }

  async #ask(extra: DriverConnection, silent: Watch[]): Promise<void> {
    const askedAt = this.#now;
    const views = await extra.inspect?.(silent.map(({ connection }) => connection.driverConnection));
    const ended: DriverConnection[] = [];
    for (const [index, watch] of silent.entries()) {
      const view = views?.[index] ?? "unknown";
      if (view === "unknown" || !this.#wasSilentAt(askedAt, watch)) continue;
      const proof = this.#proofIn(view, watch);
      if (proof && watch.isSuspect) {
        end(watch, proof);
        ended.push(watch.connection.driverConnection);
      }
      watch.isSuspect = proof !== undefined;
    }
    for (const driverConnection of ended) await extra.terminate?.(driverConnection);
  }

  #proofIn(view: ServerView, { silentSince, traffic }: Watch): string | undefined {
    const silence = (this.#now - silentSince) * this.#tickLength;
    const mayBeUploading = view === "reading" && silence * SLOWEST_UPLOAD < traffic.bytesUnanswered;
    return mayBeUploading ? undefined : PROOFS[view];
  }
}

function serverOf({ request: { host }, traffic }: Watch): string {
  return `${traffic.address ?? host.host} ${host.port}`;
}

function end({ connection }: Watch, reason: string): void {
  const message = `the network went silent under a statement, and ${reason} (silenceCheck)`;
  // A cursor's reader hears from the driver, not from the pool.
  connection.driverConnection.destroy(connection.error("CONNECTION_CLOSED", message));
  connection.lose(new Error(message));
}
