import type { Alarm } from "../../clock";

/** The time limits and callbacks of one task. The limits are in milliseconds from the task's start. */
export interface TaskPlan<R> {
  /**
   * After this time the task is overdue: it keeps running and may still succeed, but the pool stops relying
   * on it.
   */
  softTimeout?: number;
  /**
   * The task never becomes overdue before this time, however close a waiter's deadline is. Under overload
   * some waiter is always about to time out, and without this floor the pool would give up on one healthy
   * item after another.
   */
  minTimeout?: number;
  /** After this time the task fails. */
  timeout: number;
  /** Called when half of the soft timeout has passed, with the milliseconds that remain of it. */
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
 * After this many milliseconds a create normally becomes overdue. It is also the largest `minTimeout` of a
 * check.
 */
export const STALL_TIME = 1000;
/**
 * How many milliseconds a measurement stays valid. It expires so that one slow task does not raise limits for
 * ever.
 */
const MEMORY = 10_000;

/** Remembers how long a recent task took. The `minTimeout` of the next task is derived from that duration. */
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
 * Tracks the running tasks of one kind (creates, checks or destroys), and enforces their time limits with the
 * pool's one timer. A task is first on time, then overdue after its soft timeout, and fails at its timeout.
 */
export class Tasks {
  /** The number of running tasks that are not overdue. */
  onTime = 0;
  readonly #all = new Set<Task>();
  readonly #alarm: Alarm;
  /**
   * The time passed to the last `expedite`. A call with a later time returns early, without visiting each
   * task.
   */
  #expeditedTo = Infinity;

  constructor(alarm: Alarm) {
    this.#alarm = alarm;
  }

  get size(): number {
    return this.#all.size;
  }

  /**
   * Runs `work` as a task. The task is counted first, because `work` may call back into the pool. Exactly one
   * of `onSuccess` and `onFailure` is called later, never synchronously.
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
   * Shortens the soft timeouts so that every task is overdue by `time`, but never below a task's
   * `minTimeout`.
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
   * Marks tasks as overdue or failed when their times have passed. `pause` is how long the process was
   * blocked. Every task gets that time back, because the process could not have read a reply meanwhile.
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

  /** Sets the alarm for the task's next step: halfway, overdue or failed. */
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
