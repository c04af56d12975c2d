import type { Slot } from "../slot";
import { stackOf } from "../slot";
import type { EngineState } from "../state";

/**
 * Whether `limit` milliseconds have passed since `start`. If not, sets the pool's timer to fire when they have. A
 * limit of 0 means "disabled", so the result is always false.
 */
function hasPassed<T>(pool: EngineState<T>, start: number, limit: number, now: number): boolean {
  return limit > 0 && pool.alarm.isDue(start + limit, now);
}

/**
 * Does the pool's periodic maintenance: reports leaked items, closes items that exceed `maxLifetime` or
 * `idleTimeout`, and checks that items still work after they have been unused for `keepaliveTime`.
 */
export function keepHouse<T>(pool: EngineState<T>, now: number): void {
  const { slots, validator, alarm } = pool;
  const { minPool, idleTimeout, maxLifetime, keepaliveTime } = pool.settings;
  for (const slot of [...slots.live]) {
    const isExpired = alarm.isDue(slot.expiresAt(maxLifetime), now);
    if (slot.state === "borrowed") detectLeak(pool, slot, now);
    else if (isExpired) void slots.evict(slot, "maxLifetime");
  }
  while (slots.live.size > minPool && hasPassed(pool, slots.idle.spareSince, idleTimeout, now)) {
    void slots.evictIdle("idleTimeout");
  }
  for (const slot of [...slots.idle.slots]) {
    if (hasPassed(pool, slot.aliveAt, keepaliveTime, now)) void validator.validateIdle(slot, now);
  }
}

/**
 * Sets the pool's timer for the next maintenance, such as leak detection or closing idle items.
 *
 * The calculation assumes the earliest case: an item is borrowed or returned right now. A real borrow or return
 * happens later, and so has a later deadline. Borrows and returns therefore never need to set the timer.
 */
export function scheduleHousekeeping<T>({ settings, slots, alarm }: EngineState<T>, now: number): void {
  const { minPool, idleTimeout, keepaliveTime, leakDetectionThreshold, removeAbandonedTimeout } = settings;
  const limits = [keepaliveTime, leakDetectionThreshold, removeAbandonedTimeout].filter((limit) => limit > 0);
  const spareSince = Math.min(slots.idle.spareSince, now);
  if (slots.live.size > 0) alarm.fireBy(now + Math.min(...limits));
  if (slots.live.size > minPool && idleTimeout > 0) alarm.fireBy(spareSince + idleTimeout);
}

/**
 * Logs one warning if the item has been borrowed for longer than `leakDetectionThreshold`. Destroys the item once
 * it has been borrowed for longer than `removeAbandonedTimeout`.
 */
function detectLeak<T>(pool: EngineState<T>, slot: Slot<T>, now: number): void {
  const { leakDetectionThreshold, removeAbandonedTimeout } = pool.settings;
  const isAbandoned = hasPassed(pool, slot.borrowedAt, removeAbandonedTimeout, now);
  const isNewLeak = !slot.isLeakReported && hasPassed(pool, slot.borrowedAt, leakDetectionThreshold, now);
  if (!isAbandoned && !isNewLeak) return;

  const duration = now - slot.borrowedAt;
  const stack = stackOf(slot.origin);
  const verdict = isAbandoned ? "is taken back" : "may have leaked";
  const place = stack ? `; borrowed\n${stack}` : "";
  pool.log.warn(`a connection ${verdict} after ${Math.round(duration)} ms${place}`);
  if (!slot.isLeakReported) pool.emit("connectionLeaked", { duration, stack });
  slot.isLeakReported = true;
  if (isAbandoned) void pool.slots.destroy(slot, "abandoned");
}
