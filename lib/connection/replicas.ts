import { ignore } from "../errors";
import { systemClock } from "../clock";
import type { Engine } from "../pool/engine";

interface Loan {
  close(): unknown;
}

/** A replica that is busy or silent gets half of a borrow's time, and this much at most. */
const LONGEST_WAIT = 5000;

/** Below 0 when `a` is the less busy. Replicas with the same load take turns. */
function compareLoad(a: Engine<unknown, Loan>, b: Engine<unknown, Loan>): number {
  return loadOf(a) - loadOf(b) || a.borrows.served - b.borrows.served;
}

function loadOf(replica: Engine<unknown, Loan>): number {
  const { checkedOut, waiting, size, maxSize } = replica.counts();
  const capacity = maxSize || Math.max(size, 1);
  return (checkedOut + waiting) / capacity;
}

/** Nobody borrows from an ailing replica, so this is how it is found well again. */
function probe(replica: Engine<unknown, Loan>): void {
  const failure = replica.connectFailure;
  if (!failure?.wasInvalid) return void replica.probe();
  // Only a borrow runs the validator that refused it.
  if (replica.counts().waiting === 0 && failure.retryAt <= systemClock.now()) {
    replica.acquire(0).then((handle) => handle.close(), ignore);
  }
}

/** Borrows from the least busy healthy replica, and from the primary when none serves. One deadline covers all. */
export async function borrowForReading<H extends Loan>(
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
