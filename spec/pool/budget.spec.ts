import { Budget } from "../../lib/pool/budget";
import type { EngineSettings } from "../../lib/settings";
import { FakeClock } from "../support/fake-clock";
import { testEngine } from "./test-engine";
import { fail, watch } from "./test-pool";

/** Pools on one budget. `run` lets time pass, and fails if they ever hold more than `limit`. */
function share(limit: number, ...settings: Partial<EngineSettings>[]) {
  const clock = new FakeClock();
  const budget = new Budget();
  budget.setLimit(limit);
  const pools = settings.map((given) => testEngine(clock, given, budget));
  const sizes = () => pools.map(({ engine }) => engine.counts().size);
  const opened = () => pools.reduce((sum, { server }) => sum + server.attempts.length, 0);
  const run = (ms: number) =>
    clock.advance(ms, () => {
      if (sizes().reduce((a, b) => a + b) > limit) throw new Error(`over budget: ${sizes()}`);
    });
  return { clock, budget, pools, sizes, opened, run };
}

/** Borrows again and again until `end`, and notes each wait. */
async function keepBusy(pool: ReturnType<typeof testEngine>, end: number, waits: number[] = []) {
  const { clock } = pool.engine;
  while (clock.now() < end) {
    const since = clock.now();
    await pool.use(10);
    waits.push(clock.now() - since - 10);
  }
}

describe("a waiter", () => {
  test("displaces an idle item of the pool with most to spare", async () => {
    const { pools, sizes, run } = share(5, { minPool: 3 }, {}, {});
    watch(Promise.all([pools[0].engine.growTo(3), pools[1].engine.growTo(2)]));
    await run(100);
    const borrow = watch(pools[2].engine.acquire(100));
    await run(5);
    expect([borrow.state, sizes()]).toEqual(["resolved", [3, 1, 1]]);
    expect(pools[1].engine.stats().destroyed).toEqual({ budget: 1 });
  });

  test("gets the permit of an item that another pool takes back", async () => {
    const { pools, sizes, run } = share(1, {}, {});
    const both = watch(Promise.all([pools[0].use(20), pools[1].use()]));
    await run(30);
    expect([both.state, sizes()]).toEqual(["resolved", [0, 1]]);
  });

  test("is told that the budget is used up", async () => {
    const { pools, run } = share(1, {}, {});
    const [, borrow] = pools.map(({ engine }) => watch(engine.acquire(100)));
    await run(100);
    expect(borrow.error).toMatchObject({
      code: "POOL_TIMEOUT",
      message: expect.stringContaining("maxConnections"),
    });
  });

  test("with a timeout of 0 displaces an idle item, but waits for no return", async () => {
    const { pools, run } = share(1, {}, {}, {});
    void pools[0].use();
    await run(10);
    const borrows = [1, 1, 2].map((n) => watch(pools[n].engine.acquire(0)));
    await run(5);
    expect(borrows.map(({ state, error }) => error?.code ?? state)).toEqual([
      "resolved",
      "POOL_TIMEOUT",
      "POOL_TIMEOUT",
    ]);
  });

  test("that is barely older than a busy pool's own costs that pool no connect", async () => {
    const { pools, opened, run } = share(2, {}, {});
    const all = pools.map((pool) => watch(pool.use(100)));
    await run(90);
    all.push(watch(pools[1].use(50)));
    await run(5);
    all.push(watch(pools[0].use(50)));
    await run(100);
    expect([all.map(({ state }) => state), opened()]).toEqual([Array(4).fill("resolved"), 2]);
  });

  test("that gave up costs no other pool an item", async () => {
    const { pools, sizes, run } = share(1, {}, {});
    void pools[0].use(100);
    watch(pools[1].use(0, 50));
    await run(200);
    expect(sizes()).toEqual([1, 0]);
  });
});

describe("nobody starves", () => {
  test("beside a pool that always has waiters", async () => {
    const { pools, run } = share(2, {}, {});
    for (let i = 0; i < 8; i++) void keepBusy(pools[0], 1000);
    await run(200);
    const borrow = watch(pools[1].use());
    await run(150);
    expect(borrow.state).toBe("resolved");
  });

  test.each([1000, 30_000])("beside an overloaded pool whose borrowers wait %i ms", async (timeout) => {
    const { clock, pools, opened, run } = share(5, {}, {});
    const borrows = [];
    while (clock.now() < 4000) {
      for (let i = 0; i < 10; i++) watch(pools[0].use(20, timeout));
      if (clock.now() >= 2000) borrows.push(watch(pools[1].use(10, 200)));
      await run(10);
    }
    await run(200);
    expect(borrows.filter(({ state }) => state !== "resolved")).toEqual([]);
    expect(opened()).toBeLessThan(10);
  });

  test.each([
    ["an overloaded pool", 1, 200],
    ["busy pools with one item each", 8, 3],
  ])("with one item held for long, beside %s", async (_, neighbours, callers) => {
    const { pools, run } = share(5, {}, ...Array.from({ length: neighbours }, () => ({})));
    const [own, ...others] = pools;
    watch(own.use(60_000));
    for (const other of others) for (let i = 0; i < callers; i++) void keepBusy(other, 2000);
    await run(1000);
    const borrow = watch(own.use(0, 350));
    await run(350);
    expect(borrow.state).toBe("resolved");
  });

  test("beside as many overloaded pools as there are permits", async () => {
    const { pools, run } = share(3, {}, {}, {}, {});
    const [quiet, ...others] = pools;
    for (const other of others) for (let i = 0; i < 100; i++) void keepBusy(other, 3000);
    await run(2000);
    const borrow = watch(quiet.use(0, 350));
    await run(350);
    expect(borrow.state).toBe("resolved");
  });

  test("but a pool whose server is down takes no permit out of turn at each try", async () => {
    const { pools, run } = share(5, {}, {});
    pools[1].server.connect = fail("no route");
    for (let i = 0; i < 200; i++) void keepBusy(pools[0], 5000);
    for (let i = 0; i < 10; i++) {
      await run(500);
      watch(pools[1].use(0, 100));
    }
    expect(pools[0].engine.stats().destroyed).toEqual({ budget: 1 });
  });

  test.each([0, 500])("with more pools than permits (validationInterval %i)", async (validationInterval) => {
    const { pools, run } = share(3, ...Array.from({ length: 12 }, () => ({ validationInterval })));
    const waits: number[] = [];
    const all = watch(Promise.all([...pools, ...pools].map((pool) => keepBusy(pool, 2000, waits))));
    await run(2500);
    expect(all.state).toBe("resolved");
    expect(Math.max(...waits)).toBeLessThan(250);
  });

  test("beside a pool whose server is down", async () => {
    const { pools, run } = share(1, {}, {});
    pools[0].server.connect = fail("no route");
    watch(pools[0].use());
    const waits: number[] = [];
    void keepBusy(pools[1], 3000, waits);
    await run(3100);
    expect(waits.length).toBeGreaterThan(280);
    expect(pools[0].server.attempts.length).toBeGreaterThan(5);
  });
});

test.each([0, 500])(
  "a lone busy pool keeps its items (validationInterval %i)",
  async (validationInterval) => {
    const { clock, pools, opened, run } = share(3, { validationInterval }, {});
    pools[0].server.ping = () => clock.sleep(2).then(() => true);
    for (let i = 0; i < 4; i++) void keepBusy(pools[0], 1000);
    await run(1100);
    expect(opened()).toBe(3);
  },
);

describe("minimums and size requests", () => {
  test("a minimum gives way to a waiter, and is refilled when a permit is free", async () => {
    const { pools, sizes, run } = share(2, { minPool: 2 }, { idleTimeout: 1000 });
    watch(pools[0].engine.ready());
    await run(10);
    void pools[1].use();
    await run(500);
    expect(sizes()).toEqual([1, 1]);
    await run(600);
    expect(sizes()).toEqual([2, 0]);
  });

  test.each([[[3]], [[2, 2]]])(
    "the minimums %j on a budget of 2 do not take from each other",
    async (minimums) => {
      const { pools, opened, run } = share(2, ...minimums.map((minPool) => ({ minPool })));
      const fills = pools.map(({ engine }) => watch(engine.growTo(engine.settings.minPool)));
      await run(30_000);
      expect(opened()).toBe(2);
      expect(fills.at(-1)?.error?.message).toContain("maxConnections is used up");
    },
  );

  test.each([1, 3])("size requests of %i in more pools than permits all finish", async (count) => {
    const { clock, pools, opened, run } = share(4, ...Array.from({ length: 10 }, () => ({})));
    const all = watch(Promise.all(pools.map(({ engine }) => (clock.freeze(0.01), engine.growTo(count)))));
    await run(1000);
    expect(all.state).toBe("resolved");
    expect(opened()).toBeLessThanOrEqual(20 * count);
  });

  test("a size request takes the item that a lowered minimum sets free", async () => {
    const { pools, run, sizes } = share(1, { minPool: 1 }, {});
    const [{ engine: holder }, { engine: filler }] = pools;
    await Promise.all([holder.ready(), run(10)]);
    watch(filler.growTo(1));
    await run(10);
    holder.configure({ ...holder.settings, minPool: 0 });
    await run(10);
    expect(sizes()).toEqual([0, 1]);
  });

  test("a waiter goes before an older size request", async () => {
    const { pools, run } = share(2, {}, {});
    watch(pools[0].engine.growTo(5));
    await run(100);
    const borrow = watch(pools[1].use());
    await run(5);
    expect(borrow.state).toBe("resolved");
  });
});

describe("the limit", () => {
  test("when lowered takes idle items now and borrowed ones on return", async () => {
    const { budget, pools, sizes, run } = share(5, {}, {});
    watch(pools[0].engine.growTo(2));
    for (const ms of [200, 200, 200]) void pools[1].use(ms);
    await run(100);
    budget.setLimit(1);
    await run(0);
    expect(sizes()).toEqual([0, 3]);
    await run(200);
    expect(sizes()).toEqual([0, 1]);
  });

  test.each([2, 0])("when raised to %i serves waiters", async (limit) => {
    const { clock, budget, pools } = share(1, {}, {});
    const both = watch(Promise.all(pools.map(({ engine }) => engine.acquire(1000))));
    await clock.advance(100);
    budget.setLimit(limit);
    await clock.advance(5);
    expect(both.state).toBe("resolved");
  });
});

test("a released pool gives its permits back and leaves", async () => {
  const { budget, pools, sizes, run } = share(2, {}, {});
  for (const { engine } of pools) for (let i = 0; i < 2; i++) watch(engine.acquire(1000));
  await run(100);
  await pools[0].engine.release(0);
  await run(10);
  expect([sizes(), budget.members.size]).toEqual([[0, 2], 1]);
});
