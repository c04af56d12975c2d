import type { IncomingMessage, ServerResponse } from "node:http";
import { Server } from "node:net";
import { knownHealth } from "../connection/health";
import type { ConnectionPool } from "../connection/connection-pool";
import type { ConnectionPoolManager } from "../manager/connection-pool-manager";
import { oneLine } from "../one-line";
import type { Monitored } from "./monitored";
import { toMonitored } from "./monitored";
import { formatMetrics, readPools } from "./metrics";
import { PAGE, PAGE_POLICY } from "./page";

/** A request listener for `node:http`, and a middleware for Express. */
export type MonitorHandler = (request: IncomingMessage, response: ServerResponse, next?: () => void) => void;

interface Reply {
  status?: number;
  type: string;
  body: string;
}

type Route = (monitored: Monitored) => Reply | Promise<Reply>;

/**
 * Makes a JSON reply. JSON.stringify leaves some control characters unescaped, so `oneLine` replaces them with
 * `\uXXXX` escapes. The body remains valid JSON.
 */
function json(value: object): Reply {
  return { type: "application/json", body: oneLine(JSON.stringify(value)) };
}

const page: Route = () => ({ type: "text/html", body: PAGE });

const ROUTES = new Map(
  Object.entries<Route>({
    stats(monitored) {
      const all = monitored.getPools();
      const pools = Object.fromEntries(all.map((pool) => [pool.getName(), pool.getStats()]));
      // Include each pool's last known health, so that the monitor's web page need not poll `/health`. A request to
      // `/health` may open database connections.
      const health = Object.fromEntries(all.map((pool) => [pool.getName(), knownHealth(pool.engine)]));
      return json({ name: monitored.getName(), pools, health, reloadFailure: monitored.reloadFailure });
    },
    async health(monitored) {
      const health = await monitored.health();
      // Answer 200 for "degraded" too. Taking a busy instance out of service would only add load to the
      // others.
      const status = health.status === "down" ? 503 : 200;
      return { status, ...json(health) };
    },
    metrics: (monitored) => ({
      type: "text/plain; version=0.0.4",
      body: formatMetrics(readPools(monitored)),
    }),
  }),
);

/**
 * Finds the route for a request URL. `isBelowMount` is true if the URL is known to have no mount prefix, such as
 * `/admin/db`.
 *
 * If the URL may have a prefix, only the last path segment is matched. For example, `/admin/db/stats` matches
 * `stats`. A URL with an unknown last segment, such as `/admin/db`, gets the HTML page.
 */
function findRoute(url: string, isBelowMount: boolean): Route | undefined {
  const segments = url.replace(/\?.*/s, "").split("/").filter(Boolean);
  if (!isBelowMount) return ROUTES.get(segments.at(-1) ?? "") ?? page;
  return segments.length === 0 ? page : ROUTES.get(segments.join("/"));
}

function send(response: ServerResponse, { status = 200, type, body }: Reply): void {
  // Send nothing if the application has already responded, for example from a timeout middleware.
  if (response.headersSent) return;
  response.writeHead(status, {
    "content-type": `${type}; charset=utf-8`,
    "content-length": Buffer.byteLength(body),
    "cache-control": "no-store",
    "content-security-policy": PAGE_POLICY,
    "x-content-type-options": "nosniff",
  });
  response.end(response.req.method === "HEAD" ? undefined : body);
}

/**
 * Makes an HTTP handler that shows a manager's pools, or one pool. It serves a page at `/`, and `/stats`,
 * `/health` and `/metrics`, under any path. It is read-only, opens no port and asks for no login, so mount it
 * where only operators can reach it.
 *
 * @example
 * ```ts
 * createServer(createMonitor(getInstance())).listen(9464, "127.0.0.1");
 * ```
 */
export function createMonitor(source: ConnectionPoolManager | ConnectionPool): MonitorHandler {
  const monitored = toMonitored(source, "createMonitor");
  return function monitor(this: unknown, request, response, next) {
    // `request.url` is known to contain no mount prefix, such as `/admin/db`, in two cases: the monitor is the HTTP
    // server's own request listener, or it was mounted with Express's `use`, which strips the prefix.
    const isBelowMount = this instanceof Server || ("originalUrl" in request && !("route" in request));
    const route = findRoute(request.url ?? "/", isBelowMount);
    if (!route) {
      if (next) next();
      else send(response, { status: 404, type: "text/plain", body: "Not found\n" });
    } else if (request.method === "GET" || request.method === "HEAD") {
      void Promise.resolve(route(monitored)).then((reply) => send(response, reply));
    } else {
      response.setHeader("allow", "GET, HEAD");
      send(response, { status: 405, type: "text/plain", body: "The monitor is read-only\n" });
    }
  };
}
