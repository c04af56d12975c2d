import { subscribe, unsubscribe } from "node:diagnostics_channel";
import type { ConnectionPool, ConnectionPoolListener } from "../connection/connection-pool";
import { DbPoolError } from "../errors";
import type { ConnectionPoolManager } from "../manager/connection-pool-manager";
import { poolChannel } from "../manager/pool-set";
import type { PoolEvent } from "../pool/events";
import type { PoolStats } from "../pool/stats";
import { Histogram } from "../pool/stats";
import { requirePeer } from "../require-peer";
import type { Monitored } from "./monitored";
import { isManager, toMonitored } from "./monitored";
import { poolLabel } from "./metrics";
import type { Tracer } from "./spans";
import { addBorrowSpans, addStatementSpans, POOL_NAME } from "./spans";

type Attributes = Record<string, string>;
type Observer = (result: {
  observe(instrument: object, value: number, attributes: Attributes): void;
}) => void;

/** The part of OpenTelemetry's `MeterProvider` that is used. */
interface MeterProvider {
  getMeter(name: string): Meter;
}

interface Meter {
  createHistogram(name: string, options: object): { record(value: number, attributes: Attributes): void };
  createObservableCounter(name: string, options: object): object;
  createObservableUpDownCounter(name: string, options: object): object;
  addBatchObservableCallback(observer: Observer, instruments: object[]): void;
  removeBatchObservableCallback(observer: Observer, instruments: object[]): void;
}

/** The part of OpenTelemetry's `TracerProvider` that is used. */
interface TracerProvider {
  getTracer(name: string): Tracer;
}

/** The options of `registerOpenTelemetry`. */
export interface OpenTelemetryOptions {
  /** Adds a span for each borrow that had to wait. */
  borrowSpans?: boolean;
  /** Adds a span for each statement that the driver's own OpenTelemetry instrumentation misses, such as a stream. */
  statementSpans?: boolean;
  /** Where the metrics go. The default is the global provider, which must be set before this call. */
  meterProvider?: MeterProvider;
  /** Where the spans go. The default is the global provider. */
  tracerProvider?: TracerProvider;
}

const OPTIONS = ["borrowSpans", "statementSpans", "meterProvider", "tracerProvider"];
const PREFIX = "db.client.connection.";

interface Count {
  name: string;
  unit: string;
  description: string;
  state?: string;
  read(stats: PoolStats): number;
}

// prettier-ignore
const COUNTS: readonly Count[] = [
  { name: "count", unit: "{connection}", description: "Connections by state.", state: "idle", read: (s) => s.freeCount },
  { name: "count", unit: "{connection}", description: "Connections by state.", state: "used", read: (s) => s.checkedOut },
  { name: "idle.max", unit: "{connection}", description: "The most connections that are kept idle.", read: (s) => s.maxPool },
  { name: "idle.min", unit: "{connection}", description: "The connections that are kept open.", read: (s) => s.minPool },
  { name: "max", unit: "{connection}", description: "The most connections that may exist.", read: (s) => s.maxSize || Infinity },
  { name: "pending_requests", unit: "{request}", description: "Borrows that wait for a connection.", read: (s) => s.waiting },
];

/** Reports the pools' counts whenever OpenTelemetry collects metrics. Returns a function that stops the reporting. */
function observeCounts(meter: Meter, monitored: Monitored): () => void {
  const counts = COUNTS.map((count) => {
    const { name, unit, description } = count;
    const instrument = meter.createObservableUpDownCounter(PREFIX + name, { unit, description });
    return { ...count, instrument, reported: new Set<string>() };
  });
  const timeouts = meter.createObservableCounter(`${PREFIX}timeouts`, {
    unit: "{timeout}",
    description: "Borrows that ran out of time.",
  });
  const instruments = [timeouts, ...counts.map(({ instrument }) => instrument)];
  let isStopped = false;

  const observer: Observer = (result) => {
    const pools = isStopped ? [] : monitored.getPools().map((pool) => pool.getStats());
    for (const stats of pools)
      result.observe(timeouts, stats.timeouts, { [POOL_NAME]: poolLabel(stats.name) });
    for (const count of counts) {
      const state = count.state && { [`${PREFIX}state`]: count.state };
      const observe = (pool: string, value: number): void =>
        result.observe(count.instrument, value, { [POOL_NAME]: poolLabel(pool), ...state });
      const finite = pools.filter((stats) => count.read(stats) < Infinity);
      const names = new Set(finite.map(({ name }) => name));
      // Report 0 for a pool that is gone. The SDK would otherwise repeat the pool's last value for ever.
      for (const pool of count.reported) if (!names.has(pool)) observe(pool, 0);
      for (const stats of finite) observe(stats.name, count.read(stats));
      count.reported = names;
    }
    if (isStopped)
      void Promise.resolve().then(() => meter.removeBatchObservableCallback(observer, instruments));
  };
  meter.addBatchObservableCallback(observer, instruments);
  return () => (isStopped = true);
}

/**
 * Records three histograms: how long connections take to open, how long borrowers wait, and how long they hold a
 * connection. Returns a function that stops the recording.
 */
function recordTimes(meter: Meter, monitored: Monitored): () => void {
  // Specify the bucket boundaries, because the SDK's defaults suit milliseconds and these histograms use seconds.
  const advice = { explicitBucketBoundaries: new Histogram().snapshot().buckets.map(({ le }) => le / 1000) };
  const recorder = (name: string, description: string): ((event: PoolEvent<ConnectionPool>) => void) => {
    const histogram = meter.createHistogram(PREFIX + name, { unit: "s", description, advice });
    return ({ pool, duration = 0 }) =>
      histogram.record(duration / 1000, { [POOL_NAME]: poolLabel(pool.getName()) });
  };
  const followed = new Set<ConnectionPool>();
  const listener: ConnectionPoolListener = {
    connectionCreated: recorder("create_time", "Time to open a connection."),
    poolCheckOut: recorder("wait_time", "Time from asking for a connection to getting it."),
    poolCheckIn: recorder("use_time", "Time from a borrow to its return."),
    poolReleased: ({ pool }) => followed.delete(pool),
  };
  const follow = (message: unknown): void => {
    const pool = message as ConnectionPool;
    if (!monitored.hasPool(pool.getName()) || monitored.getPool(pool.getName()) !== pool) return;
    followed.add(pool);
    pool.addConnectionPoolListener(listener);
  };
  monitored.getPools().forEach(follow);
  subscribe(poolChannel.name, follow);
  return () => {
    unsubscribe(poolChannel.name, follow);
    for (const pool of followed) pool.removeConnectionPoolListener(listener);
  };
}

function globalApi(): { metrics: MeterProvider; trace: TracerProvider } {
  return requirePeer("@opentelemetry/api") as ReturnType<typeof globalApi>;
}

function readOptions(given: MeterProvider | OpenTelemetryOptions): OpenTelemetryOptions {
  const usage = `registerOpenTelemetry takes a MeterProvider or the options ${OPTIONS.join(", ")}`;
  if (Object(given) !== given) throw new DbPoolError("CONFIG_INVALID", usage);
  if ("getMeter" in given) return { meterProvider: given };
  const unknownKey = Object.keys(given).find((key) => !OPTIONS.includes(key));
  if (unknownKey) throw new DbPoolError("CONFIG_INVALID", `${usage}, not ${JSON.stringify(unknownKey)}`);
  return given;
}

/**
 * Reports OpenTelemetry's `db.client.connection.*` metrics for one pool, or for all pools of a manager, including
 * pools added later. Also creates spans if the options enable them. The second argument may be a `MeterProvider`
 * instead of options. Returns a function that stops the reporting.
 *
 * @example
 * ```ts
 * const undo = registerOpenTelemetry(getInstance(), { borrowSpans: true, statementSpans: true });
 * ```
 */
export function registerOpenTelemetry(
  source: ConnectionPoolManager | ConnectionPool,
  options: MeterProvider | OpenTelemetryOptions = {},
): () => void {
  const monitored = toMonitored(source, "registerOpenTelemetry");
  const { borrowSpans, statementSpans, meterProvider, tracerProvider } = readOptions(options);
  const meter = (meterProvider ?? globalApi().metrics).getMeter("dbpool");
  const tracer = (borrowSpans || statementSpans) && (tracerProvider ?? globalApi().trace).getTracer("dbpool");
  const stops = [observeCounts(meter, monitored), recordTimes(meter, monitored)];
  if (tracer && borrowSpans) stops.push(addBorrowSpans(tracer, monitored));
  if (tracer && statementSpans) stops.push(addStatementSpans(tracer, monitored));
  const stop = (): void => {
    for (const each of stops) each();
    if (isManager(source)) source.removeConnectionPoolManagerListener(listener);
    else source.removeConnectionPoolListener(listener);
  };
  const listener = { poolManagerReleased: stop, poolReleased: stop };
  if (isManager(source)) source.addConnectionPoolManagerListener(listener);
  else source.addConnectionPoolListener(listener);
  return stop;
}
