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
 * The timeout of a health check's borrow is this many milliseconds longer than the check's own. The check therefore
 * aborts the borrow before it times out, and the pool's statistics record no timeout.
 */
const MARGIN = 50;
/**
 * The most health checks that may run at once in the process. It also limits how many pools may keep a connection
 * that was opened only for a health check.
 */
const MOST_CHECKS = 8;
/**
 * For how many milliseconds a pool's last result may be reported when a new check could not start in time.
 */
const RESULT_LIFE = 60_000;

/** Each pool's unfinished checks, keyed by their timeout. */
const answers = new WeakMap<SessionEngine, Map<number, Promise<PoolHealth>>>();
const lastResults = new WeakMap<SessionEngine, { at: number; health: PoolHealth }>();
const running = new Set<Check>();
const queued = new Set<Check>();
/**
 * The pools that a check has borrowed from, oldest first. The value is the pool's borrow count after the
 * check. If the count is still the same later, no real borrower has needed the connection.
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
 * @internal Judges a pool's health from its current state, without asking the server. Undefined for an unused
 * pool.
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
  // Queue for half of the timeout at most. With less time left, the check could report a healthy server as
  // down.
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

/** Starts the queued check whose pool was checked longest ago, so that repeated calls reach every pool. */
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
 * Returns the status to report when a health check waited too long to start. A problem that the pool already knows of
 * comes first, then the result of a recent check. With neither, the status is `degraded`.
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
  // If the pool's last connect failed, try another now. A pool with idle connections has no reason to connect, so
  // it would otherwise be reported as degraded even after the server has recovered.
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
 * Stops health checks from leaving an open connection in every pool. Once `MOST_CHECKS` pools hold a connection for a
 * check, this shrinks the pool that was checked longest ago, unless the application has borrowed from it since.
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
