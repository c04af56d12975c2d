import type { Problem } from "../config/config";
import type { ServerInfo } from "../drivers/driver";
import { messageOf } from "../errors";
import type { Plan, PlannedPool } from "../manager/plan";
import { trialPool } from "../manager/trial";
import { formatTime } from "./format-time";

/** The server details and timings that a test login measured. Times are in milliseconds. */
export interface Server extends ServerInfo {
  connectTime: number;
  roundTrip?: number;
}

const LOGINS_AT_ONCE = 8;

async function logIn({ name, setup }: PlannedPool): Promise<Server> {
  const pool = trialPool(name, setup);
  try {
    const { connectTime, roundTrip, ...info } = await pool.describeServer();
    const round = (time: number): number => Math.round(time * 10) / 10;
    // Do not report a round-trip time if the pool connects through a pooler such as PgBouncer, because the ping may
    // never reach the database server.
    return {
      ...info,
      connectTime: round(connectTime),
      roundTrip: setup.settings.pooler === "none" ? round(roundTrip) : undefined,
    };
  } finally {
    await pool.release();
  }
}

/** Returns how long a connection of this pool can stay idle, at most, before the pool pings or closes it. */
function longestSilence({ setup }: PlannedPool): number {
  const { keepaliveTime, maxLifetime, idleTimeout, minPool, maxPool } = setup.settings;
  const limits = [keepaliveTime, maxLifetime, minPool === 0 ? idleTimeout : 0];
  return maxPool === 0 ? 0 : Math.min(...limits.filter((limit) => limit > 0));
}

function addressOf({ setup }: PlannedPool): string {
  return JSON.stringify(setup.target.hosts);
}

/** Logs in to each pool, and compares its settings with the server's limits. */
export async function probe(plan: Plan): Promise<{ servers: Map<string, Server>; problems: Problem[] }> {
  const servers = new Map<string, Server>();
  const problems: Problem[] = [];
  const { file, manager } = plan.config;
  const demand = new Map<string, number>();
  for (const pool of plan.pools.values()) {
    demand.set(
      addressOf(pool),
      (demand.get(addressOf(pool)) ?? 0) + (pool.setup.settings.maxSize || Infinity),
    );
  }

  const visit = async (pool: PlannedPool): Promise<void> => {
    const note = (level: Problem["level"], setting: string, message: string): unknown =>
      problems.push({ level, ...pool.config.placeOf(setting), message, file });
    const server = await logIn(pool).catch((error: unknown) => void note("error", "url", messageOf(error)));
    if (!server) return;
    servers.set(pool.name, server);

    const { maxConnections = Infinity, idleTimeout } = server;
    const most = Math.min(demand.get(addressOf(pool)) ?? 0, manager.maxConnections || Infinity);
    // Skip this warning behind a pooler such as PgBouncer. The pooler's own connection limit applies there,
    // and the server cannot report that limit.
    if (most > maxConnections && pool.setup.settings.pooler === "none") {
      const count = most === Infinity ? "any number of" : most;
      note(
        "warning",
        "maxSize",
        `this file's pools may open ${count} connections to a server that allows ${maxConnections}; lower maxSize`,
      );
    }
    if (idleTimeout && longestSilence(pool) >= idleTimeout) {
      note(
        "warning",
        "keepaliveTime",
        `the server ends a session that is idle for ${formatTime(idleTimeout)}; set keepaliveTime or maxLifetime below that`,
      );
    }
  };
  const queue = plan.pools.values();
  await Promise.all(
    Array.from({ length: LOGINS_AT_ONCE }, async () => {
      for (const pool of queue) await visit(pool);
    }),
  );
  return { servers, problems };
}
