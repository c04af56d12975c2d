import { ignore, messageOf } from "../errors";
import { ownContext } from "../clock";
import type { PoolContext } from "./context";
import { Slot } from "./slot";
import { attempt, Latency, STALL_TIME, Tasks } from "./tasks";

export interface ConnectFailure {
  readonly error: unknown;
  readonly description: string;
  /** It will happen again as it is, as a wrong password does. */
  readonly isFinal: boolean;
  /** The item was made, and failed its first check. */
  readonly wasInvalid: boolean;
  /** Doubles with each failure in a row. */
  readonly backoff: number;
  /** When the attempt failed. */
  readonly at: number;
  /** When the backoff ends. */
  readonly retryAt: number;
}

interface CreatorNeeds<T> {
  onCreated(slot: Slot<T>, isForBorrow: boolean): void;
  /** `wasFinal`: the failure before this one was final. */
  onFailure(failure: ConnectFailure, wasFinal: boolean): void;
}

/** A burst is mostly over before a connect ends, so two start, and each success allows one more. */
const FIRST_CONCURRENCY = 2;
const MAX_CONCURRENCY = 16;
/** Borrowers with short timeouts must not start one connect beside another. */
const MIN_TIMEOUT = 100;
/** A server that is down gets one attempt at a time, at most a second apart. */
const FIRST_BACKOFF = 25;
const MAX_BACKOFF = 1000;
/** How long a failure is taken to last when nobody can learn better: servers lock accounts that keep trying. */
export const LONG_BACKOFF = 30_000;

/** Owns the attempts to create items, and decides how many may run and when. */
export class Creator<T> {
  readonly pending: Tasks;
  readonly latency = new Latency();
  /** The last failure, until an attempt succeeds. */
  failure: ConnectFailure | undefined = undefined;
  #concurrency = FIRST_CONCURRENCY;
  #generation = 0;
  /** Of the attempts that are not cancelled, oldest first. */
  readonly #controllers = new Set<AbortController>();
  readonly #context: PoolContext<T>;
  readonly #needs: CreatorNeeds<T>;

  constructor(context: PoolContext<T>, needs: CreatorNeeds<T>) {
    this.#context = context;
    this.#needs = needs;
    this.pending = new Tasks(context.alarm);
  }

  get hasStalled(): boolean {
    return this.pending.size > this.pending.onTime;
  }

  /**
   * Whether the server has refused a login since `time`. A borrower who arrived at that time gets no further
   * attempt, because a server may lock an account after a few refusals.
   */
  wasRefusedSince(time: number): boolean {
    return !!this.failure?.isFinal && this.failure.at > time && !this.#context.factory.isObjectPool;
  }

  /** When another attempt may start. `Infinity` means once a running one ends or is overdue. */
  nextStart(isAwaited: boolean): number {
    const { failure } = this;
    if (this.pending.onTime >= (failure ? 1 : this.#concurrency)) return Infinity;
    if (!failure) return 0;
    return failure.retryAt + (failure.isFinal && !isAwaited ? LONG_BACKOFF : 0);
  }

  start(now: number, isForBorrow: boolean): void {
    ownContext.runInAsyncScope(this.#start, this, now, isForBorrow);
  }

  #start(now: number, isForBorrow: boolean): void {
    const { factory, clock, settings, budget, wake } = this.#context;
    const controller = new AbortController();
    const generation = this.#generation;
    this.#controllers.add(controller);
    // Deferred, so that `create` cannot re-enter the pool while it grows.
    const creation = Promise.resolve().then(() => factory.create(controller.signal));
    this.pending.start(() => creation, now, {
      // A stalled connect holds up nobody: another starts beside it. A silent server gets one a second.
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
      // Its room was given to another at the deadline.
      onLate: (item) => void attempt(() => factory.destroy(item, "surplus")).catch(ignore),
    });
  }

  /** Demand is met, so the next burst starts small again. */
  resetConcurrency(): void {
    this.#concurrency = FIRST_CONCURRENCY;
  }

  /** Signals all attempts but the oldest `keep` to stop. Each keeps its room until it has. */
  cancel(keep = 0): void {
    for (const controller of [...this.#controllers].slice(keep)) {
      this.#controllers.delete(controller);
      controller.abort(new Error("the attempt was called off"));
    }
  }

  /** Outdates the attempts under way, and the last failure. */
  startOver(): void {
    this.#generation++;
    this.clearFailure();
  }

  /** Backs off. A new item that `wasInvalid` counts too, or a strict validator would cause a tight loop. */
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
    // An outage is one line, not one for each attempt.
    if (description !== previous?.description) log.error(description);
    counters.connectFailures++;
    emit("connectFailed", { error });
    this.#needs.onFailure(this.failure, !!previous?.isFinal);
  }

  clearFailure(): void {
    this.failure = undefined;
  }
}
