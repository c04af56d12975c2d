import type { Host, Target } from "../drivers/driver";
import { systemClock } from "../clock";

/**
 * A host is treated as unresponsive ("silent") once a connect has gone unanswered for this many milliseconds. A slow
 * host is allowed twice its last login time instead, if that is longer.
 */
const SILENCE = 400;
/**
 * After a host fails or turns out to have the wrong role, it is tried after the other hosts for this many
 * milliseconds.
 */
const MEMORY = 10_000;

/** What recent connects have shown about one host. */
interface History {
  host: Host;
  failedAt: number;
  /** Whether the last failure came only after a long wait, rather than as a quick refusal. */
  wasSilent: boolean;
  /** How long a connect may go unanswered before the host counts as silent. */
  patience: number;
  /** The start times of the connects that are still running, oldest first. */
  pending: number[];
}

/**
 * Orders the hosts of a URL for each new connection. It remembers which hosts failed or were silent recently.
 */
export class HostList {
  readonly #records: History[];
  readonly #isBalanced: boolean;

  constructor({ hosts, ownFailover, loadBalance = false }: Target) {
    this.#records = hosts
      .slice(0, ownFailover ? 1 : undefined)
      .map((host) => ({ host, failedAt: -Infinity, wasSilent: false, patience: SILENCE, pending: [] }));
    this.#isBalanced = loadBalance;
  }

  get size(): number {
    return this.#records.length;
  }

  /**
   * Returns the hosts in the order to try them: healthy hosts first, then hosts that recently failed. Hosts that are
   * not answering come last, and are left out unless `withSilent` is true.
   */
  inOrder({ withSilent }: { withSilent: boolean }): Host[] {
    const now = systemClock.now();
    // Silent hosts go last. Retrying a host that refused is quick, but a silent one can cost a whole
    // `connectTimeout`.
    const hasFailed = ({ failedAt }: History): boolean => now - failedAt <= MEMORY;
    const isSilent = (record: History): boolean =>
      now - (record.pending[0] ?? now) > record.patience || (hasFailed(record) && record.wasSilent);
    const penalty = (record: History): number => (isSilent(record) ? 2 : hasFailed(record) ? 1 : 0);
    return this.#records
      .filter((record) => withSilent || !isSilent(record))
      .map((record) => ({
        host: record.host,
        rank: penalty(record) + (this.#isBalanced ? Math.random() : 0),
      }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ host }) => host);
  }

  /** Runs one connect to the host, and records the outcome for `inOrder`. */
  async attempt<R>(host: Host, work: () => Promise<R>): Promise<R> {
    const record = this.#records.find((candidate) => candidate.host === host) as History;
    const startedAt = systemClock.now();
    record.pending.push(startedAt);
    try {
      const result = await work();
      record.failedAt = -Infinity;
      // Allow a slow host twice its last login time. Otherwise a distant primary would count as silent, and
      // new connections would go to a standby that refuses writes.
      record.patience = Math.max(SILENCE, 2 * (systemClock.now() - startedAt));
      return result;
    } catch (error) {
      record.failedAt = systemClock.now();
      record.wasSilent = record.failedAt - startedAt > record.patience;
      throw error;
    } finally {
      record.pending.splice(record.pending.indexOf(startedAt), 1);
    }
  }
}
