import type { Host, Target } from "../drivers/driver";
import { systemClock } from "../clock";

/** A host that has not answered a connect for this long is tried last by the next. */
const SILENCE = 400;
/** How long a host that failed, or had the wrong role, is tried last. */
const MEMORY = 10_000;

interface History {
  host: Host;
  failedAt: number;
  /** Whether that failure took long. */
  wasSilent: boolean;
  /** How long a connect may go unanswered before the host counts as silent. */
  patience: number;
  /** When each unanswered connect began. */
  pending: number[];
}

/** The hosts of a URL, in the order in which to try them. */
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

  inOrder({ withSilent }: { withSilent: boolean }): Host[] {
    const now = systemClock.now();
    // A wrong role or a refusal costs a moment to find again, and silence costs `connectTimeout`.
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

  /** Runs an attempt on a host, and remembers how it went. */
  async attempt<R>(host: Host, work: () => Promise<R>): Promise<R> {
    const record = this.#records.find((candidate) => candidate.host === host) as History;
    const startedAt = systemClock.now();
    record.pending.push(startedAt);
    try {
      const result = await work();
      record.failedAt = -Infinity;
      // A distant primary is not silent. Passing it over would send writes to a standby.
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
