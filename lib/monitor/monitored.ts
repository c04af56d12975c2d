import type { ConnectionPool } from "../connection/connection-pool";
import { DbPoolError } from "../errors";
import type { ConnectionPoolManager } from "../manager/connection-pool-manager";
import type { ReloadFailure } from "../manager/reload-failure";

/** The part of a manager that the monitor and the metrics read. */
export type Monitored = Pick<
  ConnectionPoolManager,
  "getName" | "getPools" | "hasPool" | "getPool" | "health"
> & { readonly reloadFailure?: ReloadFailure | undefined };

/**
 * Whether `source` is a manager, judged by its `getPools` method. `instanceof` is not used, because it returns
 * false for a manager that was created before a module reload.
 */
export function isManager(source: unknown): source is ConnectionPoolManager {
  return typeof (source as Partial<ConnectionPoolManager> | undefined)?.getPools === "function";
}

/**
 * Returns a manager unchanged, and wraps a single pool so that it looks like a manager with only that pool. Throws
 * for any other value, so that the mistake shows at set-up instead of when the metrics are first read.
 */
export function toMonitored(source: ConnectionPoolManager | ConnectionPool, caller: string): Monitored {
  if (isManager(source)) return source;
  if (typeof (source as Partial<ConnectionPool> | undefined)?.health !== "function") {
    const message = `${caller} takes a ConnectionPoolManager, as from getInstance(), or a ConnectionPool`;
    throw new DbPoolError("CONFIG_INVALID", message);
  }
  const name = source.getName();
  return {
    reloadFailure: undefined,
    getName: () => name,
    getPools: () => [source],
    hasPool: (wanted) => wanted === name,
    getPool: () => source,
    async health() {
      const health = await source.health();
      return { status: health.status, pools: { [name]: health } };
    },
  };
}
