import type { Log } from "../log/log";
import type { EngineSettings } from "../settings";
import type { Budget } from "./budget";
import type { Alarm, Clock } from "../clock";
import type { PoolEventDetails, PoolEventType } from "./events";
import type { Counters, DestroyReason } from "./stats";

/** How the pooled items are made, checked and ended. */
export interface Factory<T> {
  create(signal: AbortSignal): T | PromiseLike<T>;
  /** The time that `create` gets, where it is not `connectTimeout`. */
  createLimit?(): number;
  /** Whether this failure of `create` will happen again as it is. */
  isFinal(error: unknown): boolean;
  /** Set when the items are not connections, so that a failure of `create` is not a refused login. */
  readonly isObjectPool?: boolean;
  validate(item: T): boolean | PromiseLike<boolean>;
  destroy(item: T, reason: DestroyReason): unknown;
  /** A destroyed item has stopped counting in the pool's size. Must not throw. */
  onRemoved?(item: T): void;
  /** Runs before a release destroys anything. Must not throw or call the pool. */
  beforeRelease?(): void;
  /** Runs when a release has destroyed the last item. Must not reject. */
  afterRelease?(): Promise<void> | void;
}

/** What an engine is made with. */
export interface EngineOptions<T> {
  readonly name: string;
  /** The pool that events name. */
  readonly source: object;
  readonly factory: Factory<T>;
  readonly log: Log;
  readonly clock: Clock;
  readonly budget?: Budget;
  settings: EngineSettings;
}

/** The values that the parts of one engine have in common. */
export interface PoolContext<T> extends EngineOptions<T> {
  readonly alarm: Alarm;
  readonly counters: Counters;
  readonly events: { hears(type: PoolEventType): boolean };
  readonly emit: (type: PoolEventType, details?: PoolEventDetails) => void;
  /** Something has changed that may serve a waiter, or let an item be opened. */
  readonly wake: () => void;
  isSuspended: boolean;
  isReleased: boolean;
}
