import { onAbort } from "../pool/abort";
import { systemClock } from "../pool/clock";

export interface Limits {
  /** From the start of the turn. 0 is no limit. */
  timeout: number;
  signal?: AbortSignal | undefined;
  timeoutError(): Error;
  /** Stops the work once its caller has been rejected. The next turn waits for both. Must not reject. */
  interrupt(error: unknown, work: Promise<unknown>): Promise<void> | void;
}

/** Work of several steps can see here that its caller has been rejected. */
export interface TurnState {
  givenUp: { error: unknown } | undefined;
}

interface Turn extends TurnState {
  work(turn: TurnState): Promise<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
  limits: Limits | undefined;
  stopWatching: (() => void) | undefined;
}

/** Runs the calls of one session one at a time, in order, and keeps the process alive meanwhile. */
export class Turns {
  isBusy = false;
  #queue: Turn[] = [];
  #next = 0;

  take<R>(work: (turn: TurnState) => Promise<R>, limits?: Limits): Promise<R> {
    return new Promise<R>((resolve, reject) => {
      const signal = limits?.signal;
      if (signal?.aborted) return reject(signal.reason);
      const turn: Turn = { work, resolve, reject, limits, stopWatching: undefined, givenUp: undefined };
      if (this.isBusy) {
        if (signal) turn.stopWatching = onAbort(signal, () => reject(signal.reason));
        this.#queue.push(turn);
        return;
      }
      this.isBusy = true;
      systemClock.hold();
      this.#run(turn);
    });
  }

  #run(turn: Turn): void {
    let work: Promise<unknown>;
    try {
      if (turn.limits?.signal?.aborted) throw turn.limits.signal.reason;
      work = turn.work(turn);
    } catch (error) {
      work = Promise.reject(error);
    }
    // The turn is passed on first, so that the caller finds the session free.
    (turn.limits ? this.#limit(work, turn, turn.limits) : work).then(
      (result) => {
        this.#pass();
        turn.resolve(result);
      },
      (error: unknown) => {
        this.#pass();
        turn.reject(error);
      },
    );
  }

  async #limit(work: Promise<unknown>, turn: Turn, limits: Limits): Promise<unknown> {
    const { timeout, signal } = limits;
    let interruption: { done: Promise<void> | void } | undefined;
    const giveUp = (error: unknown): void => {
      turn.givenUp ??= { error };
      turn.reject(error);
      interruption ??= { done: limits.interrupt(error, work) };
    };
    const stopTimer =
      timeout > 0 ? systemClock.setTimer(() => giveUp(limits.timeoutError()), timeout) : undefined;
    const stopWatching = signal && onAbort(signal, () => giveUp(signal.reason));
    try {
      return await work;
    } finally {
      stopTimer?.();
      stopWatching?.();
      if (interruption) await interruption.done;
    }
  }

  #pass(): void {
    const turn = this.#queue[this.#next];
    if (turn) {
      if (++this.#next === this.#queue.length) [this.#queue, this.#next] = [[], 0];
      turn.stopWatching?.();
      this.#run(turn);
    } else {
      this.isBusy = false;
      systemClock.letGo();
    }
  }
}
