import { describeEachDatabase } from "../support/databases";
import { loginOf, runExample } from "./run-example";

describeEachDatabase("examples/atomic.ts", (db) => {
  it("stores one order, rolls back the other, and audits both", async () => {
    expect(await runExample("atomic.ts", loginOf(db)).exited).toMatchObject({
      stdout:
        "rolled back: 4 of tea are not in stock\nexample_orders: 3\nexample_stock: 2\nexample_audit: 3, 4\n",
      stderr: "",
      code: 0,
    });
  });
});
