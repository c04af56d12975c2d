import { ConnectionPool } from "../connection/connection-pool";
import type { Setup } from "../connection/setup";
import { ignore } from "../errors";
import { Budget } from "../pool/budget";

/**
 * Creates a temporary pool of one connection for a test login, for example before a reload applies new settings. The
 * pool has no listeners and no log, and does not count against `maxConnections`.
 */
export function trialPool(name: string, setup: Setup): ConnectionPool {
  const settings = { ...setup.settings, minPool: 0, init: 0, maxSize: 1, logfile: undefined };
  if (setup.validator) settings.validationInterval = 0;
  const pool = new ConnectionPool(
    { name },
    { setup: { ...setup, settings, listeners: [] }, budget: new Budget() },
  );
  pool.setLog({ debug: ignore, info: ignore, warn: ignore, error: ignore });
  return pool;
}
