/** Why the pool destroyed a connection or another item. */
export type DestroyReason =
  /** More than `maxPool` items were idle, or more than `maxSize` existed. */
  | "surplus"
  | "idleTimeout"
  | "maxLifetime"
  | "maxUses"
  /** The item failed a check. */
  | "invalid"
  /** The item died, or stopped answering. */
  | "lost"
  /** The borrower left the item in a state that the pool could not reset, so it was unsafe to reuse. */
  | "dirty"
  | "flushed"
  /** The item was closed so that another pool could open one without exceeding the shared `maxConnections`. */
  | "budget"
  /** The item was still borrowed when `removeAbandonedTimeout` passed, or when the pool was forced to shut down. */
  | "abandoned"
  | "released";

/** A summary of all durations of one kind since the pool was created. Durations are in milliseconds. */
export interface HistogramSnapshot {
  /** How many durations were recorded. */
  count: number;
  /** The total of all durations. */
  sum: number;
  /** The longest duration. */
  max: number;
  /**
   * Cumulative buckets, in ascending order. Durations above the last bound appear only in the overall
   * `count`.
   */
  buckets: {
    /** The bucket's upper bound. */
    le: number;
    /** How many durations were `le` or less. */
    count: number;
  }[];
}

/** Describes a connection or other item that is currently borrowed. */
export interface Holder {
  /** Milliseconds since the borrow. */
  age: number;
  /** The stack trace of the borrow. Present only when leak detection is on. */
  stack?: string;
}

/** A pool's current counts and size limits. */
export interface PoolCounts {
  /** The number of connections, including those being opened or closed. */
  size: number;
  /** The number of borrowed connections. */
  checkedOut: number;
  /** The number of idle connections. */
  freeCount: number;
  /** The number of borrowers who are waiting for a connection. */
  waiting: number;
  /** The number of connections that the pool keeps open even when they are unused. */
  minPool: number;
  /** The largest number of idle connections that the pool keeps. */
  maxPool: number;
  /** The largest number of connections in all. 0 means no limit. */
  maxSize: number;
}

/** What `pool.getStats()` returns: the current counts, and totals since the pool was created. */
export interface PoolStats extends PoolCounts {
  /** The pool's name. */
  name: string;
  /** Whether the pool is suspended. */
  suspended: boolean;
  /** The number of borrows that were served. */
  requests: number;
  /** The number of borrows that were served without opening a new connection. */
  hits: number;
  /** The number of borrows that timed out. */
  timeouts: number;
  /** The number of connections that were opened. */
  created: number;
  /** The number of attempts to open a connection that failed. */
  connectFailures: number;
  /** The number of connections that were closed, for each reason. */
  destroyed: Partial<Record<DestroyReason, number>>;
  /** How long borrowers waited for a connection. */
  waitTime: HistogramSnapshot;
  /** How long borrowers held their connections. */
  useTime: HistogramSnapshot;
  /** How long connections took to open. */
  connectTime: HistogramSnapshot;
  /** The three oldest borrows that have not been returned, oldest first. */
  holders: Holder[];
}

/**
 * The upper bound of the first histogram bucket, in milliseconds. `BOUNDS` lists the bounds of all buckets.
 */
const LOWEST_BOUND = 0.1;
// prettier-ignore
const BOUNDS = [LOWEST_BOUND, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

function bucketOf(time: number): number {
  let index = 0;
  while (index < BOUNDS.length && time > (BOUNDS[index] as number)) index++;
  return index;
}

/** @internal Counts durations in fixed buckets, so that its memory use is constant. */
export class Histogram {
  #sum = 0;
  #max = 0;
  readonly #counts = new Float64Array(BOUNDS.length + 1);

  record(time: number): void {
    (this.#counts[time <= LOWEST_BOUND ? 0 : bucketOf(time)] as number)++;
    this.#sum += time;
    if (time > this.#max) this.#max = time;
  }

  snapshot(): HistogramSnapshot {
    let count = 0;
    const buckets = BOUNDS.map((le, index) => ({ le, count: (count += this.#counts[index] as number) }));
    return {
      count: count + (this.#counts[BOUNDS.length] as number),
      sum: this.#sum,
      max: this.#max,
      buckets,
    };
  }
}

/** @internal The running totals behind `PoolStats`. */
export class Counters {
  requests = 0;
  misses = 0;
  timeouts = 0;
  created = 0;
  connectFailures = 0;
  readonly destroyed: PoolStats["destroyed"] = {};
  readonly waitTime = new Histogram();
  readonly useTime = new Histogram();
  readonly connectTime = new Histogram();

  snapshot(): Omit<PoolStats, keyof PoolCounts | "name" | "suspended" | "holders"> {
    const { requests, timeouts, created, connectFailures } = this;
    return {
      requests,
      hits: requests - this.misses,
      timeouts,
      created,
      connectFailures,
      destroyed: { ...this.destroyed },
      waitTime: this.waitTime.snapshot(),
      useTime: this.useTime.snapshot(),
      connectTime: this.connectTime.snapshot(),
    };
  }
}
