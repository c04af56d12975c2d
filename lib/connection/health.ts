import { ignore } from "../errors";
import { badTimeoutError } from "../pool/borrow-errors";
import { keepAlive, systemClock } from "../clock";
import type { Engine } from "../pool/engine";

export interface PoolHealth {
  /** `degraded`: it is exhausted or suspended, has connections but cannot open more, or was not reached. */
  status: "up" | "degraded" | "down";
  cause?: string;
}

type SessionEngine = Engine<{ readonly death: unknown }, { close(): unknown }>;

interface Check {
  engine: SessionEngine;
  /** Set while it waits for a turn. */
  onTurn?: () => void;
}

/** The borrow's own deadline is this much later than the check's, so that it counts as no timeout. */
const MARGIN = 50;
/** In the whole process: how many checks run at a time, and how many pools hold a connection for them. */
const MOST_CHECKS = 8;
/** How long a result stands in for a check that got no turn. */
const RESULT_LIFE = 60_000;

/** The answers to come, by their timeout. */
const answers = new WeakMap<SessionEngine, Map<number, Promise<PoolHealth>>>();
const lastResults = new WeakMap<SessionEngine, { at: number; health: PoolHealth }>();
const running = new Set<Check>();
const queued = new Set<Check>();
/** The pools that a check borrowed from, oldest first, each with its count of borrows after that. */
const openedForChecks = new Map<SessionEngine, number>();

/** @internal Callers share a check that is under way, so any number of them use one connection. */
export function checkHealth(engine: SessionEngine, given: unknown): Promise<PoolHealth> {
  const timeout = Number(given);
  if (Number.isNaN(timeout)) {
    return Promise.resolve({ status: "down", cause: badTimeoutError(engine.name, given).message });
  }
  const byTimeout = answers.get(engine) ?? new Map<number, Promise<PoolHealth>>();
  answers.set(engine, byTimeout);
  let answer = byTimeout.get(timeout);
  if (!answer) {
    answer = keepAlive(checkInTurn(engine, timeout)).finally(() => byTimeout.delete(timeout));
    byTimeout.set(timeout, answer);
  }
  return answer.then((health) => ({ ...health }));
}

/** @internal What the pool's own work has shown, without asking the server. Of an unused pool: nothing. */
export function knownHealth(engine: SessionEngine): PoolHealth | undefined {
  const isConnected = engine.counts().freeCount > 0 || hasLiveLoan(engine);
  const trouble = outOfService(engine) ?? exhaustion(engine) ?? connectTrouble(engine, isConnected);
  if (trouble) return trouble;
  return isConnected ? { status: "up" } : undefined;
}

async function checkInTurn(engine: SessionEngine, timeout: number): Promise<PoolHealth> {
  const deadline = systemClock.now() + timeout;
  const evident = outOfService(engine) ?? exhaustion(engine);
  if (evident) return evident;
  const check: Check = { engine };
  if (running.size < MOST_CHECKS) running.add(check);
  // With less than half of its time, a check would take a sound server for a silent one.
  else await waitForTurn(check, timeout / 2);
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

async function waitForTurn(check: Check, limit: number): Promise<void> {
  await new Promise<void>((resolve) => {
    const stopTimer = systemClock.setTimer(resolve, limit);
    check.onTurn = () => {
      stopTimer();
      resolve();
    };
    queued.add(check);
  });
  queued.delete(check);
}

/** The pool that was checked longest ago goes first, so that repeated calls reach all. */
function startNext(): void {
  const checkedAt = ({ engine }: Check): number => lastResults.get(engine)?.at ?? -Infinity;
  let next: Check | undefined;
  for (const check of queued) if (!next || checkedAt(check) < checkedAt(next)) next = check;
  if (!next) return;
  queued.delete(next);
  running.add(next);
  next.onTurn?.();
}

function withoutCheck(engine: SessionEngine, timeout: number): PoolHealth {
  const known = knownHealth(engine);
  if (known && known.status !== "up") return known;
  const last = lastResults.get(engine);
  if (last && systemClock.now() < last.at + RESULT_LIFE) return last.health;
  const cause = `not checked within ${timeout} ms, as ${MOST_CHECKS} pools are checked at a time`;
  return { status: "degraded", cause };
}

async function examine(engine: SessionEngine, deadline: number, timeout: number): Promise<PoolHealth> {
  // A third is for an idle connection. The borrow halves the rest between its peers and a new one.
  const hasAnswered = await askIdle(engine, (deadline - systemClock.now()) / 3);
  if (!hasAnswered) {
    const trouble = exhaustion(engine) ?? (await borrow(engine, deadline, timeout));
    if (trouble) return trouble;
  }
  return connectTrouble(engine, true) ?? { status: "up" };
}

/** Checks a connection as the keepalive does: that is no borrow, and its idle time runs on. */
async function askIdle(engine: SessionEngine, limit: number): Promise<boolean> {
  if (engine.counts().freeCount === 0) return false;
  let stopTimer = ignore;
  const expiry = new Promise<false>(
    (resolve) => (stopTimer = systemClock.setTimer(() => resolve(false), limit)),
  );
  const verdict = engine.validateIdle(limit);
  // With connections to spare, nothing else would find out that a failure to connect is over.
  const probe = engine.probe();
  const isValid = await Promise.race([verdict, expiry]);
  if (isValid) await Promise.race([probe, expiry]);
  else engine.suspectAll();
  stopTimer();
  return isValid;
}

/** Says why a borrower would get nothing by the deadline, if so. */
async function borrow(
  engine: SessionEngine,
  deadline: number,
  timeout: number,
): Promise<PoolHealth | undefined> {
  const timeLeft = Math.max(deadline - systemClock.now(), 0);
  const controller = new AbortController();
  const stopTimer = systemClock.setTimer(() => controller.abort(), timeLeft);
  makeRoomFor(engine);
  try {
    const handle = await engine.acquire(timeLeft + MARGIN, controller.signal, true);
    handle.close();
    return undefined;
  } catch {
    const trouble = connectTrouble(engine, hasLiveLoan(engine));
    if (trouble) return trouble;
    if (engine.isAwaitingReply) return { status: "down", cause: `no answer within ${timeout} ms` };
    return exhaustion(engine) ?? { status: "degraded", cause: "there is no room for another connection" };
  } finally {
    stopTimer();
    openedForChecks.set(engine, engine.borrows.served);
  }
}

/** Closes what was opened for the oldest check, unless a real borrower has used that pool since. */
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

function hasLiveLoan(engine: SessionEngine): boolean {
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
  if (hasLiveLoan(engine)) return { status: "degraded", cause };
  return { status: "down", cause: `${cause}, and all of its connections are lost` };
}

function connectTrouble(engine: SessionEngine, isConnected: boolean): PoolHealth | undefined {
  const cause = engine.connectFailure?.description;
  return cause === undefined ? undefined : { status: isConnected ? "degraded" : "down", cause };
}
