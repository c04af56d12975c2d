import { MEMORY } from "./check-pace";
import type { Clock } from "./clock";
import { Tasks } from "./tasks";

export interface OpenFailure {
  error: unknown;
  /** It will happen again as it is, as a wrong password does. */
  isFinal: boolean;
  /** The item was made, and failed its first check. */
  wasInvalid: boolean;
  /** Says what went wrong, where the words for a connection do not fit. */
  summary?: string;
}

export interface OpenPlan<T> {
  create(signal: AbortSignal): T | PromiseLike<T>;
  limit: number;
  onOpened(item: T, took: number): void;
  /** Without an error when the attempt was called off. */
  onFailed(failure?: { error: unknown }): void;
  onLate(item: T): void;
}

/** A burst is mostly over before a connect ends, so growth starts with few attempts. */
const FIRST_WINDOW = 2;
const WIDEST_WINDOW = 16;
const LEAST_PATIENCE = 100;
const MOST_PATIENCE = 1000;
const FIRST_BACKOFF = 25;
const LONGEST_BACKOFF = 1000;
/** With nobody waiting, a refused login is repeated rarely: servers lock accounts. */
const REFUSED_REST = 30_000;

/** Owns the attempts to create items, and decides how many may run and when. */
export class Opener<T> {
  readonly attempts = new Tasks();
  /** The last failure, until an attempt succeeds. */
  failure: OpenFailure | undefined = undefined;
  retryAt = 0;
  #failures = 0;
  #window = FIRST_WINDOW;
  #lastSuccess = { took: 0, at: 0 };
  /** Of the attempts that are not called off, oldest first. */
  readonly #controllers = new Set<AbortController>();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** When another attempt may start. `Infinity` means once a running one ends or is overdue. */
  nextStart(isAwaited: boolean): number {
    const { failure } = this;
    if (this.attempts.timely >= (failure ? 1 : this.#window)) return Infinity;
    if (!failure) return 0;
    return this.retryAt + (failure.isFinal && !isAwaited ? REFUSED_REST : 0);
  }

  /** Starts an attempt, and returns when to sweep. */
  start(now: number, plan: OpenPlan<T>): number {
    const controller = new AbortController();
    const { signal } = controller;
    const isRetry = this.attempts.all.size > this.attempts.timely;
    const usual = now < this.#lastSuccess.at + MEMORY ? this.#lastSuccess.took : 0;
    this.#controllers.add(controller);
    // Deferred, so that `create` cannot re-enter the pool before the attempt is counted.
    const work = Promise.resolve().then(() => plan.create(signal));
    return this.attempts.add(work, now, {
      patience: MOST_PATIENCE,
      leastPatience: Math.max(isRetry ? MOST_PATIENCE : LEAST_PATIENCE, 2 * usual),
      limit: plan.limit,
      onOverdue: () => (this.#window = 1),
      onSuccess: (item) => {
        this.#controllers.delete(controller);
        const at = this.#clock.now();
        this.#lastSuccess = { took: at - now, at };
        this.#window = Math.min(this.#window + 1, WIDEST_WINDOW);
        if (!this.failure?.wasInvalid) this.forgetFailure();
        plan.onOpened(item, at - now);
      },
      onFailure: (error) => {
        const wasWanted = this.#controllers.delete(controller);
        controller.abort(error);
        plan.onFailed(wasWanted ? { error } : undefined);
      },
      onLate: (item) => plan.onLate(item),
    });
  }

  /** Demand is met, so the next burst starts small again. */
  rest(): void {
    this.#window = FIRST_WINDOW;
  }

  /**
   * When every attempt is overdue, calls off all but the oldest. That one may be merely slow and keeps
   * its full time; the room of the others goes to a fresh probe, which notices a server that is back.
   */
  dropStalled(): void {
    if (this.attempts.timely === 0 && this.#controllers.size > 1) this.callOff(1);
  }

  /** Signals the attempts to stop. Each keeps its room until it has. */
  callOff(keep = 0): void {
    for (const controller of [...this.#controllers].slice(keep)) {
      this.#controllers.delete(controller);
      controller.abort(new Error("the attempt was called off"));
    }
  }

  noteFailure(failure: OpenFailure, now: number): void {
    const backoff = Math.min(FIRST_BACKOFF * 2 ** this.#failures++, LONGEST_BACKOFF);
    this.retryAt = now + backoff * (1 - this.#clock.random() / 2);
    this.failure = failure;
  }

  forgetFailure(): void {
    this.failure = undefined;
    this.#failures = 0;
  }
}
