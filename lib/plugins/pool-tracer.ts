import { resolve } from "node:path";
import { Log } from "../log/log";
import type { PoolEvent, PoolListener } from "../pool/events";
import { POOL_EVENTS } from "../pool/events";
import type { Pool } from "../pool/pool";

/**
 * Returns a pool's log. It uses `pool.constructor` instead of the imported `Pool`, because after a module
 * reload the pool may be an instance of a different copy of that class.
 */
function logOf(pool: Pool): Log {
  return (pool.constructor as typeof Pool).engineOf(pool).log;
}

// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging, @typescript-eslint/no-empty-object-type -- the constructor adds a method for each event
export interface PoolTracer extends PoolListener<Pool> {}

/**
 * A listener that logs each event of a pool, with the pool's counts.
 *
 * @example
 * ```ts
 * pool.addConnectionPoolListener(new PoolTracer({ file: "pool-trace.log" }));
 * ```
 */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export class PoolTracer {
  readonly #logfile: string | undefined;
  readonly #ignored: string[];
  readonly #logs = new WeakMap<Pool, Log>();

  /** Writes to `file`, which is resolved against `directory`. Without a file, writes to the pool's log. */
  constructor({ file, ...others }: { file?: string } = {}, directory = ".") {
    this.#ignored = Object.keys(others);
    this.#logfile = file && resolve(directory, file);
    for (const type of POOL_EVENTS) this[type] = (event) => this.#trace(event);
  }

  #trace({ type, pool, reason, size, checkedOut, freeCount, waiting }: PoolEvent<Pool>): void {
    for (const key of this.#ignored.splice(0)) logOf(pool).warn(`PoolTracer ignores its key ${key}`);
    const counts = `size=${size}, checkedOut=${checkedOut}, free=${freeCount}, waiting=${waiting}`;
    this.#logFor(pool).info(
      `${type}${reason ? ` (${reason})` : ""}: ${counts}, hitRate=${pool.getPoolHitRate().toFixed(2)}`,
    );
  }

  #logFor(pool: Pool): Log {
    if (!this.#logfile) return logOf(pool);
    const log = this.#logs.get(pool) ?? new Log(pool.getName(), { logfile: this.#logfile });
    this.#logs.set(pool, log);
    // A closed `Log` still works: it opens the file for each line, and closes the file again. Use that mode here,
    // because a listener is not notified when it is removed, and so has no later chance to close the file.
    log.close();
    return log;
  }
}
