import { PERIOD, Watch } from "../../lib/connection/silence-watch";
import { readActivity, readIdentity, viewOf } from "../../lib/drivers/postgres/activity";
import { describeDatabase } from "../support/databases";
import { usePools } from "../support/pools";

test.each([
  [7, 7],
  [720, 64],
])("a distance of %i times silenceCheck between logins is %i for the next statement", (reached, carried) => {
  const traffic = { address: undefined, bytesRead: 0, bytesWritten: 1, bytesUnanswered: 1 };
  const watch = new Watch(
    { driverConnection: { traffic: () => ({ ...traffic }) } },
    {},
    { ...traffic },
    undefined,
  );
  watch.loginAfter = reached * PERIOD;
  watch.sample();
  expect(watch.loginAfter).toBe(reached * PERIOD);
  traffic.bytesRead++;
  watch.sample();
  expect(watch.loginAfter).toBe(carried * PERIOD);
});

describeDatabase("postgres", "a session's identity", (db) => {
  const { pool } = usePools(db, { types: { getTypeParser: () => String } });

  test("does not depend on extra_float_digits where EXTRACT gives a float, as before PostgreSQL 14", async () => {
    await using connection = await pool().getConnection();
    const query = async (sql) =>
      (await connection.query(sql.replaceAll("EXTRACT(epoch FROM", "date_part('epoch',"))).rows;
    const identity = await readIdentity(query);
    await connection.query("set extra_float_digits = -3");
    expect(viewOf(identity, false, identity, await readActivity(query))).toBe("working");
  });
});
