import { inFileOrder } from "../config/config";
import type { Problem } from "../config/config";
import type { Host } from "../drivers/driver";
import type { Plan, PlannedPool } from "../manager/plan";
import { POOL_SETTINGS } from "../settings";
import type { ManagerSettings, PoolSettings } from "../settings";
import type { Server } from "./probe";

/** One pool in the report of `dbpool check`: its effective settings, and the hosts and database parsed from its URL. */
export interface PoolReport {
  [setting: string]: unknown;
  driver: string;
  hosts: Host[];
  database?: string;
  /** The Java pool, such as HikariCP, that the keys were written for. */
  readAs?: string;
  prop: Record<string, string>;
  server?: Server;
}

/** The report that `dbpool check --json` prints. It never contains a password or a URL. */
export interface CheckReport {
  ok: boolean;
  file?: string;
  /** The active profiles of a Spring or Quarkus file. */
  profiles?: string[];
  manager?: ManagerSettings;
  pools: Record<string, PoolReport>;
  problems: Problem[];
}

const SECRET_NAME = /pass|pwd|secret|token|credential|key$|url$/i;
/**
 * Matches a value that may contain a secret. The report hides such values. The pattern is deliberately broad,
 * because a false match does no harm.
 */
const SECRET_TEXT = /password|secret|identified|:\/\/.*@/i;
const HIDDEN = "(hidden)";

function describePool({ config, setup }: PlannedPool, server: Server | undefined): PoolReport {
  const { settings, target, driver } = setup;
  const shown = (Object.keys(POOL_SETTINGS) as (keyof PoolSettings)[])
    .filter((key) => POOL_SETTINGS[key].type !== "secret" && key !== "driver")
    .map((key) => [key, settings[key]] as const);
  const prop = Object.entries(config.prop).map(([name, value]): [string, string] => [
    name,
    SECRET_NAME.test(name) || SECRET_TEXT.test(value) ? HIDDEN : value,
  ]);
  return {
    driver: driver.name,
    hosts: target.hosts.map(({ host, port }) => ({ host, port })),
    database: target.database,
    tls: target.tls?.mode,
    role: target.role,
    loadBalance: target.loadBalance,
    socketTimeout: target.socketTimeout,
    readAs: config.readAs,
    ...Object.fromEntries(shown),
    user: target.user ?? settings.user,
    ...(SECRET_TEXT.test(settings.initSql ?? "") && { initSql: HIDDEN }),
    listeners: config.listeners.map(({ name }) => name),
    prop: Object.fromEntries(prop),
    server,
  };
}

/**
 * Builds the report of `dbpool check`. `plan` contains the parsed and validated settings. `found` is passed only
 * with `--connect`, and contains the results of the test logins.
 */
export function buildReport(
  plan: Plan,
  found?: { servers: Map<string, Server>; problems: Problem[] },
): CheckReport {
  const problems = inFileOrder([...plan.problems, ...(found?.problems ?? [])]);
  const pools = Array.from(plan.pools.values(), (pool): [string, PoolReport] => [
    pool.name,
    describePool(pool, found?.servers.get(pool.name)),
  ]);
  return {
    ok: problems.every(({ level }) => level !== "error"),
    file: plan.config.file,
    profiles: plan.config.profiles,
    manager: plan.config.manager,
    pools: Object.fromEntries(pools),
    problems,
  };
}
