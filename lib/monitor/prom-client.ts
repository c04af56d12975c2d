import { DbPoolError } from "../errors";
import type { ConnectionPool } from "../connection/connection-pool";
import type { ConnectionPoolManager } from "../manager/connection-pool-manager";
import { requirePeer } from "../require-peer";
import type { Monitored } from "./monitored";
import { toMonitored } from "./monitored";
import type { Metric } from "./metrics";
import { METRICS, PREFIX, readPools, samplesOf } from "./metrics";

/** The part of prom-client's `Registry` that is used. */
interface Registry {
  registerMetric(metric: object): void;
  getSingleMetric(name: string): unknown;
  removeSingleMetric(name: string): void;
}

/**
 * Makes a metric value of Infinity (an unlimited pool size) serialize to JSON as the string "Infinity".
 *
 * In a cluster, each worker sends its metrics as JSON, and the primary process sums them. JSON normally turns
 * Infinity into null, so the sum would be 0. The string makes the sum non-numeric, and prom-client prints such a sum
 * as +Inf.
 */
function keepInfinity(sample: { value: number }): object {
  if (sample.value !== Infinity) return sample;
  return Object.defineProperty(sample, "toJSON", { value: () => ({ ...sample, value: "Infinity" }) });
}

/**
 * Creates an object that a prom-client registry accepts as a metric. prom-client's own metric classes do not fit: the
 * pool has already counted its durations into buckets, and prom-client's `Histogram` accepts only single values.
 */
function collector(monitored: Monitored, metric: Metric, name: string): object {
  const { type, help, aggregator = "sum" } = metric;
  return {
    name,
    type,
    help,
    // Read `this.name`, because an OpenMetrics registry renames the counters that are registered with it.
    get(this: { name: string }) {
      const values = samplesOf(metric, readPools(monitored)).map(({ suffix, labels, value }) => ({
        ...(suffix && { metricName: name + suffix }),
        labels,
        value,
      }));
      return Promise.resolve({ name: this.name, type, help, values: values.map(keepInfinity), aggregator });
    },
    reset: () => undefined,
  };
}

/**
 * Adds the metrics of a manager's pools, or of one pool, to a prom-client registry, by default the global
 * one. They are read at each scrape, so they add no cost to a borrow. Returns a function that removes them.
 *
 * @example
 * ```ts
 * const undo = registerPromClient(getInstance());
 * ```
 */
export function registerPromClient(
  source: ConnectionPoolManager | ConnectionPool,
  registry: Registry = (requirePeer("prom-client") as { register: Registry }).register,
  prefix: string = PREFIX,
): () => void {
  const monitored = toMonitored(source, "registerPromClient");
  if (!/^[a-z_]\w*$/i.test(prefix)) {
    throw new DbPoolError("CONFIG_INVALID", `${JSON.stringify(prefix)} cannot start the name of a metric`);
  }
  const collectors = new Map(
    METRICS.map((metric) => [prefix + metric.name, collector(monitored, metric, prefix + metric.name)]),
  );
  const taken = [...collectors.keys()].find((name) => registry.getSingleMetric(name));
  if (taken) {
    throw new DbPoolError("CONFIG_INVALID", `The registry has ${taken} already; pass another prefix`);
  }
  for (const each of collectors.values()) registry.registerMetric(each);
  return () => {
    for (const [name, each] of collectors) {
      if (registry.getSingleMetric(name) === each) registry.removeSingleMetric(name);
    }
  };
}
