import { getEventListeners } from "node:events";
import { Waiter, WaitQueue } from "../../lib/pool/borrowing/wait-queue";
import { FakeClock, settle } from "../support/fake-clock";
import { never, TestPool, warmPool, watch } from "./test-pool";

async function exhaustedPool(options = {}) {
  const pool = new TestPool({ maxSize: 1, ...options });
  return { pool, item: await pool.checkOut() };
}

describe("waiters", () => {
  test.each(["LIFO", "FIFO", "RANDOM"])("are served in order under %s", async (selection) => {
    const { pool, item } = await exhaustedPool({ selection });
    const order: number[] = [];
    const all = [1, 2, 3, 4].map((n) => pool.checkOut().then((got) => (order.push(n), pool.checkIn(got))));
    await pool.checkIn(item);
    await Promise.all(all);
    expect(order).toEqual([1, 2, 3, 4]);
  });

  test("get a returned item directly, ahead of a newcomer", async () => {
    const { pool, item } = await exhaustedPool({ maxPool: 0 });
    const waiter = pool.checkOut();
    void pool.checkIn(item);
    const newcomer = watch(pool.checkOut());
    expect(await waiter).toBe(item);
    await settle();
    expect(newcomer.state).toBe("pending");
  });

  test("each end at their own deadline, on one timer, and keep the process alive until then", async () => {
    const { pool } = await exhaustedPool({ connectionTimeout: 5000 });
    const ended: number[] = [];
    for (const timeout of [300, undefined, 100, 2500, 100])
      pool.checkOut(timeout).catch(() => ended.push(pool.clock.now()));
    expect(pool.clock.holds).toBe(1);
    await pool.clock.advance(6000, () => expect(pool.clock.pendingTimers).toBeLessThanOrEqual(1));
    expect(ended).toEqual([100, 100, 300, 2500, 5000]);
    expect(pool.clock.holds).toBe(0);
  });

  test("have one deadline for queueing, creating and checking", async () => {
    const { pool, item } = await exhaustedPool({ maxUses: 1 });
    pool.onCreate = () => pool.clock.sleep(40);
    pool.onValidate = () => pool.clock.sleep(40).then(() => true);
    const borrow = watch(pool.checkOut(100));
    await pool.clock.advance(40);
    void pool.checkIn(item);
    await pool.clock.advance(60);
    expect(borrow.error?.code).toBe("POOL_TIMEOUT");
    await pool.clock.advance(20);
    expect(pool.getFreeCount()).toBe(1);
  });

  test("wait without limit when connectionTimeout is 0", async () => {
    const { pool, item } = await exhaustedPool({ connectionTimeout: 0, maxLifetime: 0 });
    const borrow = pool.checkOut();
    await pool.clock.advance(3_600_000);
    await pool.checkIn(item);
    expect(await borrow).toBe(item);
  });
});

describe("a timeout of 0", () => {
  test("opens an item if there is room, and does not queue", async () => {
    const pool = new TestPool({ maxSize: 1 });
    pool.onCreate = () => pool.clock.sleep(50);
    const first = watch(pool.checkOut(0));
    await expect(pool.checkOut(0)).rejects.toMatchObject({ code: "POOL_TIMEOUT" });
    await pool.clock.advance(50);
    expect(first.state).toBe("resolved");
    await expect(pool.checkOut(0)).rejects.toMatchObject({ code: "POOL_TIMEOUT" });
    expect(pool.getStats().timeouts).toBe(2);
  });
});

describe("an exhausted pool", () => {
  test("names its counts and its oldest holders", async () => {
    const pool = new TestPool({ maxSize: 4 });
    for (let i = 0; i < 4; i++) await pool.checkOut().then(() => pool.clock.advance(100));
    const borrow = watch(pool.checkOut(50));
    await pool.clock.advance(50);
    expect(borrow.error).toMatchObject({ code: "POOL_TIMEOUT", pool: "test" });
    expect(borrow.error?.message).toMatch(
      /after 50 ms: 4 in use, 0 idle.*maxSize 4; oldest holders: 450 ms, 350 ms, 250 ms$/,
    );
  });

  test("says where they borrowed, with leak detection on", async () => {
    const pool = new TestPool({ maxSize: 1, leakDetectionThreshold: 60_000 });
    await pool.checkOut();
    await expect(pool.checkOut(0)).rejects.toThrow("waiting.spec.ts");
  });
});

describe("an abort", () => {
  test("rejects with the signal's reason, and the next waiter moves up", async () => {
    const { pool, item } = await exhaustedPool();
    const controller = new AbortController();
    const [aborted, next] = [pool.checkOut({ signal: controller.signal }), pool.checkOut()];
    controller.abort("enough");
    await expect(aborted).rejects.toBe("enough");
    await pool.checkIn(item);
    expect(await next).toBe(item);
    expect(pool.clock.holds).toBe(0);
  });

  test("that came first takes no idle item", async () => {
    const pool = await warmPool(1);
    await expect(pool.checkOut({ signal: AbortSignal.abort("early") })).rejects.toBe("early");
    expect(pool.getFreeCount()).toBe(1);
  });

  test("has one listener however many wait, and none afterwards", async () => {
    const { pool, item } = await exhaustedPool();
    const { signal } = new AbortController();
    for (let i = 0; i < 20; i++) watch(pool.checkOut({ timeout: 10, signal }));
    expect(getEventListeners(signal, "abort")).toHaveLength(1);
    await pool.checkIn(item);
    await pool.clock.advance(10);
    expect(getEventListeners(signal, "abort")).toHaveLength(0);
  });
});

describe("maxWaiting", () => {
  test("refuses at once past the limit", async () => {
    const { pool } = await exhaustedPool({ maxWaiting: 2 });
    const borrows = [1, 2, 3].map(() => watch(pool.checkOut()));
    await settle();
    expect(borrows.map(({ error }) => error?.code)).toEqual([undefined, undefined, "POOL_QUEUE_FULL"]);
  });

  test("of 0 still lets items be opened", async () => {
    const pool = new TestPool({ maxSize: 2, maxWaiting: 0 });
    await pool.take(2);
    await expect(pool.checkOut()).rejects.toMatchObject({ code: "POOL_QUEUE_FULL" });
  });

  test("holds for a pool with no maxSize", async () => {
    const pool = new TestPool({ maxSize: 0, maxWaiting: 50 });
    pool.onCreate = never;
    for (let i = 0; i < 50; i++) watch(pool.checkOut());
    await expect(pool.checkOut()).rejects.toMatchObject({ code: "POOL_QUEUE_FULL" });
  });
});

describe("a long queue", () => {
  test("of 100,000 is served in order, with no timer for each and no deep recursion", async () => {
    const { pool, item } = await exhaustedPool();
    const { timersSet } = pool.clock;
    let inOrder = 0;
    const all = Array.from({ length: 100_000 }, (_, n) =>
      pool.checkOut().then((got) => (n === inOrder && inOrder++, pool.checkIn(got))),
    );
    await expect(pool.checkOut()).rejects.toMatchObject({ code: "POOL_QUEUE_FULL" });
    await pool.checkIn(item);
    await Promise.all(all);
    expect(inOrder).toBe(100_000);
    expect(pool.clock.timersSet - timersSet).toBeLessThanOrEqual(1);
  });

  test("is not walked to remove or expire one waiter", () => {
    const queue = new WaitQueue(new FakeClock());
    let touches = 0;
    const counting = { get: (waiter: Waiter, key: keyof Waiter) => (touches++, waiter[key]) };
    const waiters = Array.from({ length: 1000 }, (_, n) => new Proxy(new Waiter(0, 1000 - n), counting));
    for (const waiter of waiters) {
      waiter.promise().catch(() => {});
      queue.add(waiter);
    }
    queue.sweep(0, () => new Error("late"));
    touches = 0;
    queue.remove(waiters[500]);
    expect(queue.sweep(1, () => new Error("late"))).toBe(2);
    expect(queue.size).toBe(998);
    expect(touches).toBeLessThan(30);
  });
});

describe("suspend", () => {
  test("lends and opens nothing until resume", async () => {
    const pool = await warmPool(1);
    pool.suspend();
    const borrows = [watch(pool.checkOut()), watch(pool.checkOut()), watch(pool.checkOut(100))];
    await expect(pool.checkOut(0)).rejects.toMatchObject({ code: "POOL_TIMEOUT" });
    await pool.clock.advance(100);
    expect(borrows[2].error?.message).toContain("the pool is suspended");
    expect(pool.getStats()).toMatchObject({ suspended: true, size: 1, waiting: 2 });
    pool.resume();
    await settle();
    expect(borrows.map(({ value }) => value?.id)).toEqual([1, 2, undefined]);
  });
});
