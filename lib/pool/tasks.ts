export interface TaskPlan<R> {
  /** After this long the pool stops counting on the task, though it may still succeed. */
  patience: number;
  /** `hurry` leaves it this much patience. */
  leastPatience: number;
  /** After this long it has failed. */
  limit: number;
  /** Half of the patience is gone, and this much is left. */
  onHalfway?: ((left: number) => void) | undefined;
  onOverdue?(): void;
  onSuccess(result: R): void;
  onFailure(error: unknown): void;
  /** Takes a result that came after the task had failed. */
  onLate?(result: R): void;
}

export interface Task {
  readonly plan: Omit<TaskPlan<never>, "onSuccess" | "onLate">;
  startedAt: number;
  patience: number;
  awaitsHalfway: boolean;
  isOverdue: boolean;
}

function nextDue({ plan, startedAt, patience, awaitsHalfway, isOverdue }: Task): number {
  return startedAt + (isOverdue ? plan.limit : awaitsHalfway ? patience / 2 : patience);
}

/** Slow work of one kind (opening, checking or closing), timed by the pool's one timer. */
export class Tasks {
  readonly all = new Set<Task>();
  /** How many are not overdue. */
  timely = 0;
  /** Spares a long queue a walk over the tasks for each waiter. */
  #hurriedTo = Infinity;

  /** Exactly one of `onSuccess` and `onFailure` follows, never at once. Returns when to sweep. */
  add<R>(work: PromiseLike<R>, now: number, plan: TaskPlan<R>): number {
    const patience = Math.min(Math.max(plan.patience, plan.leastPatience), plan.limit);
    const task: Task = { plan, startedAt: now, patience, awaitsHalfway: !!plan.onHalfway, isOverdue: false };
    this.all.add(task);
    this.timely++;
    this.#hurriedTo = Infinity;
    void Promise.resolve(work).then(
      (result) => (this.#end(task) ? plan.onSuccess(result) : plan.onLate?.(result)),
      (error: unknown) => this.fail(task, error),
    );
    return nextDue(task);
  }

  /** Stops counting on the tasks at `time`, or as soon after as each allows. Returns when to sweep. */
  hurry(time: number): number {
    if (time >= this.#hurriedTo) return Infinity;
    this.#hurriedTo = time;
    let due = Infinity;
    for (const task of this.all) {
      task.patience = Math.min(task.patience, Math.max(time - task.startedAt, task.plan.leastPatience));
      due = Math.min(due, nextDue(task));
    }
    return due;
  }

  fail(task: Task, error: unknown): void {
    if (this.#end(task)) task.plan.onFailure(error);
  }

  failAll(error: unknown): void {
    for (const task of [...this.all]) this.fail(task, error);
  }

  /** Time in which the process was not listening is not held against a task. */
  forgive(pause: number, now: number): void {
    this.#hurriedTo = Infinity;
    for (const task of this.all) task.startedAt = Math.min(now, task.startedAt + pause);
  }

  /** Acts on the times that have passed, and returns when to sweep again. */
  sweep(now: number): number {
    let due = Infinity;
    for (const task of this.all) {
      const { plan, startedAt, patience } = task;
      if (task.awaitsHalfway && now >= startedAt + patience / 2) {
        task.awaitsHalfway = false;
        plan.onHalfway?.(startedAt + patience - now);
      }
      if (!task.isOverdue && now >= startedAt + patience) {
        task.isOverdue = true;
        this.timely--;
        plan.onOverdue?.();
      }
      if (now >= startedAt + plan.limit) this.fail(task, new Error(`no answer within ${plan.limit} ms`));
      else due = Math.min(due, nextDue(task));
    }
    return due;
  }

  #end(task: Task): boolean {
    if (!this.all.delete(task)) return false;
    if (!task.isOverdue) this.timely--;
    return true;
  }
}

/** Runs user code that may return a value, return a promise or throw, as a promise. */
export async function attempt<R>(work: () => R | PromiseLike<R>): Promise<R> {
  return work();
}
