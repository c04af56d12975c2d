import type { ConnectionPool } from "../connection/connection-pool";
import { within } from "../deadline";

/**
 * Implements an adapter's `end()`. Shuts the pool down, and waits for the current borrowers as long as any of them is
 * active. Once all borrowers have been inactive for `releaseTimeout`, their connections are closed by force.
 */
export async function endPool(pool: ConnectionPool): Promise<void> {
  // A pool that belongs to a manager may be used by other code too, so only the manager may shut it down.
  if (pool.isManaged) return;
  // If the user has set `releaseTimeout` explicitly, it is a hard limit, even for borrowers that are still working.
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
