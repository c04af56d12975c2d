import { FakeClock, settle } from "../support/fake-clock";
import { testEngine } from "./test-engine";
import { TestPool, warmPool } from "./test-pool";

describe("idleTimeout", () => {
  test("closes what was not needed, down to minPool", async () => {
    const pool = await warmPool(5, { minPool: 2, idleTimeout: 1000 });
    await pool.clock.advance(999);
    expect(pool.getSize()).toBe(5);
    await pool.clock.advance(1);
    expect(pool.getSize()).toBe(2);
    await pool.clock.advance(60_000);
    expect(pool.getStats()).toMatchObject({ size: 2, created: 5, destroyed: { idleTimeout: 3 } });
  });

  test("counts from the return, and 0 is never", async () => {
    const pool = new TestPool({ idleTimeout: 1000 });
    void pool.use(2500);
    await pool.clock.advance(3499);
    expect(pool.getSize()).toBe(1);
    await pool.clock.advance(1);
    expect(pool.getSize()).toBe(0);

    const keeper = await warmPool(1, { idleTimeout: 0, maxLifetime: 0, keepaliveTime: 0 });
    await keeper.clock.advance(86_400_000);
    expect([keeper.getSize(), keeper.clock.pendingTimers]).toEqual([1, 0]);
  });

  test.each(["LIFO", "FIFO", "RANDOM"] as const)(
    "shrinks the pool to what a trickle needs under %s",
    async (selection) => {
      const pool = new TestPool({ selection, idleTimeout: 1000, keepaliveTime: 307 });
      pool.onValidate = () => pool.clock.sleep(1).then(() => true);
      await pool.init(10);
      for (let i = 0; i < 60; i++) {
        void Promise.all([pool.use(10), pool.use(10)]);
        await pool.clock.advance(50);
        if (i >= 21) expect(pool.getSize()).toBe(2);
      }
      expect(pool.attempts).toHaveLength(10);
    },
  );
});

describe("maxLifetime", () => {
  test("replaces items at different times in its last quarter", async () => {
    const pool = await warmPool(10, { minPool: 10, maxLifetime: 10_000 });
    const times: number[] = [];
    pool.onDestroy = () => times.push(pool.clock.now());
    await pool.clock.advance(10_000);
    expect(new Set(times).size).toBe(10);
    expect(times[0]).toBeGreaterThanOrEqual(7500);
    expect(pool.getStats()).toMatchObject({ freeCount: 10, destroyed: { maxLifetime: 10 } });
  });

  test("closes an idle item in a pool that has nothing else to time", async () => {
    const pool = new TestPool({ maxLifetime: 500, idleTimeout: 0, keepaliveTime: 0 });
    void pool.use();
    await pool.clock.advance(500);
    expect(pool.getStats().destroyed).toEqual({ maxLifetime: 1 });
  });

  test("never cuts a borrower off", async () => {
    const pool = new TestPool({ maxLifetime: 1000 });
    const item = await pool.checkOut();
    await pool.clock.advance(5000);
    expect(pool.destroyed).toEqual([]);
    await pool.checkIn(item);
    expect(pool.destroyed).toEqual([1]);
  });

  test("is checked at the borrow, when no timer could run", async () => {
    const pool = await warmPool(1, { maxLifetime: 1000, validationInterval: 60_000 });
    pool.clock.freeze(1000);
    expect(await pool.use()).toBe(2);
  });
});

test("maxUses replaces an item after that many borrows", async () => {
  const pool = new TestPool({ maxUses: 2 });
  expect([await pool.use(), await pool.use(), await pool.use()]).toEqual([1, 1, 2]);
});

test("keepaliveTime checks idle items, and replaces a dead one", async () => {
  const pool = await warmPool(2, { minPool: 2, keepaliveTime: 1000 });
  await pool.clock.advance(1999);
  expect(pool.checked).toEqual([1, 2]);
  pool.onValidate = (id) => id !== 1;
  await pool.clock.advance(1);
  expect([pool.destroyed, pool.getFreeCount()]).toEqual([[1], 2]);
});

describe("a long borrow", () => {
  test("is reported once, with the borrower's stack", async () => {
    const pool = await warmPool(1, { leakDetectionThreshold: 1000 });
    const leaks = pool.record("connectionLeaked");
    await pool.clock.advance(300);
    await pool.checkOut();
    await pool.clock.advance(5000);
    expect(leaks).toMatchObject([{ duration: 1000, stack: expect.stringContaining("ageing.spec.ts") }]);
    expect(pool.logged).toEqual([expect.stringMatching(/^warn.*may have leaked.*ageing\.spec\.ts/s)]);
    expect(pool.getCheckedOut()).toBe(1);
  });

  test("is taken back at removeAbandonedTimeout, and a late return does nothing", async () => {
    const pool = new TestPool({ maxSize: 1, removeAbandonedTimeout: 1000 });
    const item = await pool.checkOut();
    const waiter = pool.checkOut();
    await pool.clock.advance(1000);
    expect(await waiter).toEqual({ id: 2 });
    await pool.checkIn(item);
    expect(pool.getStats()).toMatchObject({ checkedOut: 1, freeCount: 0, destroyed: { abandoned: 1 } });
  });
});

describe("a process that was frozen", () => {
  test("does not hold the pause against checks and creates under way", async () => {
    const pool = await warmPool(3, { keepaliveTime: 1000, validationTimeout: 500, connectTimeout: 500 });
    let answer!: (isValid: boolean) => void;
    const reply = new Promise<boolean>((resolve) => (answer = resolve));
    pool.onValidate = pool.onCreate = () => reply;
    await pool.clock.advance(1000);
    pool.init(4).catch(() => undefined);
    pool.clock.freeze(60_000);
    await pool.clock.advance(10);
    answer(true);
    await settle();
    expect(pool.getStats()).toMatchObject({ freeCount: 4, connectFailures: 0 });
    expect(pool.destroyed).toEqual([]);
  });
});

test("an item times out although its time came during a check for no borrower", async () => {
  const clock = new FakeClock();
  const { engine, server } = testEngine(clock, { idleTimeout: 1000 });
  await Promise.all([engine.growTo(1), clock.advance(995)]);
  server.ping = () => clock.sleep(20).then(() => true);
  await Promise.all([engine.validateIdle(100), clock.advance(25)]);
  expect(server.open.size).toBe(0);
});
