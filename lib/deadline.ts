import { onAbort } from "./abort";
import { systemClock } from "./clock";

/** When to stop waiting for some work: after `timeout`, or when `signal` aborts, whichever comes first. */
export interface Deadline {
  /** The time limit in milliseconds. 0 or undefined means no limit. */
  timeout?: number | undefined;
  /** Creates the error to reject with after `timeout`. If `signal` aborts instead, `signal.reason` is the error. */
  timeoutError?(): Error;
  signal?: AbortSignal | undefined;
}

/**
 * Waits for `work` until the deadline. At the deadline, calls `stop` and rejects at once, even if the work
 * hangs. The timer and the abort listener are removed in every case.
 */
export function raceDeadline<T>(
  deadline: Deadline,
  work: Promise<T>,
  stop?: (reason: unknown) => void,
): Promise<T> {
  const { timeout = 0, signal } = deadline;
  return new Promise((resolve, reject) => {
    const cleanUp = (): void => {
      stopTimer?.();
      stopWatching?.();
    };
    const giveUp = (reason: unknown): void => {
      cleanUp();
      reject(reason);
      stop?.(reason);
    };
    const timeOut = (): void =>
      giveUp(deadline.timeoutError?.() ?? new Error(`no answer within ${timeout} ms`));
    const stopTimer = timeout > 0 ? systemClock.setTimer(timeOut, timeout) : undefined;
    const stopWatching = signal && onAbort(signal, () => giveUp(signal.reason));
    work.then(cleanUp, cleanUp);
    work.then(resolve, reject);
    if (signal?.aborted) giveUp(signal.reason);
  });
}

/**
 * Calls `work` with an abort signal, and waits for the result until the deadline. At the deadline, aborts that
 * signal and rejects at once. The signal never aborts after the work has settled.
 */
export function withDeadline<T>(deadline: Deadline, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  return raceDeadline(deadline, work(controller.signal), (reason) => controller.abort(reason));
}

/**
 * Waits at most `time` milliseconds for `work`. Resolves with true if `work` resolved or rejected in that time, and
 * with false otherwise.
 */
export function within(time: number, work: Promise<unknown>): Promise<boolean> {
  const settled = (): boolean => true;
  return raceDeadline({ timeout: Math.max(time, 1) }, work.then(settled, settled)).catch(() => false);
}
