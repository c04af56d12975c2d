import { AsyncResource, createHook } from "node:async_hooks";
import { keepAlive, systemClock } from "../../lib/clock";
import { FakeClock } from "../support/fake-clock";
import { until } from "../support/wait";

const keepers = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length;
const wait = (ms: number) => keepAlive(new Promise<void>((resolve) => systemClock.setTimer(resolve, ms)));

test("the time does not follow the wall clock", () => {
  const before = systemClock.now();
  const wallClock = jest.spyOn(Date, "now").mockReturnValue(0);
  const after = systemClock.now();
  wallClock.mockRestore();
  expect(after).toBeGreaterThanOrEqual(before);
});

test("a timer does not run when it is cancelled, or early when its delay is huge", async () => {
  const callback = jest.fn();
  systemClock.setTimer(callback, 1)();
  const cancel = systemClock.setTimer(callback, 2 ** 40);
  await wait(2);
  cancel();
  expect(callback).not.toHaveBeenCalled();
});

test("a timer keeps no process alive, and a hold does until the last letGo", () => {
  const before = keepers();
  const cancel = systemClock.setTimer(() => undefined, 1000);
  const steps = (["hold", "hold", "letGo", "letGo"] as const).map(
    (step) => (systemClock[step](), keepers() - before),
  );
  cancel();
  expect(steps).toEqual([1, 1, 1, 0]);
});

test("keepAlive lets go after a failure too", async () => {
  const clock = new FakeClock();
  const work = keepAlive(Promise.reject(new Error("no")), clock);
  expect(clock.holds).toBe(1);
  await expect(work).rejects.toThrow("no");
  expect(clock.holds).toBe(0);
});

test("the pools' own context is no open handle to a test runner", async () => {
  const open = new Set<number>();
  const hook = createHook({
    init: (id, type) => void (type === "dbpool" && open.add(id)),
    destroy: (id) => void open.delete(id),
  }).enable();
  jest.isolateModules(() => void jest.requireActual("../../lib/clock"));
  expect(open.size).toBe(1);
  await until(() => open.size === 0).finally(() => hook.disable());
});

test("the pools' own context works where emitDestroy returns nothing, as in Bun", () => {
  const emitDestroy = jest.spyOn(AsyncResource.prototype, "emitDestroy").mockReturnValue(undefined as never);
  jest.isolateModules(() => {
    const { ownContext } = jest.requireActual("../../lib/clock");
    emitDestroy.mockRestore();
    expect(ownContext.runInAsyncScope(() => 7)).toBe(7);
  });
});
