import { ConnectionPool } from "../connection/connection-pool";
import type { Setup } from "../connection/setup";
import { ignore } from "../errors";
import { Budget } from "../pool/budget";

/** A pool of one to try a setup with: it has no listeners, no log and no share in a budget. */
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
