import { describeEachDatabase, sequence } from "../support/databases";
import { failure, times, usePools } from "../support/pools";

describeEachDatabase("a stream's iterator", (db) => {
  const { pool, either } = usePools(db);
  const numbers = either(
    "select generate_series(1, 1500) as n",
    `select seq as n from ${sequence(1500)} s order by 1`,
  );

  test("answers calls that are made at once in their order, across pages", async () => {
    await using connection = await pool().getConnection();
    const rows = connection.stream(numbers);
    const results = [await rows.next(), ...(await Promise.all(times(1500, () => rows.next())))];
    expect(results.map(({ value }) => value?.n)).toEqual([...times(1500, (index) => index + 1), undefined]);
  });

  test("gives no fetched row after it was left, or after the connection's return", async () => {
    const connection = await pool().getConnection();
    const left = connection.stream(numbers);
    await left.next();
    await left.return();
    expect(await left.next()).toEqual({ done: true, value: undefined });

    const open = connection.stream(numbers);
    await open.next();
    await connection.close();
    expect(await failure(open.next())).toMatchObject({ code: "CONNECTION_CLOSED" });
  });
});
