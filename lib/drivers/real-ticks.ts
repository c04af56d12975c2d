type Method = (...values: unknown[]) => unknown;

/** Whether `method` is a fake from a test runner's fake timers, such as Jest's. Those fakes have a `clock` property. */
const isFake = (method: object): boolean => "clock" in method;

function tickAsMicrotask(callback: Method, ...values: unknown[]): void {
  void Promise.resolve().then(() => withRealTicks(() => callback(...values)));
}

/**
 * Runs `work` with a `process.nextTick` that really fires, even under Jest's fake timers. The drivers deliver
 * results and errors through `process.nextTick`, so a statement would hang if those callbacks were held back.
 */
export function withRealTicks<R>(work: () => R): R {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- the method is only saved and restored, never called
  const { nextTick } = process;
  if (!isFake(nextTick)) return work();
  process.nextTick = tickAsMicrotask;
  try {
    return work();
  } finally {
    process.nextTick = nextTick;
  }
}

/** Replaces the method `name` of `target` with one that runs the original inside `withRealTicks`. */
export function giveRealTicks(target: object, name: string): void {
  const methods = target as Record<string, Method>;
  const method = methods[name] as Method;
  methods[name] = (...values) => withRealTicks(() => method.apply(target, values));
}
