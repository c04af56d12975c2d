import { ignore } from "../errors";
import { systemClock } from "../pool/clock";
import type { Engine } from "../pool/engine";
import type { Handle } from "./handle";
import type { Session } from "./session";

type SessionEngine = Engine<Session, Handle>;

/** A replica that is busy or silent gets half of a borrow's time, and this much at most. */
const LONGEST_WAIT = 5000;

function load({ stock, waiters, settings }: SessionEngine): number {
  return (stock.borrowed + waiters.size) / (settings.maxSize || Math.max(stock.live.size, 1));
}

/** Nobody borrows from an ailing replica, so this is how it is found well again. */
function probe(replica: SessionEngine): void {
  const { opener, waiters } = replica;
  if (!opener.failure?.wasInvalid) replica.probe();
  // Only a borrow runs the validator that refused it.
  else if (waiters.size === 0 && opener.retryAt <= systemClock.now()) {
    replica.acquire(0).then((handle) => handle.close(), ignore);
  }
}

/** Borrows from the least busy healthy replica, and from the primary when none serves. One deadline covers all. */
export async function borrowForReading(
  primary: SessionEngine,
  replicas: readonly SessionEngine[],
  timeout: number | undefined,
  signal: AbortSignal | undefined,
): Promise<Handle> {
  const deadline = systemClock.now() + (timeout ?? (primary.settings.connectionTimeout || Infinity));
  const timeLeft = (): number =>
    timeout !== undefined && timeout <= 0 ? timeout : Math.max(deadline - systemClock.now(), 1);

  for (const replica of replicas) if (replica.isAiling) probe(replica);
  const healthy = replicas
    .filter((replica) => !replica.isAiling)
    .sort((a, b) => load(a) - load(b) || a.stock.tally.requests - b.stock.tally.requests);

  for (const replica of healthy) {
    try {
      return await replica.acquire(Math.min(timeLeft() / 2, LONGEST_WAIT), signal, true);
    } catch {
      signal?.throwIfAborted();
    }
  }
  return primary.acquire(timeLeft(), signal);
}
