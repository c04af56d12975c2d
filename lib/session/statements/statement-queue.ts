import { onAbort } from "../../abort";
import { onNextTick, systemClock } from "../../clock";
import type { Limits } from "./call";
import { Call } from "./call";

/**
 * Runs one session's calls one at a time, in order. The session's socket does not keep the Node.js process alive, so
 * the queue does that while any call is pending.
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
   * Reserves the next place in the queue for pipelined statements that are still being collected. The queue calls
   * `enqueue` at the end of this tick, or earlier if another call arrives. `enqueue` must then add the collected
   * statements to the queue.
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
    // Advance the queue before settling this call's promise. If this was the last call, the queue is then already
    // idle when the caller releases the connection.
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
