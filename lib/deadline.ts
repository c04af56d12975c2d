import { onAbort } from "./abort";
import { systemClock } from "./clock";

/** When to stop waiting for some work: after a time, at a signal, or at whichever comes first. */
export interface Deadline {
  /** Milliseconds. 0 or nothing means no time limit. */
  timeout?: number | undefined;
  /** Makes the error for the time limit. A signal gives its own reason. */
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

/** As `raceDeadline`, for work that takes a signal. That signal aborts at the deadline, and never after the work's end. */
export function withDeadline<T>(deadline: Deadline, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  return raceDeadline(deadline, work(controller.signal), (reason) => controller.abort(reason));
}

/** Waits for `work` for `time` milliseconds at most. Resolves with whether it settled, either way, in that time. */
export function within(time: number, work: Promise<unknown>): Promise<boolean> {
  const settled = (): boolean => true;
  return raceDeadline({ timeout: Math.max(time, 1) }, work.then(settled, settled)).catch(() => false);
}
