import { DbPoolError } from "../errors";
import type { ConnectionPoolManager } from "../manager/connection-pool-manager";
import { requirePeer } from "../require-peer";
import { assertManager } from "./assert-manager";
import type { Metric } from "./metrics";
import { METRICS, PREFIX, readPools, samplesOf } from "./metrics";

/** The part of prom-client's `Registry` that is used. */
interface Registry {
  registerMetric(metric: object): void;
  getSingleMetric(name: string): unknown;
  removeSingleMetric(name: string): void;
}

/**
 * Makes an object that a prom-client registry accepts as a metric. prom-client's own classes are not used,
 * because its histogram cannot report counts that are kept elsewhere.
 */
function collector(manager: ConnectionPoolManager, metric: Metric, name: string): object {
  const { type, help } = metric;
  return {
    name,
    type,
    help,
    // Read `this.name`, because an OpenMetrics registry renames the counters that are registered with it.
    get(this: { name: string }) {
      const values = samplesOf(metric, readPools(manager)).map(({ suffix, labels, value }) => ({
        ...(suffix && { metricName: name + suffix }),
        labels,
        value,
      }));
      return Promise.resolve({ name: this.name, type, help, values, aggregator: "sum" });
    },
    reset: () => undefined,
  };
}

/**
 * Adds the metrics of `/metrics` to a prom-client registry, by default the global one. They are read at each
 * scrape, so borrows cost no more. Returns the function that removes them.
 */
export function registerPromClient(
  manager: ConnectionPoolManager,
  registry: Registry = (requirePeer("prom-client") as { register: Registry }).register,
  prefix: string = PREFIX,
): () => void {
  assertManager(manager, "registerPromClient");
  if (!/^[a-z_]\w*$/i.test(prefix)) {
    throw new DbPoolError("CONFIG_INVALID", `${JSON.stringify(prefix)} cannot start the name of a metric`);
  }
  const collectors = new Map(
    METRICS.map((metric) => [prefix + metric.name, collector(manager, metric, prefix + metric.name)]),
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
