import express from "express";
import fastify from "fastify";
import { Registry } from "prom-client";
import { createMonitor, registerPromClient } from "../../lib/monitor";
import { describeDatabase } from "../support/databases";
import { failure } from "../support/pools";
import { CONTROL_NAME, ESCAPED_NAME, ODD_NAME, useManagers } from "./managers";

describeDatabase("postgres", "createMonitor", (db) => {
  const { start, listen } = useManagers(db);

  const mounts = {
    "node:http": (monitor) => listen((request, response) => monitor(request, response)),
    Express: (monitor) => listen(express().use("/ops/db", monitor)),
    "an Express route": (monitor) => listen(express().get("/ops/db{/*rest}", monitor)),
    async Fastify(monitor) {
      const app = fastify();
      for (const path of ["/ops/db", "/ops/db/*"]) {
        app.get(path, (request, reply) => monitor(request.raw, reply.hijack().raw));
      }
      await app.ready();
      return listen(app.routing);
    },
  };

  test.each(Object.entries(mounts))("mounts under a path in %s", async (_name, mount) => {
    const url = `${await mount(createMonitor(start().manager))}/ops/db`;
    const starts = {
      "": "<!doctype html>",
      "/stats": '{"name":"shop"',
      "/health": '{"status":"up"',
      "/metrics": "# HELP",
    };
    for (const [path, text] of Object.entries(starts)) {
      for (const end of ["", "/", "?from=/stats"]) {
        const response = await fetch(url + path + end);
        expect([path + end, response.status]).toEqual([path + end, 200]);
        expect((await response.text()).slice(0, text.length)).toBe(text);
      }
    }
  });

  test("where the mount path is known, other paths are not the monitor's", async () => {
    const monitor = createMonitor(start().manager);
    const own = await listen(monitor);
    for (const path of ["/helth", "/x/stats", "/constructor"])
      expect((await fetch(own + path)).status).toBe(404);
    const app = await listen(
      express()
        .use("/health", monitor)
        .get("/health/other", (_request, response) => response.send("the application's")),
    );
    expect(await (await fetch(`${app}/health`)).text()).toContain("<title>");
    expect(await (await fetch(`${app}/health/other`)).text()).toBe("the application's");
  });

  test("is read-only", async () => {
    const url = await listen(createMonitor(start().manager));
    const post = await fetch(`${url}/stats`, { method: "POST", body: "maxSize=1" });
    expect([post.status, post.headers.get("allow")]).toEqual([405, "GET, HEAD"]);
    const head = await fetch(`${url}/metrics`, { method: "HEAD" });
    expect([head.status, await head.text()]).toEqual([200, ""]);
    expect(head.headers.get("content-type")).toBe("text/plain; version=0.0.4; charset=utf-8");
  });

  test("/health is 200 while degraded, and 503 with a pool down or the manager released", async () => {
    const { manager } = start({ local: { maxSize: 1 } });
    const url = await listen(createMonitor(manager));
    const health = async () => {
      const response = await fetch(`${url}/health`);
      return [response.status, ((await response.json()) as { status: string }).status];
    };
    const held = await manager.getConnection("local");
    expect(await health()).toEqual([200, "degraded"]);
    await held.close();
    manager.addPool("wrong", db.options({ password: "hunter2" }));
    expect(await health()).toEqual([503, "down"]);
    await manager.removePool("wrong");
    await manager.release();
    expect(await health()).toEqual([503, "down"]);
  });

  test("shows no secret, and names stay text", async () => {
    const { manager } = start({ local: { url: `${db.url}?password=${db.password}` } });
    manager.addPool(ODD_NAME, db.options({ password: "hunter2" }));
    manager.addPool("__proto__", db.options());
    const url = await listen(createMonitor(manager));
    const bodies: string[] = [];
    for (const path of ["health", "stats", "metrics", ""])
      bodies.push(await (await fetch(`${url}/${path}`)).text());
    const [health, stats, metrics] = bodies;
    expect(bodies.join()).not.toMatch(new RegExp(`hunter2|${db.password}|jdbc:`));
    for (const json of [health, stats]) {
      expect(Object.keys(JSON.parse(json).pools)).toEqual(["local", ODD_NAME, "__proto__"]);
    }
    expect(metrics).toContain(
      String.raw`dbpool_waiting{pool="a\"b\\c\n</script><img src=x onerror=\"alert(1)\">"} 0`,
    );
    for (const line of metrics.trimEnd().split("\n")) {
      expect(line).toMatch(/^# (HELP|TYPE) |^\w+\{(\w+="([^"\\]|\\["\\n])*",?)+\} [\d.e-]+$/);
    }
  });

  test("/stats and /metrics give the pool's numbers, and add nothing to a borrow", async () => {
    const { manager } = start({ local: { maxSize: 0 } });
    const pool = manager.getPool("local");
    const url = await listen(createMonitor(manager));
    await pool.query(db.sleep(0.02));
    await pool.flush();
    expect(await (await fetch(`${url}/stats`)).json()).toEqual({
      name: "shop",
      pools: { local: { ...pool.getStats(), maxPool: null } },
      health: {},
    });
    await pool.getConnection();
    expect((await (await fetch(`${url}/metrics`)).text()).split("\n")).toEqual(
      expect.arrayContaining([
        'dbpool_connections{pool="local",state="used"} 1',
        'dbpool_connections{pool="local",state="idle"} 0',
        'dbpool_connections_max{pool="local"} +Inf',
        'dbpool_borrows_total{pool="local"} 2',
        'dbpool_connections_destroyed_total{pool="local",reason="flushed"} 1',
        "# TYPE dbpool_use_seconds histogram",
        'dbpool_use_seconds_bucket{pool="local",le="0.01"} 0',
        'dbpool_use_seconds_bucket{pool="local",le="+Inf"} 1',
        `dbpool_use_seconds_sum{pool="local"} ${pool.getStats().useTime.sum / 1000}`,
      ]),
    );
    for (const type of ["poolCheckOut", "poolCheckIn"] as const)
      expect(pool.engine.events.hears(type)).toBe(false);
  });

  test("a name's control characters are escaped", async () => {
    const { manager } = start();
    manager.addPool(CONTROL_NAME, db.options());
    const url = await listen(createMonitor(manager));
    const read = async (path: string) => (await fetch(url + path)).text();
    const registry = new Registry();
    registerPromClient(manager, registry);
    for (const text of [await read("/metrics"), await registry.metrics()]) {
      expect(text).toContain(`dbpool_waiting{pool=${JSON.stringify(ESCAPED_NAME)}} 0`);
    }
    for (const text of [await read("/stats"), await read("/health")]) {
      expect(text).toContain(ESCAPED_NAME);
      expect(Object.keys(JSON.parse(text).pools)).toContain(CONTROL_NAME);
    }
  });

  test("/stats and /metrics tell of a failed reload, until one succeeds", async () => {
    const { manager, reload } = start();
    const url = await listen(createMonitor(manager));
    const shown = async () => [
      JSON.parse(await (await fetch(`${url}/stats`)).text()).reloadFailure,
      /^dbpool_reload_failed\{pool="local"} (.*)/m.exec(await (await fetch(`${url}/metrics`)).text())?.[1],
    ];
    const { message } = await failure(reload({ local: { password: "hunter2" } }));
    expect(await shown()).toEqual([{ time: expect.stringMatching(/^\d{4}-.*Z$/), message }, "1"]);
    expect(message).not.toContain("hunter2");
    await reload({ local: {} });
    expect(await shown()).toEqual([undefined, "0"]);
  });

  test("refuses what is neither a manager nor a pool", () => {
    expect(() => createMonitor(start().manager.getPools() as never)).toThrow(/takes a ConnectionPoolManager/);
  });
});
