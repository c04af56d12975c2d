import { FakeClock } from "../support/fake-clock";
import { testEngine } from "./test-engine";
import { fail, warmPool, watch } from "./test-pool";

/** Its one connection is borrowed for `holdTime`, and the server now refuses every login. */
async function poolWithOldPassword(holdTime: number) {
  const clock = new FakeClock();
  const pool = testEngine(clock);
  watch(pool.use(holdTime));
  await clock.advance(10);
  pool.server.connect = () => clock.sleep(5).then(fail("refused"));
  return { ...pool, clock, refusals: () => pool.server.attempts.length - 1 };
}

describe("a server that counts refused logins, and may lock the account", () => {
  test.each([1, 2, 3])("sees one for each of %i borrows, as from a plain driver", async (count) => {
    const { clock, engine, refusals } = await poolWithOldPassword(60_000);
    for (let i = 0; i < count; i++) {
      const borrow = watch(engine.acquire(undefined));
      await clock.advance(1100);
      expect(borrow.error?.message).toContain("could not log in: refused");
    }
    await clock.advance(50_000);
    expect(refusals()).toBe(count);
  });

  test("sees no second one while the borrower waits for a return", async () => {
    const { clock, engine, refusals } = await poolWithOldPassword(900);
    const borrow = watch(engine.acquire(undefined));
    await clock.advance(1000);
    expect([borrow.state, refusals()]).toEqual(["resolved", 1]);
  });

  test("is asked again for the next borrower, and a slow success serves the earlier one too", async () => {
    const { clock, engine, server } = await poolWithOldPassword(60_000);
    const borrows = [watch(engine.acquire(undefined))];
    await clock.advance(900);
    server.connect = () => clock.sleep(300);
    borrows.push(watch(engine.acquire(undefined)));
    await clock.advance(700);
    expect(borrows.map(({ state }) => state)).toEqual(["resolved", "resolved"]);
  });
});

test("an object pool, which has no account to lock, tries again for the same borrower", async () => {
  const pool = await warmPool(1);
  watch(pool.use(60_000));
  pool.onCreate = (id) => (id === 2 ? fail("not now")() : pool.clock.sleep(1));
  const borrow = watch(pool.checkOut());
  await pool.clock.advance(100);
  expect(borrow.value).toEqual({ id: 3 });
});
