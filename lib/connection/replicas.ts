import { ignore } from "../errors";
import { systemClock } from "../clock";
import type { Engine } from "../pool/engine";

interface Borrowed {
  close(): unknown;
}

/** The longest wait for a single replica, in milliseconds. The wait is also capped at half of the remaining timeout. */
const LONGEST_WAIT = 5000;

/** Sorts replicas by load, least busy first. On a tie, the replica that has served fewer borrows comes first. */
function compareLoad(a: Engine<unknown, Borrowed>, b: Engine<unknown, Borrowed>): number {
  return loadOf(a) - loadOf(b) || a.borrows.served - b.borrows.served;
}

function loadOf(replica: Engine<unknown, Borrowed>): number {
  const { checkedOut, waiting, size, maxSize } = replica.counts();
  const capacity = maxSize || Math.max(size, 1);
  return (checkedOut + waiting) / capacity;
}

/**
 * Tests a failing replica in the background. Borrows skip a failing replica, so without this test the pool would
 * never notice that the replica has recovered.
 */
function probe(replica: Engine<unknown, Borrowed>): void {
  const failure = replica.connectFailure;
  if (!failure?.wasInvalid) return void replica.probe();
  // The replica failed because its validator rejected a connection. Only a borrow runs the validator again, so
  // borrow a connection and return it at once.
  if (replica.counts().waiting === 0 && failure.retryAt <= systemClock.now()) {
    replica.acquire(0).then((handle) => handle.close(), ignore);
  }
}

/**
 * Borrows from the least busy healthy replica, or from the primary if no replica can provide a connection. All
 * attempts share one timeout.
 */
export async function borrowForReading<H extends Borrowed>(
  primary: Engine<unknown, H>,
  replicas: readonly Engine<unknown, H>[],
  timeout: number | undefined,
  signal: AbortSignal | undefined,
): Promise<H> {
  const deadline = systemClock.now() + (timeout ?? (primary.settings.connectionTimeout || Infinity));
  const timeLeft = (): number =>
    timeout !== undefined && timeout <= 0 ? timeout : Math.max(deadline - systemClock.now(), 1);

  for (const replica of replicas) if (replica.isAiling) probe(replica);
  const healthy = replicas.filter((replica) => !replica.isAiling).sort(compareLoad);

  for (const replica of healthy) {
    try {
      return await replica.acquire(Math.min(timeLeft() / 2, LONGEST_WAIT), signal, true);
    } catch {
      signal?.throwIfAborted();
    }
  }
  return primary.acquire(timeLeft(), signal);
}
