import { execFile } from "node:child_process";
import { readlinkSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describeEachDatabase } from "../support/databases";
import { canDropPackets, newNamespace, tools, unshare } from "../support/namespace";
import { CLOSED } from "./silence-support";

// These specs drop real packets. Each runs a program in a network namespace of its own, which ends with it.

(canDropPackets ? describe : describe.skip)("with real dropped packets", () => {
  describeEachDatabase("silenceCheck", (db) => {
    async function run(scenario: string, { host = "127.0.0.1", ...options } = {}) {
      const { socketPath } = JSON.parse(process.env.DBPOOL_TEST_SERVERS!)[db.name];
      const url = db.urlFor(7000).replace(db.host, host);
      const plan = {
        scenario,
        tools,
        socketPath,
        outside: readlinkSync("/proc/self/ns/net"),
        sleep: db.sleep(3),
      };
      const input = JSON.stringify({ ...plan, options: db.options({ url, silenceCheck: 400, ...options }) });
      const program = [process.execPath, join(__dirname, "silence-namespace.js"), input];
      const { stdout } = await promisify(execFile)(unshare!, [...newNamespace, ...program], {
        timeout: 25_000,
      });
      return JSON.parse(stdout);
    }

    test.each([
      ["IPv4", {}],
      ["IPv6", { host: "[::1]" }],
      ["an IPv4 address in IPv6 form", { host: "[::ffff:127.0.0.1]" }],
      ["a pooler", { pooler: "transaction" }],
    ])("ends a statement whose host is dead, over %s", async (_, options) => {
      const { error, duration } = await run("deadHost", options);
      expect(error).toMatchObject(CLOSED);
      expect(error.message).toMatch(/acknowledges no packet/);
      expect(duration).toBeGreaterThan(3 * 400);
    });

    test.each(["ownDriver", "ownSocket"])("ends it too with %s", async (scenario) => {
      expect((await run(scenario)).error.message).toMatch(/acknowledges no packet/);
    });

    test("spares a statement whose request was acknowledged before an outage", async () => {
      expect(await run("outageAfterRequest")).toMatchObject({ rowCount: 1 });
    });

    test("spares a statement whose request gets through after a short outage", async () => {
      expect(await run("shortOutage", { silenceCheck: 1000 })).toMatchObject({ rowCount: 1 });
    });

    test("spares an upload that its peer does not read for a long time", async () => {
      expect(await run("unreadUpload", { pooler: "transaction" })).toMatchObject({ rowCount: 1 });
    });
  });
});
