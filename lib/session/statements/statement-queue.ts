import { onAbort } from "../../abort";
import { onNextTick, systemClock } from "../../clock";
import type { Limits } from "./call";
import { Call } from "./call";

/**
 * Runs the calls of one session one at a time, in the order in which they were made. While it has work, it
 * keeps the process alive, since the session's socket does not.
 */
export class StatementQueue {
  #isRunning = false;
  #waiting: (() => void)[] = [];
  #next = 0;
  #deferred: (() => void) | undefined = undefined;

  get isBusy(): boolean {
    return this.#isRunning || this.#deferred !== undefined;
  }

  /** Runs `work` after the calls ahead of it. If `signal` aborts before then, the work never starts. */
  run<R>(work: (call: Call) => Promise<R>, signal?: AbortSignal): Promise<R> {
    this.flush();
    const call = new Call();
    if (this.#isRunning) {
      this.#enqueue(work, call.keepContext(), signal);
    } else {
      this.#isRunning = true;
      systemClock.hold();
      this.#start(work, call, signal);
    }
    return call.promise as Promise<R>;
  }

  /** As `run`, with limits on the work. The time spent in the queue does not count against them. */
  runWithin<R>(limits: Limits | undefined, work: () => Promise<R>): Promise<R> {
    return this.run((call) => call.limit(work(), limits));
  }

  /**
   * Reserves the next place in the queue while a pipeline gathers statements. The `enqueue` callback must queue those
   * statements. The callback runs at the end of this tick, or as soon as another call arrives.
   */
  defer(enqueue: () => void): void {
    this.flush();
    this.#deferred = enqueue;
    onNextTick(() => this.flush());
  }

  /** Runs the callback that was passed to `defer` now, if one is pending, so that it queues its statements. */
  flush(): void {
    const enqueue = this.#deferred;
    if (!enqueue) return;
    this.#deferred = undefined;
    enqueue();
  }

  #enqueue(work: (call: Call) => Promise<unknown>, call: Call, signal: AbortSignal | undefined): void {
    if (signal?.aborted) return call.reject(signal.reason);
    const stopWatching = signal && onAbort(signal, () => call.reject(signal.reason));
    this.#waiting.push(() => {
      stopWatching?.();
      call.inContext(() => this.#start(work, call, signal));
    });
  }

  #start(work: (call: Call) => Promise<unknown>, call: Call, signal: AbortSignal | undefined): void {
    let outcome: Promise<unknown>;
    try {
      if (signal?.aborted) throw signal.reason;
      outcome = work(call);
    } catch (error) {
      outcome = Promise.reject(error);
    }
    // Start the next call before answering this one, so that a caller who returns the connection finds it idle.
    outcome.then(
      (result) => {
        this.#startNext();
        call.resolve(result);
      },
      (error: unknown) => {
        this.#startNext();
        call.fail(error);
      },
    );
  }

  #startNext(): void {
    const start = this.#waiting[this.#next];
    if (!start) {
      this.#isRunning = false;
      systemClock.letGo();
      return;
    }
    if (++this.#next === this.#waiting.length) {
      this.#waiting = [];
      this.#next = 0;
    }
    start();
  }
}
