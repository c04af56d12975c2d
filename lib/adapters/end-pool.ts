import type { ConnectionPool } from "../connection/connection-pool";
import { within } from "../deadline";

/**
 * Does the `end()` of a driver's pool: releases the pool, and lets the work that it has accepted finish.
 * Borrowers are cut off once none of them has used its connection for a whole `releaseTimeout`.
 */
export async function endPool(pool: ConnectionPool): Promise<void> {
  // A manager's pool has other users, so only the manager releases it.
  if (pool.isManaged) return;
  // A `releaseTimeout` that the user has set also applies to borrowers that are still working.
  if (pool.setup.options.releaseTimeout !== undefined) return pool.release();
  const { engine } = pool;
  const bytesWritten = (): string =>
    engine
      .borrowedItems()
      .map(({ driverConnection }) => driverConnection.traffic?.().bytesWritten)
      .join();
  const released = pool.release(-1);
  for (;;) {
    const before = bytesWritten();
    if (await within(engine.settings.releaseTimeout, released)) return;
    const { size, checkedOut, waiting } = engine.counts();
    const isConnecting = waiting > 0 && size > checkedOut;
    const isRunning = engine.borrowedItems().some(({ queue }) => queue.isBusy);
    if (!isConnecting && !isRunning && bytesWritten() === before) return pool.release(0);
  }
}
