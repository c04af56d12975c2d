import { PassThrough } from "node:stream";
import { describeDatabase } from "../support/databases";
import { until } from "../support/wait";
import { poolKeys, releaseManagers, startManager, thrownBy } from "./support";

function recorder() {
  const lines: string[] = [];
  const at = (level: string) => (message: string) => lines.push(`${level} ${message}`);
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

const line = (pattern: RegExp) => expect.stringMatching(pattern);

describeDatabase("postgres", "manager.setLog", (db) => {
  afterEach(releaseManagers);

  test("gets the file's warnings, and from then on all that the log file would", async () => {
    const { manager, log, reload } = startManager(poolKeys("a", db, { maxSise: 3, debug: true }));
    const logged = log();
    const logger = recorder();
    manager.setLog(logger);
    expect(logger.lines).toContainEqual(line(/^warn dbpool.properties: .*:5: a.maxSise: unknown key/));

    await manager.getPool("a").query("select 1");
    await reload({ ...poolKeys("a", db), ...poolKeys("b", db) });
    await reload(poolKeys("a", db, { maxSize: "x" })).catch(() => {});
    manager.addPool("c", db.options());
    await manager.release();
    const expected = [
      /^debug a: /,
      /^info b: started/,
      /^info c: started/,
      /^error .*reload failed/,
      /released$/,
    ];
    expect(logger.lines).toEqual(expect.arrayContaining(expected.map(line)));
    expect(log()).toBe(logged);
  });

  test("leaves a pool the log that is its own", async () => {
    const { manager, log } = startManager({
      ...poolKeys("filed", db, { logfile: "filed.log" }),
      ...poolKeys("logged", db),
      ...poolKeys("plain", db),
    });
    const own = recorder();
    const stream = new PassThrough();
    manager.getPool("logged").setLog(own);
    manager.setLog(stream);
    for (const pool of manager.getPools()) pool.engine.log.warn("hello");
    expect(String(stream.read()).match(/\w+: hello/g)).toEqual(["plain: hello"]);
    expect(own.lines).toEqual(["warn logged: hello"]);
    expect(log("filed.log")).toContain("filed: hello");
  });

  test("a leak's stack keeps its line breaks, and no text can start a line", async () => {
    const { manager } = startManager(poolKeys("a", db, { leakDetectionThreshold: "100ms" }));
    const logger = recorder();
    manager.setLog(logger);
    await manager.getConnection("a");
    await until(() => logger.lines.some((text) => text.startsWith("warn a:")), "the leak");
    expect(logger.lines.at(-1)).toMatch(/borrowed\n +at [^\\]*one-logger\.spec/);
    manager.getPool("a").engine.log.warn("x\nerror b: forged\r\x1b[2J");
    expect(logger.lines.at(-1)).toBe("warn a: x\n  error b: forged\\r\\u001b[2J");
  });

  test.each([undefined, "app.log", {}, console.log])("refuses %p, which would lose the lines", (target) => {
    const { manager } = startManager(poolKeys("a", db));
    expect(thrownBy(() => manager.setLog(target as never)).message).toMatch(/setLog takes a logger/);
  });

  test("a control socket that cannot be opened is reported once", async () => {
    const keys = (maxSize: number) => ({
      ...poolKeys("a", db, { mbean: true, maxSize }),
      ...poolKeys("b", db, { mbean: true }),
    });
    const before = process.env.DBPOOL_SOCKET_DIR;
    process.env.DBPOOL_SOCKET_DIR = `/${"x".repeat(200)}`;
    try {
      const { reload, log } = startManager(keys(1));
      for (const maxSize of [2, 3]) await reload(keys(maxSize));
      expect(log().match(/control socket does not work/g)).toHaveLength(1);
    } finally {
      if (before === undefined) delete process.env.DBPOOL_SOCKET_DIR;
      else process.env.DBPOOL_SOCKET_DIR = before;
    }
  });
});
