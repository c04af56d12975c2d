import type { Alarm } from "../clock";

/** A task's times, in milliseconds from its start, and who hears of it. */
export interface TaskPlan<R> {
  /** After this long it is overdue: the pool stops counting on it, though it may still succeed. */
  softTimeout?: number;
  /** No borrower's deadline makes it overdue sooner. Else overload would cost one sound item after another. */
  minTimeout?: number;
  /** After this long it has failed. */
  timeout: number;
  /** Half of the soft timeout is gone, and this much is left. */
  onHalfway?: ((left: number) => void) | undefined;
  onOverdue?(): void;
  onSuccess(result: R): void;
  onFailure(error: unknown): void;
  /** Takes a result that came after the task had failed. */
  onLate?(result: R): void;
}

interface Task {
  readonly plan: TaskPlan<unknown>;
  startedAt: number;
  softTimeout: number;
  awaitsHalfway: boolean;
  isOverdue: boolean;
}

/** The longest that a silent connect, or one slow check's precedent, holds a borrower up. */
export const STALL_TIME = 1000;
/** How long a measured time says something about the next: a freeze must not hide a later stall. */
const MEMORY = 10_000;

/** How long a step took lately, which sets the next one's `minTimeout`. */
export class Latency {
  last = 0;
  #measuredAt = 0;

  record(duration: number, now: number): void {
    this.last = duration;
    this.#measuredAt = now;
  }

  recent(now: number): number {
    return now < this.#measuredAt + MEMORY ? this.last : 0;
  }
}

/** Slow work of one kind (creating, validating or destroying), timed by the pool's one timer. */
export class Tasks {
  /** How many are not overdue. */
  onTime = 0;
  readonly #all = new Set<Task>();
  readonly #alarm: Alarm;
  /** Spares a long queue a walk over the tasks for each waiter. */
  #expeditedTo = Infinity;

  constructor(alarm: Alarm) {
    this.#alarm = alarm;
  }

  get size(): number {
    return this.#all.size;
  }

  /** Counts the task before `work` runs, which may call the pool. One outcome follows, never at once. */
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

  /** Makes the tasks overdue at `time`, or as soon after as each allows. */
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

  /** Acts on the times that have passed. A `pause`, in which the process did not listen, counts against none. */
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

  #schedule({ plan, startedAt, softTimeout, awaitsHalfway, isOverdue }: Task): void {
    const softStep = awaitsHalfway ? softTimeout / 2 : softTimeout;
    this.#alarm.ringBy(startedAt + (isOverdue ? plan.timeout : softStep));
  }

  #fail(task: Task, error: unknown): void {
    if (this.#end(task)) task.plan.onFailure(error);
  }

  #end(task: Task): boolean {
    if (!this.#all.delete(task)) return false;
    if (!task.isOverdue) this.onTime--;
    return true;
  }
}

/** Runs user code that may return a value, return a promise or throw, as a promise. */
export async function attempt<R>(work: () => R | PromiseLike<R>): Promise<R> {
  return work();
}
