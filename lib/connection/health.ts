import { withDeadline, within } from "../deadline";
import { badTimeoutError } from "../pool/borrow-errors";
import { keepAlive, systemClock } from "../clock";
import type { Engine } from "../pool/engine";

/** The result of `pool.health()`. */
export interface PoolHealth {
  /**
   * - `up`: the pool can serve a borrow.
   * - `degraded`: the pool is exhausted or suspended, has connections but cannot open more, or could not be
   *   checked in time.
   * - `down`: the pool has no working connection and cannot open one, or has been released.
   */
  status: "up" | "degraded" | "down";
  /** Why the status is not `up`. */
  cause?: string;
}

type SessionEngine = Engine<{ readonly death: unknown }, { close(): unknown }>;

/** One health check of one pool, running or queued. */
interface Check {
  engine: SessionEngine;
  /** Starts the check. Set only while the check is queued. */
  start?: () => void;
}

/**
 * A health check borrows a connection with a timeout this many milliseconds longer than the check's own deadline. The
 * check's deadline therefore fires first and aborts the borrow, so the pool's statistics do not count a borrow
 * timeout.
 */
const MARGIN = 50;
/**
 * The maximum number of concurrent health checks in the process. A check may open a connection in an otherwise unused
 * pool, and this is also the maximum number of pools that keep such a connection open.
 */
const MOST_CHECKS = 8;
/**
 * The maximum age of a cached health result, in milliseconds. The cached result is reported when a new check cannot
 * start in time.
 */
const RESULT_LIFE = 60_000;

/** Each pool's unfinished checks, keyed by their timeout. */
const answers = new WeakMap<SessionEngine, Map<number, Promise<PoolHealth>>>();
const lastResults = new WeakMap<SessionEngine, { at: number; health: PoolHealth }>();
const running = new Set<Check>();
const queued = new Set<Check>();
/**
 * The pools from which a health check has borrowed a connection, oldest first. Each value is the pool's total borrow
 * count just after the check. If that count has not changed since, the application has not used the pool.
 */
const openedForChecks = new Map<SessionEngine, number>();

/**
 * @internal Checks a pool's health within the `given` timeout. Concurrent calls with the same timeout share
 * one check.
 */
export function checkHealth(engine: SessionEngine, given: unknown): Promise<PoolHealth> {
  const timeout = Number(given);
  if (Number.isNaN(timeout)) {
    return Promise.resolve({ status: "down", cause: badTimeoutError(engine.name, given).message });
  }
  const byTimeout = answers.get(engine) ?? new Map<number, Promise<PoolHealth>>();
  answers.set(engine, byTimeout);
  let answer = byTimeout.get(timeout);
  if (!answer) {
    answer = keepAlive(queueAndCheck(engine, timeout)).finally(() => byTimeout.delete(timeout));
    byTimeout.set(timeout, answer);
  }
  return answer.then((health) => ({ ...health }));
}

/**
 * @internal Derives a pool's health from its current state, without contacting the server. Returns undefined if the
 * pool has no connection and no known problem.
 */
export function knownHealth(engine: SessionEngine): PoolHealth | undefined {
  const isConnected = engine.counts().freeCount > 0 || hasLiveBorrow(engine);
  const trouble = outOfService(engine) ?? exhaustion(engine) ?? connectTrouble(engine, isConnected);
  if (trouble) return trouble;
  return isConnected ? { status: "up" } : undefined;
}

/** Runs the check, after waiting in the queue if `MOST_CHECKS` checks are already running. */
async function queueAndCheck(engine: SessionEngine, timeout: number): Promise<PoolHealth> {
  const deadline = systemClock.now() + timeout;
  const evident = outOfService(engine) ?? exhaustion(engine);
  if (evident) return evident;
  const check: Check = { engine };
  if (running.size < MOST_CHECKS) running.add(check);
  // Wait in the queue for at most half of the timeout. A check that starts later than that could run out of time, and
  // report a healthy server as down.
  else await waitInQueue(check, timeout / 2);
  if (!running.has(check)) return withoutCheck(engine, timeout);
  try {
    const health = await examine(engine, deadline, timeout);
    lastResults.set(engine, { at: systemClock.now(), health });
    return outOfService(engine) ?? health;
  } finally {
    running.delete(check);
    startNext();
  }
}

/** Queues the check, and resolves when `startNext` picks it or after `limit` milliseconds. */
async function waitInQueue(check: Check, limit: number): Promise<void> {
  queued.add(check);
  await within(limit, new Promise<void>((resolve) => (check.start = resolve)));
  queued.delete(check);
}

/** Starts one queued health check. It picks the pool that was checked longest ago, so that no pool is starved. */
function startNext(): void {
  const checkedAt = ({ engine }: Check): number => lastResults.get(engine)?.at ?? -Infinity;
  let next: Check | undefined;
  for (const check of queued) if (!next || checkedAt(check) < checkedAt(next)) next = check;
  if (!next) return;
  queued.delete(next);
  running.add(next);
  next.start?.();
}

/**
 * Returns the status to report when a health check timed out in the queue and never ran. If the pool has a known
 * problem, reports that problem. Otherwise reports the result of a recent check, or `degraded` if there is none.
 */
function withoutCheck(engine: SessionEngine, timeout: number): PoolHealth {
  const known = knownHealth(engine);
  if (known && known.status !== "up") return known;
  const last = lastResults.get(engine);
  if (last && systemClock.now() < last.at + RESULT_LIFE) return last.health;
  const cause = `not checked within ${timeout} ms, as ${MOST_CHECKS} pools are checked at a time`;
  return { status: "degraded", cause };
}

/**
 * Tests the server through an idle connection. If there is none or it does not answer, tries a real borrow.
 */
async function examine(engine: SessionEngine, deadline: number, timeout: number): Promise<PoolHealth> {
  // Allow the idle connection only a third of the time. If it does not answer, the borrow below needs the rest to
  // validate the other idle connections and open a new one.
  const hasAnswered = await askIdle(engine, (deadline - systemClock.now()) / 3);
  if (!hasAnswered) {
    const trouble = exhaustion(engine) ?? (await borrow(engine, deadline, timeout));
    if (trouble) return trouble;
  }
  return connectTrouble(engine, true) ?? { status: "up" };
}

/** Whether an idle connection passes a check within `limit` milliseconds. This does not count as a borrow. */
async function askIdle(engine: SessionEngine, limit: number): Promise<boolean> {
  if (engine.counts().freeCount === 0) return false;
  const deadline = systemClock.now() + limit;
  const verdict = engine.validateIdle(limit);
  // If the pool's last connect attempt failed, start a new attempt now. The pool is reported as degraded until a
  // connect succeeds, and a pool with idle connections would not try again by itself.
  const probe = engine.probe();
  const isValid = (await within(limit, verdict)) && (await verdict);
  if (isValid) await within(deadline - systemClock.now(), probe);
  else engine.suspectAll();
  return isValid;
}

/**
 * Borrows a connection and gives it straight back. Resolves with undefined if that worked by the deadline, and
 * otherwise with a `degraded` or `down` status and its cause.
 */
async function borrow(
  engine: SessionEngine,
  deadline: number,
  timeout: number,
): Promise<PoolHealth | undefined> {
  const timeLeft = Math.max(deadline - systemClock.now(), 1);
  makeRoomFor(engine);
  try {
    await withDeadline({ timeout: timeLeft }, async (signal) => {
      const handle = await engine.acquire(timeLeft + MARGIN, signal, true);
      handle.close();
    });
    return undefined;
  } catch {
    const trouble = connectTrouble(engine, hasLiveBorrow(engine));
    if (trouble) return trouble;
    if (engine.isAwaitingReply) return { status: "down", cause: `no answer within ${timeout} ms` };
    return exhaustion(engine) ?? { status: "degraded", cause: "there is no room for another connection" };
  } finally {
    openedForChecks.set(engine, engine.borrows.served);
  }
}

/**
 * Limits how many pools keep a connection that only a health check needed. When `MOST_CHECKS` pools have such a
 * connection, this function shrinks the least recently checked pool. It does not shrink a pool that the application
 * has used since the check.
 */
function makeRoomFor(engine: SessionEngine): void {
  openedForChecks.delete(engine);
  const underCheck = new Set([...running].map((check) => check.engine));
  for (const [other, requests] of openedForChecks) {
    if (openedForChecks.size < MOST_CHECKS) break;
    if (underCheck.has(other)) continue;
    openedForChecks.delete(other);
    if (other.borrows.served === requests) other.shrink();
  }
  openedForChecks.set(engine, engine.borrows.served);
}

function hasLiveBorrow(engine: SessionEngine): boolean {
  return engine.borrowedItems().some((session) => !session.death);
}

function outOfService(engine: SessionEngine): PoolHealth | undefined {
  if (engine.isReleased) return { status: "down", cause: "the pool has been released" };
  return engine.isSuspended ? { status: "degraded", cause: "the pool is suspended" } : undefined;
}

function exhaustion(engine: SessionEngine): PoolHealth | undefined {
  const { checkedOut, waiting, maxSize } = engine.counts();
  if (maxSize === 0 || checkedOut < maxSize) return undefined;
  const cause = `the pool is exhausted: ${checkedOut} in use, ${waiting} waiting`;
  if (hasLiveBorrow(engine)) return { status: "degraded", cause };
  return { status: "down", cause: `${cause}, and all of its connections are lost` };
}

function connectTrouble(engine: SessionEngine, isConnected: boolean): PoolHealth | undefined {
  const cause = engine.connectFailure?.description;
  return cause === undefined ? undefined : { status: isConnected ? "degraded" : "down", cause };
}
