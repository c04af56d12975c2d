import type { ConnectionPoolStats } from "../connection/connection-pool";
import type { Monitored } from "./monitored";
import { oneLine } from "../one-line";
import type { HistogramSnapshot } from "../pool/stats";

export const PREFIX = "dbpool_";

interface Sample {
  /** Text to append to the metric's name, such as `_bucket`. */
  suffix?: string;
  labels?: Record<string, string>;
  value: number;
}

type Reading = ConnectionPoolStats & { hasReloadFailed: boolean };

export interface Metric {
  name: string;
  type: "gauge" | "counter" | "histogram";
  help: string;
  /** How prom-client combines the values of a cluster's workers. The default is their sum. */
  aggregator?: "max";
  read(stats: Reading): number | Sample[];
}

function by(label: string, values: Record<string, number>): Sample[] {
  return Object.entries(values).map(([name, value]) => ({ labels: { [label]: name }, value }));
}

function inSeconds({ buckets, count, sum }: HistogramSnapshot): Sample[] {
  return [
    ...buckets.map(({ le, count }) => ({ suffix: "_bucket", labels: { le: `${le / 1000}` }, value: count })),
    { suffix: "_bucket", labels: { le: "+Inf" }, value: count },
    { suffix: "_sum", value: sum / 1000 },
    { suffix: "_count", value: count },
  ];
}

/** The metrics that `/metrics` and a prom-client registry show. */
// prettier-ignore
export const METRICS: readonly Metric[] = [
  { name: "connections", type: "gauge", help: "Connections that are used or idle.", read: (s) => by("state", { used: s.checkedOut, idle: s.freeCount }) },
  { name: "connections_max", type: "gauge", help: "The most connections that may exist.", read: (s) => s.maxSize || Infinity },
  { name: "connections_idle_max", type: "gauge", help: "The most connections that are kept idle.", read: (s) => s.maxPool },
  { name: "connections_min", type: "gauge", help: "The connections that are kept open.", read: (s) => s.minPool },
  { name: "waiting", type: "gauge", help: "Borrows that wait for a connection.", read: (s) => s.waiting },
  { name: "oldest_borrow_seconds", type: "gauge", aggregator: "max", help: "How long the oldest holder has had its connection.", read: (s) => (s.holders[0]?.age ?? 0) / 1000 },
  { name: "reload_failed", type: "gauge", aggregator: "max", help: "1 while the last reload of the settings has failed.", read: (s) => Number(s.hasReloadFailed) },
  { name: "borrows_total", type: "counter", help: "Borrows served.", read: (s) => s.requests },
  { name: "borrow_hits_total", type: "counter", help: "Borrows that needed no new connection.", read: (s) => s.hits },
  { name: "timeouts_total", type: "counter", help: "Borrows that ran out of time.", read: (s) => s.timeouts },
  { name: "connections_created_total", type: "counter", help: "Connections opened.", read: (s) => s.created },
  { name: "connections_destroyed_total", type: "counter", help: "Connections closed, by reason.", read: (s) => by("reason", s.destroyed) },
  { name: "connect_failures_total", type: "counter", help: "Attempts to connect that failed.", read: (s) => s.connectFailures },
  { name: "statement_cache_hits_total", type: "counter", help: "Statements that were found prepared.", read: (s) => s.statementCache.hits },
  { name: "statement_cache_misses_total", type: "counter", help: "Statements that had to be prepared.", read: (s) => s.statementCache.misses },
  { name: "wait_seconds", type: "histogram", help: "Time from asking for a connection to getting it.", read: (s) => inSeconds(s.waitTime) },
  { name: "use_seconds", type: "histogram", help: "Time from a borrow to its return.", read: (s) => inSeconds(s.useTime) },
  { name: "connect_seconds", type: "histogram", help: "Time to open a connection.", read: (s) => inSeconds(s.connectTime) },
];

export function readPools(monitored: Monitored): Reading[] {
  const hasReloadFailed = monitored.reloadFailure !== undefined;
  return monitored.getPools().map((pool) => ({ ...pool.getStats(), hasReloadFailed }));
}

/**
 * Converts a pool's name to a metric label by escaping its control characters. Line feeds are left alone, because
 * Prometheus's text format has its own escape for them.
 */
export function poolLabel(name: string): string {
  return name.replace(/[^\n]+/g, oneLine);
}

/** Returns one metric's samples for all pools. Each sample gets a `pool` label with the name of its pool. */
export function samplesOf(metric: Metric, pools: Reading[]): Required<Sample>[] {
  return pools.flatMap((stats) => {
    const found = metric.read(stats);
    const samples: Sample[] = typeof found === "number" ? [{ value: found }] : found;
    const pool = poolLabel(stats.name);
    return samples.map(({ suffix = "", labels, value }) => ({
      suffix,
      labels: { pool, ...labels },
      value,
    }));
  });
}

/** Writes all metrics in Prometheus's text format, version 0.0.4. */
export function formatMetrics(pools: Reading[]): string {
  const lines = METRICS.flatMap((metric) => {
    const name = PREFIX + metric.name;
    const samples = samplesOf(metric, pools).map(({ suffix, labels, value }) => {
      const pairs = Object.entries(labels).map(
        ([label, text]) => `${label}="${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`,
      );
      return `${name}${suffix}{${pairs.join()}} ${value === Infinity ? "+Inf" : value}`;
    });
    return [`# HELP ${name} ${metric.help}`, `# TYPE ${name} ${metric.type}`, ...samples];
  });
  return `${lines.join("\n")}\n`;
}
