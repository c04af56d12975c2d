import { FakeClock, settle } from "../support/fake-clock";
import { testEngine } from "./test-engine";
import { fail, never, stall, TestPool, warmPool, watch } from "./test-pool";

function expectNothingLeft(pool: TestPool) {
  expect([pool.getSize(), pool.clock.holds, pool.clock.pendingTimers]).toEqual([0, 0, 0]);
}

describe("release", () => {
  test("destroys idle items, waits for borrowers, and leaves nothing", async () => {
    const pool = await warmPool(2, { minPool: 2 });
    const item = await pool.checkOut();
    const released = watch(pool.release());
    expect(pool.isReleased()).toBe(true);
    await pool.clock.advance(4999);
    expect([released.state, pool.destroyed, pool.clock.holds]).toEqual(["pending", [1], 1]);
    await pool.checkIn(item).then(settle);
    expect([released.state, pool.getStats().destroyed]).toEqual(["resolved", { released: 2 }]);
    expectNothingLeft(pool);
  });

  test("rejects fills and all that comes later, and at its deadline the waiters", async () => {
    const pool = Object.assign(new TestPool(), {
      onCreate: (_: number, signal: AbortSignal) => stall(signal),
    });
    const before = [watch(pool.checkOut()), watch(pool.init(2))];
    await settle();
    watch(pool.release(100));
    await pool.clock.advance(99);
    expect(before.map(({ state }) => state)).toEqual(["pending", "rejected"]);
    await pool.clock.advance(1);
    expect(pool.logged).toContain("warn test: release refuses 1 waiting");
    const all = [...before, watch(pool.checkOut()), watch(pool.init(1))];
    pool.setParameters({ minPool: 2 });
    pool.resume();
    await settle();
    expect(all.map(({ error }) => error?.code)).toEqual(all.map(() => "POOL_RELEASED"));
    expectNothingLeft(pool);
  });

  test("takes back a leaked item at releaseTimeout, and names the holder", async () => {
    const pool = new TestPool({ releaseTimeout: 300, leakDetectionThreshold: 60_000 });
    const item = await pool.checkOut();
    const released = watch(pool.release());
    await pool.clock.advance(300);
    expect(released.state).toBe("resolved");
    expect(pool.logged[0]).toMatch(
      /^warn.*takes back 1 borrowed; oldest holders: 300 ms.*release\.spec\.ts/s,
    );
    await pool.checkIn(item);
    expect(pool.destroyed).toEqual([1]);
    expectNothingLeft(pool);
  });

  test("with -1 has no limit, and a later call can only hasten it", async () => {
    const pool = new TestPool();
    await pool.checkOut();
    const calls = [watch(pool.release(-1))];
    await pool.clock.advance(3_600_000);
    expect(calls[0].state).toBe("pending");
    calls.push(watch(pool.release(100)), watch(pool.release(9000)));
    await pool.clock.advance(100);
    expect(calls.map(({ state }) => state)).toEqual(["resolved", "resolved", "resolved"]);
    await pool.release();
    expect(pool.logged.filter((line) => line.endsWith("released"))).toHaveLength(1);
    expectNothingLeft(pool);
  });

  test("ends a second past its deadline when creates, checks and destroys all hang", async () => {
    const pool = await warmPool(1);
    pool.onCreate = pool.onValidate = pool.onDestroy = never;
    watch(pool.take(2));
    const released = watch(pool.release(200));
    await pool.clock.advance(1200);
    expect([released.state, pool.destroyed]).toEqual(["resolved", [1]]);
    expectNothingLeft(pool);
  });

  test("destroys an item whose create ends meanwhile", async () => {
    const pool = new TestPool();
    pool.onCreate = () => pool.clock.sleep(50);
    watch(pool.checkOut(10));
    const released = watch(pool.release());
    await pool.clock.advance(50);
    expect([released.state, pool.destroyed]).toEqual(["resolved", [1]]);
  });

  test("straight after the start opens nothing", async () => {
    const pool = new TestPool({ minPool: 3 });
    await pool.release();
    expect(pool.attempts).toEqual([]);
  });

  test.each([NaN, "SIGTERM"])("refuses the timeout %p", async (timeout) => {
    const pool = new TestPool();
    await expect(pool.release(timeout as number)).rejects.toMatchObject({ code: "CONFIG_INVALID" });
    expect(pool.isReleased()).toBe(false);
  });

  test("still serves those who wait", async () => {
    const clock = new FakeClock();
    const { engine, server, use } = testEngine(clock, { maxSize: 1 });
    const all = [watch(use(10)), watch(use(10)), watch(engine.release(1000)), watch(use())];
    await clock.advance(25);
    expect(all.map(({ state }) => state)).toEqual(["resolved", "resolved", "resolved", "rejected"]);
    expect(server.open.size).toBe(0);
  });

  test("serves its waiters from the items that it has, when no more can be opened", async () => {
    const clock = new FakeClock();
    const { engine, server, use } = testEngine(clock);
    await Promise.all([engine.ready(), clock.advance(5)]);
    server.connect = fail("too many connections");
    const all = [watch(use(900)), watch(use(900)), watch(use(900)), watch(engine.release(5000))];
    await clock.advance(2700);
    expect(all.map(({ state }) => state)).toEqual(Array(4).fill("resolved"));
  });

  test("does not wait for a server that is down, nor for a resume", async () => {
    const clock = new FakeClock();
    const [down, suspended] = [testEngine(clock), testEngine(clock)];
    down.server.connect = fail("no route");
    suspended.engine.setSuspended(true);
    const borrows = [watch(down.use()), watch(down.use()), watch(down.use()), watch(suspended.use())];
    await Promise.all([down.engine.release(-1), suspended.engine.release(-1)]);
    expect(borrows.map(({ error }) => error?.code)).toEqual([
      ...Array(3).fill("CONNECT_FAILED"),
      "POOL_RELEASED",
    ]);
  });
});

test("releaseForcibly does not wait for borrowers", async () => {
  const pool = new TestPool();
  await pool.take(2);
  await pool.releaseForcibly();
  expect(pool.destroyed).toEqual([1, 2]);
  expectNothingLeft(pool);
});

test("releaseAsync returns at once, and gives borrowers their time", async () => {
  const pool = new TestPool();
  await pool.checkOut();
  expect(pool.releaseAsync()).toBeUndefined();
  await pool.clock.advance(4999);
  expect([pool.isReleased(), pool.destroyed]).toEqual([true, []]);
  await pool.clock.advance(1);
  expectNothingLeft(pool);
});

test("disposing releases", async () => {
  const pool = await warmPool(1);
  await pool[Symbol.asyncDispose]();
  expect(pool.destroyed).toEqual([1]);
});

describe("preRelease and postRelease", () => {
  test("run once each, around the destruction of the items", async () => {
    const pool = await warmPool(1);
    const order: string[] = [];
    const step = (name: string) => () =>
      pool.clock.sleep(10).then(() => order.push(`${name} ${pool.clock.now()}`));
    Object.assign(pool, { preRelease: step("pre"), onDestroy: step("destroy"), postRelease: step("post") });
    void Promise.all([pool.release(), pool.release()]).then(() => order.push("done"));
    await pool.clock.advance(100);
    expect(order).toEqual(["pre 10", "destroy 20", "post 30", "done"]);
  });

  test("that fail are logged, and the release goes on", async () => {
    const pool = Object.assign(await warmPool(1), { preRelease: fail("one"), postRelease: fail("two") });
    await pool.release();
    expect(pool.logged).toEqual([
      "error test: preRelease failed: one",
      "error test: postRelease failed: two",
      "info test: released",
    ]);
    expect(pool.destroyed).toEqual([1]);
  });

  test.each(["preRelease", "postRelease"])("a %s that hangs does not hang the release", async (hook) => {
    const pool = Object.assign(await warmPool(1), { [hook]: never });
    const released = watch(pool.release(100));
    await pool.clock.advance(2100);
    expect(released.state).toBe("resolved");
    expect(pool.logged).toContain("warn test: the release stops waiting for its hooks");
    expectNothingLeft(pool);
  });
});
