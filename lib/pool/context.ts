import type { Log } from "../log/log";
import type { EngineSettings } from "../settings";
import type { Budget } from "./budget";
import type { Alarm, Clock } from "../clock";
import type { PoolEventDetails, PoolEventType } from "./events";
import type { Counters, DestroyReason } from "./stats";

/** Creates, checks and destroys the pooled items. The engine knows nothing else about them. */
export interface Factory<T> {
  /** Creates an item. The signal aborts when the pool no longer wants the item. */
  create(signal: AbortSignal): T | PromiseLike<T>;
  /** The time limit for `create`, in milliseconds. Without this method, the limit is `connectTimeout`. */
  createLimit?(): number;
  /** Whether `error` is permanent, so that retrying `create` would fail the same way, as with a wrong password. */
  isFinal(error: unknown): boolean;
  /**
   * True if the items are arbitrary objects rather than connections. The engine then does not treat a failure of
   * `create` as a refused login.
   */
  readonly isObjectPool?: boolean;
  /** Whether the item still works. A throw or a rejection counts as false. */
  validate(item: T): boolean | PromiseLike<boolean>;
  /** Closes the item. The engine waits for a returned promise, for `validationTimeout` at most. */
  destroy(item: T, reason: DestroyReason): unknown;
  /** Called when a destroyed item no longer counts towards the pool's size. Must not throw. */
  onRemoved?(item: T): void;
  /** Called when the pool's release starts, before any item is destroyed. Must not throw or call the pool. */
  beforeRelease?(): void;
  /** Called when the pool's release has destroyed the last item. Must not reject. */
  afterRelease?(): Promise<void> | void;
}

/** The arguments of the `Engine` constructor. */
export interface EngineOptions<T> {
  readonly name: string;
  /** The public pool object, which listeners get as `event.pool`. */
  readonly source: object;
  readonly factory: Factory<T>;
  readonly log: Log;
  readonly clock: Clock;
  /** The limit on items that this pool shares with the other pools of its manager. */
  readonly budget?: Budget;
  settings: EngineSettings;
}

/** The services and flags that all parts of one engine share. */
export interface EngineContext<T> extends EngineOptions<T> {
  readonly alarm: Alarm;
  readonly counters: Counters;
  readonly events: { hears(type: PoolEventType): boolean };
  readonly emit: (type: PoolEventType, details?: PoolEventDetails) => void;
  /**
   * Makes the pool try again to serve waiting borrowers and to create items. Call it after any change that may
   * unblock the pool, for example after an item was destroyed.
   */
  readonly wake: () => void;
  isSuspended: boolean;
  isReleased: boolean;
}
