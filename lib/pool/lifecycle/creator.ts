import { ignore, messageOf } from "../../errors";
import { ownContext } from "../../clock";
import type { EngineContext } from "../context";
import { Slot } from "../slot";
import { attempt, Latency, STALL_TIME, Tasks } from "./tasks";

/** A failed attempt to create an item, and the backoff that follows it. */
export interface ConnectFailure {
  readonly error: unknown;
  readonly description: string;
  /** Whether a retry would only fail the same way, as with a wrong password. */
  readonly isFinal: boolean;
  /** Whether the item was created, but then failed its first check. */
  readonly wasInvalid: boolean;
  /**
   * The pause before the next attempt, in milliseconds and before jitter. It doubles with each failure in a
   * row.
   */
  readonly backoff: number;
  /** When the attempt failed. */
  readonly at: number;
  /** When the next attempt may start. */
  readonly retryAt: number;
}

interface CreatorNeeds<T> {
  onCreated(slot: Slot<T>, isForBorrow: boolean): void;
  /**
   * Reports a failed attempt to create an item. `wasFinal` is true if the failure before this one was permanent,
   * such as a wrong password.
   */
  onFailure(failure: ConnectFailure, wasFinal: boolean): void;
}

/**
 * How many creates may run at once at first. Each success allows one more, up to `MAX_CONCURRENCY`. Starting
 * small avoids opening many connections for a burst that is over before they are ready.
 */
const FIRST_CONCURRENCY = 2;
const MAX_CONCURRENCY = 16;
/**
 * The pool waits at least this many milliseconds for a create before it treats the create as stalled and starts
 * another. Otherwise borrowers with very short timeouts would cause a flood of creates.
 */
const MIN_TIMEOUT = 100;
/** The pause after a failed create starts at this many milliseconds, and doubles up to `MAX_BACKOFF`. */
const FIRST_BACKOFF = 25;
const MAX_BACKOFF = 1000;
/**
 * The extra delay, in milliseconds, before a background retry after a permanent failure such as a wrong password. The
 * delay is long because some servers lock an account after repeated failed logins. The delay is skipped if a caller
 * is waiting for the new attempt.
 */
export const LONG_BACKOFF = 30_000;

/**
 * Creates the pool's items. This class tracks the running attempts and the last failure, and uses both to decide
 * when the next attempt may start. The `Sizer` decides how many items are needed.
 */
export class Creator<T> {
  readonly pending: Tasks;
  readonly latency = new Latency();
  /** The last failure, until an attempt succeeds. */
  failure: ConnectFailure | undefined = undefined;
  #concurrency = FIRST_CONCURRENCY;
  /**
   * Counts the flushes of the pool. A flush must also discard the items that are still being created. So if this
   * counter changes during a create, the new item is destroyed as soon as it is ready.
   */
  #generation = 0;
  /** The abort controllers of the running attempts that have not been cancelled, oldest first. */
  readonly #controllers = new Set<AbortController>();
  readonly #context: EngineContext<T>;
  readonly #needs: CreatorNeeds<T>;

  constructor(context: EngineContext<T>, needs: CreatorNeeds<T>) {
    this.#context = context;
    this.#needs = needs;
    this.pending = new Tasks(context.alarm);
  }

  /** Whether any attempt to create an item is still running after the time by which it should have finished. */
  get hasStalled(): boolean {
    return this.pending.size > this.pending.onTime;
  }

  /**
   * Whether the server has refused a login since `time`. The pool uses this to limit retries: borrowers who were
   * already waiting at the refusal get no further login attempt. A server may lock an account after a few failed
   * logins.
   */
  wasRefusedSince(time: number): boolean {
    return !!this.failure?.isFinal && this.failure.at > time && !this.#context.factory.isObjectPool;
  }

  /**
   * Returns the earliest time at which another attempt to create an item may start. Returns `Infinity` if too many
   * attempts are running, so that one must first finish or stall. `isAwaited` is true if a caller is waiting for
   * the new attempt.
   */
  nextStart(isAwaited: boolean): number {
    const { failure } = this;
    if (this.pending.onTime >= (failure ? 1 : this.#concurrency)) return Infinity;
    if (!failure) return 0;
    return failure.retryAt + (failure.isFinal && !isAwaited ? LONG_BACKOFF : 0);
  }

  /**
   * Starts one attempt to create an item. If the pool shares a `maxConnections` limit with other pools, the caller
   * must first reserve room for the item with `Budget.take`.
   */
  start(now: number, isForBorrow: boolean): void {
    ownContext.runInAsyncScope(this.#start, this, now, isForBorrow);
  }

  #start(now: number, isForBorrow: boolean): void {
    const { factory, clock, settings, budget, wake } = this.#context;
    const controller = new AbortController();
    const generation = this.#generation;
    this.#controllers.add(controller);
    // Call `create` in a microtask, so that user code cannot call back into the pool in the middle of
    // `Sizer.grow`.
    const creation = Promise.resolve().then(() => factory.create(controller.signal));
    this.pending.start(() => creation, now, {
      // After `softTimeout`, this attempt counts as stalled, and the pool may start another in parallel. For a
      // borrower who is about to time out, the pool may shorten `softTimeout` down to `minTimeout`. Once an attempt
      // has stalled, `minTimeout` is at least `STALL_TIME`, so an unresponsive server gets only about one attempt a
      // second.
      softTimeout: STALL_TIME,
      minTimeout: Math.max(this.hasStalled ? STALL_TIME : MIN_TIMEOUT, 2 * this.latency.recent(now)),
      timeout: (factory.createLimit?.() ?? settings.connectTimeout) || Infinity,
      onOverdue: () => (this.#concurrency = 1),
      onSuccess: (item) => {
        const slot = new Slot(item, clock.now(), clock.random());
        if (generation !== this.#generation) slot.evictReason = "flushed";
        this.#controllers.delete(controller);
        this.#concurrency = Math.min(this.#concurrency + 1, MAX_CONCURRENCY);
        this.latency.record(slot.createdAt - now, slot.createdAt);
        if (!this.failure?.wasInvalid) this.clearFailure();
        this.#needs.onCreated(slot, isForBorrow);
      },
      onFailure: (error) => {
        const wasWanted = this.#controllers.delete(controller);
        controller.abort(error);
        if (wasWanted && generation === this.#generation) this.recordFailure(error, false);
        budget?.giveBack();
        wake();
      },
      // Destroy an item that arrives after its attempt timed out. The pool has stopped counting the item, so
      // keeping it could exceed `maxSize`.
      onLate: (item) => void attempt(() => factory.destroy(item, "surplus")).catch(ignore),
    });
  }

  /**
   * Resets the number of creates that may run at once to its initial value. Called when the pool has all the items
   * it needs, so that the next burst of borrows again starts with only a few parallel creates.
   */
  resetConcurrency(): void {
    this.#concurrency = FIRST_CONCURRENCY;
  }

  /**
   * Aborts all attempts except the oldest `keep`. An aborted attempt counts towards the pool's size until it
   * ends.
   */
  cancel(keep = 0): void {
    for (const controller of [...this.#controllers].slice(keep)) {
      this.#controllers.delete(controller);
      controller.abort(new Error("the attempt was called off"));
    }
  }

  /**
   * Called when the pool is flushed. Forgets the last failure, and ensures that the items which are being created
   * right now are destroyed as soon as they are ready.
   */
  startOver(): void {
    this.#generation++;
    this.clearFailure();
  }

  /**
   * Records a failed attempt to create an item, and starts the backoff. `wasInvalid` means that the item was created
   * but failed its first health check. That case needs a backoff too: if a validator rejects every item, the pool
   * must not create items in a tight loop.
   */
  recordFailure(error: unknown, wasInvalid: boolean): void {
    const { factory, clock, log, counters, emit } = this.#context;
    const previous = this.failure;
    const isFinal = !wasInvalid && factory.isFinal(error);
    const connectSummary = isFinal ? "could not log in" : "could not connect";
    const createSummary = factory.isObjectPool ? "could not create an item" : connectSummary;
    const summary = wasInvalid ? "a new connection failed its check" : createSummary;
    const description = `${summary}: ${messageOf(error)}`;
    const backoff = previous ? Math.min(2 * previous.backoff, MAX_BACKOFF) : FIRST_BACKOFF;
    const at = clock.now();
    const retryAt = at + backoff * (1 - clock.random() / 2);
    this.failure = { error, description, isFinal, wasInvalid, backoff, at, retryAt };
    // Log only when the error changes, so that an outage writes one line and not one for each attempt.
    if (description !== previous?.description) log.error(description);
    counters.connectFailures++;
    emit("connectFailed", { error });
    this.#needs.onFailure(this.failure, !!previous?.isFinal);
  }

  clearFailure(): void {
    this.failure = undefined;
  }
}
