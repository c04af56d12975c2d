import type { Alarm } from "../../clock";

/**
 * The time limits and callbacks of one task, meaning one create, check or destroy of a pooled item. The limits are
 * in milliseconds from the task's start.
 */
export interface TaskPlan<R> {
  /**
   * After this time the task is overdue: it keeps running and may still succeed, but the pool stops relying
   * on it.
   */
  softTimeout?: number;
  /**
   * The minimum for `softTimeout`. The pool stops waiting for a task after `softTimeout`, and shortens that time when
   * a waiting borrower is about to time out. Under overload, some borrower is always about to time out. Without a
   * minimum, the pool would then give up on one healthy item after another.
   */
  minTimeout?: number;
  /** After this time the task fails. */
  timeout: number;
  /** Called when half of `softTimeout` has passed. `left` is the number of milliseconds until `softTimeout` ends. */
  onHalfway?: ((left: number) => void) | undefined;
  onOverdue?(): void;
  onSuccess(result: R): void;
  onFailure(error: unknown): void;
  /** Called with a result that arrives after the task has already failed. */
  onLate?(result: R): void;
}

interface Task {
  readonly plan: TaskPlan<unknown>;
  startedAt: number;
  softTimeout: number;
  awaitsHalfway: boolean;
  isOverdue: boolean;
}

/**
 * After this many milliseconds, the pool normally treats a running create as stalled, and may start another. The
 * same value caps the `minTimeout` of a health check.
 */
export const STALL_TIME = 1000;
/**
 * How many milliseconds `Latency` remembers a measured duration. The pool derives time limits from the measurement.
 * If the measurement never expired, one slow operation would raise the limits for ever.
 */
const MEMORY = 10_000;

/** Remembers how long a recent create or check took, so that the pool allows the next one enough time. */
export class Latency {
  last = 0;
  #measuredAt = 0;

  record(duration: number, now: number): void {
    this.last = duration;
    this.#measuredAt = now;
  }

  /** Returns the last duration, or 0 if that measurement has expired. */
  recent(now: number): number {
    return now < this.#measuredAt + MEMORY ? this.last : 0;
  }
}

/**
 * Tracks the running operations of one kind (creates, checks or destroys), and enforces their time limits with the
 * pool's single timer. Each operation, or "task", has two limits. After `softTimeout` the task is overdue: it keeps
 * running, but the pool stops relying on it. After `timeout` the task fails.
 */
export class Tasks {
  /** The number of running tasks that have not yet passed their `softTimeout`. */
  onTime = 0;
  readonly #all = new Set<Task>();
  readonly #alarm: Alarm;
  /**
   * The earliest time passed to `expedite`, which shortens the timeouts of the running tasks to end by that time. A
   * later time would change nothing, so `expedite` compares with this field to skip its loop. Reset when a task
   * starts or the timeouts are extended.
   */
  #expeditedTo = Infinity;

  constructor(alarm: Alarm) {
    this.#alarm = alarm;
  }

  get size(): number {
    return this.#all.size;
  }

  /**
   * Runs `work` under the time limits in `plan`. The task is registered before `work` is called, because `work` may
   * call back into the pool and must see correct counts. Exactly one of `onSuccess` and `onFailure` is called
   * later, never synchronously.
   */
  start<R>(work: () => R | PromiseLike<R>, now: number, plan: TaskPlan<R>): void {
    const softTimeout = Math.min(Math.max(plan.softTimeout ?? Infinity, plan.minTimeout ?? 0), plan.timeout);
    const task = { plan, startedAt: now, softTimeout, awaitsHalfway: !!plan.onHalfway, isOverdue: false };
    this.#all.add(task);
    this.onTime++;
    this.#expeditedTo = Infinity;
    this.#schedule(task);
    new Promise<R>((resolve) => resolve(work())).then(
      (result) => (this.#end(task) ? plan.onSuccess(result) : plan.onLate?.(result)),
      (error: unknown) => this.#fail(task, error),
    );
  }

  /**
   * Shortens the `softTimeout` of every running task, so that the pool stops relying on the task by `time`. A
   * `softTimeout` is never shortened below the task's `minTimeout`.
   */
  expedite(time: number): void {
    if (time >= this.#expeditedTo) return;
    this.#expeditedTo = time;
    for (const task of this.#all) {
      const allowed = Math.max(time - task.startedAt, task.plan.minTimeout ?? 0);
      task.softTimeout = Math.min(task.softTimeout, allowed);
      this.#schedule(task);
    }
  }

  failOldestOverdue(message: string): void {
    const task = [...this.#all].find(({ isOverdue }) => isOverdue);
    if (task) this.#fail(task, new Error(message));
  }

  failAll(error: unknown): void {
    for (const task of [...this.#all]) this.#fail(task, error);
  }

  /**
   * Marks the tasks that have passed `softTimeout` as overdue, and fails the tasks that have passed `timeout`.
   * `pause` is how many milliseconds the process was blocked. Every task's limits are extended by `pause`, because
   * the process could not have read a reply during that time.
   */
  sweep(now: number, pause: number): void {
    if (pause > 0) this.#expeditedTo = Infinity;
    for (const task of this.#all) {
      task.startedAt = Math.min(now, task.startedAt + pause);
      const { plan, startedAt, softTimeout } = task;
      if (task.awaitsHalfway && now >= startedAt + softTimeout / 2) {
        task.awaitsHalfway = false;
        plan.onHalfway?.(startedAt + softTimeout - now);
      }
      if (!task.isOverdue && now >= startedAt + softTimeout) {
        task.isOverdue = true;
        this.onTime--;
        plan.onOverdue?.();
      }
      if (now < startedAt + plan.timeout) this.#schedule(task);
      else this.#fail(task, new Error(`no answer within ${plan.timeout} ms`));
    }
  }

  /** Sets the pool's timer for the task's next time limit: half of `softTimeout`, `softTimeout`, or `timeout`. */
  #schedule({ plan, startedAt, softTimeout, awaitsHalfway, isOverdue }: Task): void {
    const softStep = awaitsHalfway ? softTimeout / 2 : softTimeout;
    this.#alarm.fireBy(startedAt + (isOverdue ? plan.timeout : softStep));
  }

  #fail(task: Task, error: unknown): void {
    if (this.#end(task)) task.plan.onFailure(error);
  }

  /** Stops tracking the task. Returns false if the task had already ended. */
  #end(task: Task): boolean {
    if (!this.#all.delete(task)) return false;
    if (!task.isOverdue) this.onTime--;
    return true;
  }
}

/**
 * Calls user code and always returns a promise, whether the code returns a value, returns a promise or
 * throws.
 */
export async function attempt<R>(work: () => R | PromiseLike<R>): Promise<R> {
  return work();
}
