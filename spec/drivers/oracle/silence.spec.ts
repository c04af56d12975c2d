import { execFile } from "node:child_process";
import { once } from "node:events";
import { readlinkSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { describeOracle } from "../../support/oracle/describe-oracle";
import { usePools } from "../../support/pools";
import { tempDir } from "../../support/temp";
import { canDropPackets, newNamespace, tools, unshare } from "../../support/namespace";

describeOracle("silenceCheck", (db, standIn, moduleName) => {
  const { pool } = usePools(db);

  test("lets a long statement finish, and never logs in to ask about it", async () => {
    await pool({ maxSize: 1, silenceCheck: 50 }).query(db.sleep(0.6));
    expect(standIn.sessions).toHaveLength(1);
  });

  /** Runs a scenario in a network namespace of its own, from which only a Unix socket leads to the stand-in. */
  async function run(scenario: string) {
    const socketPath = join(tempDir(), "oracle");
    const relay = net.createServer((client) => {
      const server = net.connect(db.port, db.host).on("error", () => {});
      client
        .on("error", () => {})
        .pipe(server)
        .pipe(client);
    });
    await once(relay.listen(socketPath), "listening");
    const options = db.options({ url: db.urlFor(7000), silenceCheck: 400 });
    const plan = {
      scenario,
      tools,
      socketPath,
      options,
      outside: readlinkSync("/proc/self/ns/net"),
      sleep: db.sleep(3),
    };
    const program = [
      process.execPath,
      join(__dirname, "../../faults/silence-namespace.js"),
      JSON.stringify(plan),
    ];
    try {
      return JSON.parse(
        (await promisify(execFile)(unshare!, [...newNamespace, ...program], { timeout: 25_000 })).stdout,
      );
    } finally {
      relay.close();
    }
  }

  // The program in the namespace always loads the newest version.
  if (moduleName !== "oracledb") return;
  (canDropPackets ? describe : describe.skip)("with real dropped packets", () => {
    test("ends a statement whose host is dead", async () => {
      const { error, duration } = await run("deadHost");
      expect(error.message).toMatch(/acknowledges no packet/);
      expect(duration).toBeGreaterThan(3 * 400);
    });

    test("spares a statement whose request was acknowledged before an outage", async () => {
      expect(await run("outageAfterRequest")).toMatchObject({ rowCount: 0 });
    });
  });
});
