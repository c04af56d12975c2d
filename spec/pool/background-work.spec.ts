import { FakeClock } from "../support/fake-clock";
import { testEngine } from "./test-engine";
import { never, watch } from "./test-pool";

async function threeIdleItems() {
  const clock = new FakeClock();
  const pool = testEngine(clock, { validationTimeout: 1000 });
  watch(pool.engine.growTo(3));
  await clock.advance(20);
  return { ...pool, clock };
}

describe("validateIdleAfter", () => {
  test("runs the work on an accepted idle item, then checks that item, and counts no borrow", async () => {
    const { engine, server } = await threeIdleItems();
    const steps: string[] = [];
    server.ping = async (id) => steps.push(`check ${id}`) > 0;
    const work = async (id: number) => void steps.push(`work ${id}`);
    expect(await engine.validateIdleAfter((id) => id < 3, work)).toBe(true);
    expect(await engine.validateIdleAfter(() => false, work)).toBe(false);
    expect(steps).toEqual(["work 2", "check 2"]);
    expect(engine.stats()).toMatchObject({ requests: 0, freeCount: 3 });
  });

  test("never lends the item while the work hangs, and destroys it at validationTimeout", async () => {
    const { engine, clock } = await threeIdleItems();
    const verdict = watch(engine.validateIdleAfter((id) => id === 3, never));
    const borrows = [1, 2, 3].map(() => watch(engine.acquire(500)));
    await clock.advance(1000);
    expect(borrows.map(({ value }) => value?.item).sort()).toEqual([1, 2, 4]);
    expect([verdict.value, engine.stats().destroyed]).toEqual([false, { invalid: 1 }]);
  });
});

test("retire destroys an idle item now and a borrowed one at its return, and doubts no other", async () => {
  const { engine, server, clock } = await threeIdleItems();
  server.ping = never;
  const slot = await engine.acquire(undefined);
  engine.retire(slot.item);
  engine.retire(1);
  await clock.advance(0);
  expect([[...server.open], slot.isRetiring]).toEqual([[2, 3], true]);
  await engine.checkIn(slot);
  expect([[...server.open], engine.tryAcquire()?.item]).toEqual([[2], 2]);
});
