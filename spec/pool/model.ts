import { strict as assert } from "node:assert";
import { Log } from "../../lib/log/log";
import { Budget } from "../../lib/pool/budget";
import { Engine } from "../../lib/pool/engine";
import type { Slot } from "../../lib/pool/slot";
import { resolveEngineSettings } from "../../lib/settings/resolve";
import type { EngineSettings } from "../../lib/settings";
import { FakeClock } from "../support/fake-clock";

// Engines in a scripted world, and an observer that keeps its own books of what they do to it.

/** How one create, check or destroy goes. A delay of 0 answers without a promise. */
export interface Behaviour {
  delay: number;
  outcome: "ok" | "no" | "throw";
  heedsAbort: boolean;
}

export type Script = Record<"create" | "validate" | "destroy", Behaviour[]>;
export type Sizes = Pick<EngineSettings, "minPool" | "maxPool" | "maxSize">;

export type Step = { pool: number } & (
  | { do: "borrow"; timeout: number | undefined; times: number }
  | { do: "return" | "abort" | "lose"; which: number }
  | { do: "resize"; sizes: Sizes }
  | { do: "fill"; count: number }
  | { do: "flush" | "suspend" | "resume" }
  | { do: "release"; timeout: number }
  | { do: "limit"; limit: number }
  | { do: "wait"; ms: number }
);

export interface Scenario {
  pools: Partial<EngineSettings>[];
  /** Of the budget, if they share one. */
  limit?: number;
  script: Script;
  steps: Step[];
}

interface Item {
  isLent: boolean;
  /** It passed a check since it was last lent. */
  isChecked: boolean;
  /** It was flushed, lost or found invalid. */
  isCondemned: boolean;
  isDestroyed: boolean;
  /** It was made after its attempt had been given up. */
  isLate: boolean;
  bornAt: number;
  uses: number;
}

interface Work {
  kind: keyof Script;
  /** When the pool may stop waiting for it. */
  limit: number;
  isLate?: boolean;
}

const SOUND: Behaviour = { delay: 1, outcome: "ok", heedsAbort: true };
const CONNECTION_TIMEOUT = 3000;
const CONNECT_TIMEOUT = 2000;
const VALIDATION_TIMEOUT = 700;
const LONGEST_BACKOFF = 1000;
const FORCE_GRACE = 1000;
/** Timers count whole milliseconds. */
const SLACK = 2;

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);
const pick = <T>(from: Iterable<T>, which: number) => [...from][which % [...from].length];

class ObservedPool {
  readonly engine: Engine<Item, Slot<Item>>;
  readonly items = new Set<Item>();
  readonly loans = new Set<Slot<Item>>();
  readonly borrows = new Set<{ deadline: number; controller: AbortController }>();
  /** Fills, flushes and releases that have not settled. */
  readonly promises = new Set<{ deadline: number }>();
  readonly work = new Set<Work>();
  isSuspended = false;
  forceAt: number | undefined;
  isOver = false;
  #failedAt = -Infinity;
  #failuresSeen = 0;
  #flushes = 0;
  readonly #world: World;

  constructor(world: World, given: Partial<EngineSettings>) {
    this.#world = world;
    const log = new Log("model");
    log.redirect({ debug() {}, info() {}, warn() {}, error() {} });
    const limits = {
      connectionTimeout: CONNECTION_TIMEOUT,
      connectTimeout: CONNECT_TIMEOUT,
      validationTimeout: VALIDATION_TIMEOUT,
    };
    this.engine = new Engine({
      name: "model",
      settings: resolveEngineSettings({ ...given, ...limits }, (_level, _key, text) => assert.fail(text)),
      source: this,
      log,
      clock: world.clock,
      budget: world.budget,
      factory: {
        create: (signal) => this.#create(signal),
        isFinal: (error) => (error as Error).message === "refused",
        validate: (item) => this.#validate(item),
        destroy: (item, reason) => this.#destroy(item, reason),
        lend: (slot) => this.#lend(slot),
      },
    });
    // A listener changes how waiters are served.
    if (given.debug) this.engine.events.on("poolCheckOut", () => undefined);
  }

  get #now() {
    return this.#world.clock.now();
  }

  /** Work that the pool must still be waiting for or, with slack, may be. */
  pending(kind: keyof Script, slack = 0) {
    if (this.#now >= (this.forceAt ?? Infinity) + FORCE_GRACE + slack) return 0;
    return [...this.work].filter(
      (work) => work.kind === kind && !work.isLate && this.#now < work.limit + slack,
    ).length;
  }

  size(slack = 0) {
    return this.items.size + this.pending("create", slack) + this.pending("destroy", slack);
  }

  #perform<R>(work: Work, conclude: (outcome: Behaviour["outcome"]) => R, signal?: AbortSignal) {
    const { delay, outcome, heedsAbort } = this.#world.next(work.kind);
    if (delay === 0) return conclude(outcome);
    this.work.add(work);
    const aborted = new Promise<never>((_, reject) => {
      if (heedsAbort && signal?.aborted) reject(signal.reason);
      if (heedsAbort) signal?.addEventListener("abort", () => reject(signal.reason));
    });
    return Promise.race([this.#world.clock.sleep(delay), aborted]).then(
      () => (this.work.delete(work), conclude(outcome)),
      (error) => (this.work.delete(work), Promise.reject(error)),
    );
  }

  #create(signal: AbortSignal) {
    const world = this.#world;
    world.require(this.size() < (this.engine.settings.maxSize || Infinity), "the size passed maxSize");
    world.require(sum(world.pools.map((pool) => pool.size())) < world.limit, "the budget was exceeded");
    world.require(!this.isSuspended, "a suspended pool opened an item");
    world.require(!this.isOver, "a released pool opened an item");
    const flushes = this.#flushes;
    const limit = this.#now + CONNECT_TIMEOUT;
    const conclude = (outcome: string): Item => {
      if (outcome !== "ok") throw new Error(outcome === "no" ? "refused" : "unreachable");
      const item = {
        isLent: false,
        isChecked: false,
        isCondemned: flushes !== this.#flushes,
        isDestroyed: false,
        isLate: this.#now > limit || this.isOver,
        bornAt: this.#now,
        uses: 0,
      };
      this.items.add(item);
      return item;
    };
    return this.#perform({ kind: "create", limit }, conclude, signal);
  }

  #validate(item: Item) {
    this.#world.require(!item.isLent && !item.isDestroyed, "a lent or destroyed item was checked");
    return this.#perform({ kind: "validate", limit: this.#now + VALIDATION_TIMEOUT }, (outcome) => {
      item[outcome === "ok" ? "isChecked" : "isCondemned"] = true;
      if (outcome === "throw") throw new Error("broken");
      return outcome === "ok";
    });
  }

  #destroy(item: Item, reason: string) {
    const mayTakeBack =
      this.#now >= (this.forceAt ?? Infinity) || this.engine.settings.removeAbandonedTimeout > 0;
    this.#world.require(!item.isDestroyed, "an item was destroyed twice");
    this.#world.require(!item.isLent || (reason === "abandoned" && mayTakeBack), "a lent item was destroyed");
    item.isDestroyed = true;
    this.items.delete(item);
    const work: Work = { kind: "destroy", limit: this.#now + VALIDATION_TIMEOUT, isLate: item.isLate };
    return this.#perform(work, (outcome) => assert.equal(outcome, "ok"));
  }

  #lend(slot: Slot<Item>) {
    const { item } = slot;
    const { validationInterval, maxLifetime, maxUses } = this.engine.settings;
    const world = this.#world;
    world.require(!item.isLent, "an item was lent twice");
    world.require(!item.isDestroyed && !item.isCondemned, "a destroyed or condemned item was lent");
    world.require(item.isChecked || validationInterval > 0, "an item was lent unchecked");
    world.require(this.#now - item.bornAt < (maxLifetime || Infinity) + SLACK, "an expired item was lent");
    world.require(++item.uses <= (maxUses || Infinity), "a used-up item was lent");
    world.require(!this.isSuspended, "a suspended pool lent an item");
    item.isLent = true;
    item.isChecked = false;
    return slot;
  }

  borrow(timeout: number | undefined) {
    const world = this.#world;
    const since = this.#now;
    const borrow = { deadline: since + (timeout || CONNECTION_TIMEOUT), controller: new AbortController() };
    const { signal } = borrow.controller;
    this.borrows.add(borrow);
    return this.engine.acquire(timeout, signal).then(
      (slot) => {
        world.require([...this.borrows][0] === borrow, "a waiter was overtaken");
        world.require(!signal.aborted, "an aborted borrow was served");
        this.borrows.delete(borrow);
        this.loans.add(slot);
        return slot;
      },
      (error) => {
        this.borrows.delete(borrow);
        const reasons: Record<string, boolean> = {
          POOL_TIMEOUT: this.#now >= borrow.deadline || (timeout === 0 && this.#now === since),
          POOL_QUEUE_FULL: this.#now === since && this.engine.settings.maxWaiting < 100,
          POOL_RELEASED: this.forceAt !== undefined,
          CONNECT_FAILED: this.engine.stats().connectFailures > 0 || this.#now >= borrow.deadline,
        };
        world.require(
          signal.aborted ? error === signal.reason : reasons[error.code],
          `no cause for ${error}`,
        );
        return undefined;
      },
    );
  }

  giveBack(slot: Slot<Item>) {
    this.loans.delete(slot);
    slot.item.isLent = false;
    this.#track(this.engine.checkIn(slot), VALIDATION_TIMEOUT);
  }

  release(timeout: number) {
    this.forceAt = Math.min(this.forceAt ?? Infinity, timeout < 0 ? Infinity : this.#now + timeout);
    const done = this.engine.release(timeout).then(() => {
      this.isOver = true;
      this.#world.require(this.items.size === 0, "the release left an item");
    });
    this.#track(done, this.forceAt - this.#now + FORCE_GRACE);
  }

  #track(promise: Promise<unknown> | undefined, limit: number) {
    const entry = { deadline: this.#now + limit };
    if (promise) this.promises.add(entry);
    void promise?.catch(() => undefined).then(() => this.promises.delete(entry));
  }

  run(step: Step) {
    const { engine } = this;
    switch (step.do) {
      case "borrow":
        for (let i = 0; i < step.times; i++) void this.borrow(step.timeout);
        return;
      case "return":
        return this.loans.size > 0 && this.giveBack(pick(this.loans, step.which));
      case "abort":
        return pick(this.borrows, step.which)?.controller.abort();
      case "lose": {
        const item = pick(this.items, step.which);
        if (item) item.isCondemned = true;
        return item && engine.lose(item);
      }
      case "resize":
        return engine.configure({ ...engine.settings, ...step.sizes });
      case "fill":
        return this.#track(engine.growTo(step.count), CONNECTION_TIMEOUT);
      case "flush":
        this.#flushes++;
        for (const item of this.items) item.isCondemned = true;
        return this.#track(engine.flush(), VALIDATION_TIMEOUT);
      case "suspend":
      case "resume":
        return engine.setSuspended((this.isSuspended = step.do === "suspend"));
      case "release":
        return this.release(step.timeout);
    }
  }

  /** What must hold whenever nothing is running. */
  inspect() {
    const world = this.#world;
    const { size, checkedOut, freeCount, waiting, maxSize } = this.engine.counts();
    const { connectFailures } = this.engine.stats();
    if (connectFailures > this.#failuresSeen)
      [this.#failuresSeen, this.#failedAt] = [connectFailures, this.#now];

    for (const { deadline } of [...this.borrows, ...this.promises]) {
      assert(this.#now < deadline + SLACK, "a promise outlived its deadline");
    }
    assert.equal(waiting, this.borrows.size, "the count of waiters is wrong");
    assert.equal(
      checkedOut,
      [...this.items].filter(({ isLent }) => isLent).length,
      "the count of loans is wrong",
    );
    assert(size >= this.size() && size <= this.size(SLACK), "the size is wrong");

    if (this.isSuspended || waiting <= this.pending("validate", SLACK)) return;
    assert.equal(freeCount, 0, "a waiter waits beside an idle item");
    const isBackingOff = this.#now < this.#failedAt + LONGEST_BACKOFF + SLACK;
    if (isBackingOff || this.pending("create", SLACK) > 0 || size >= (maxSize || Infinity)) return;
    const used = sum(world.pools.map((pool) => pool.size(SLACK)));
    assert(used >= world.limit, "a waiter waits although there is room");
    if (world.pools.some((pool) => pool.pending("destroy", SLACK) > 0)) return;
    assert.equal(
      sum(world.pools.map(({ engine }) => engine.counts().freeCount)),
      0,
      "an idle item did not give way",
    );
  }
}

class World {
  readonly clock = new FakeClock();
  readonly budget: Budget | undefined;
  readonly pools: ObservedPool[];
  limit = Infinity;
  script: Script;
  readonly #calls = { create: 0, validate: 0, destroy: 0 };
  #violation: string | undefined;

  constructor({ pools, limit, script }: Scenario) {
    this.script = script;
    this.budget = limit === undefined ? undefined : new Budget();
    this.setLimit(limit ?? 0);
    this.pools = pools.map((settings) => new ObservedPool(this, settings));
  }

  setLimit(limit: number) {
    if (this.budget) this.limit = limit || Infinity;
    this.budget?.setLimit(limit);
  }

  next(kind: keyof Script) {
    // Only an endless loop gets this far. Work that hangs ends it.
    this.require(this.#calls[kind] < 20_000, `${kind} is called without end`);
    return this.#violation ? { ...SOUND, delay: Infinity } : pick(this.script[kind], this.#calls[kind]++);
  }

  /** For use inside the engine's calls, where a throw would pass for a failure of the item. */
  require(condition: boolean, violation: string) {
    if (!condition) this.#violation ??= violation;
  }

  async wait(ms: number) {
    const inspect = () => {
      if (this.#violation) assert.fail(this.#violation);
      for (const pool of this.pools) pool.inspect();
      const running = this.pools.filter(({ isOver }) => !isOver);
      const reasonsToLive = running.map(
        ({ borrows, forceAt }) => +(borrows.size > 0) + +(forceAt !== undefined),
      );
      assert(this.clock.pendingTimers <= running.length, "a pool has more than one timer");
      assert.equal(this.clock.holds, sum(reasonsToLive), "hold and letGo are out of balance");
    };
    await this.clock.advance(ms, inspect);
    inspect();
  }

  /** Once the faults are over, every pool serves again, and the pools come to rest. */
  async recover() {
    this.script = { create: [SOUND], validate: [SOUND], destroy: [SOUND] };
    const running = this.pools.filter(({ forceAt }) => forceAt === undefined);
    for (const pool of running) pool.run({ do: "resume", pool: 0 });
    await this.wait(CONNECTION_TIMEOUT + SLACK);
    for (const pool of this.pools) for (const slot of pool.loans) pool.giveBack(slot);
    await this.wait(LONGEST_BACKOFF);
    for (const pool of running) {
      void pool.borrow(undefined).then((slot) => {
        this.require(!!slot, "a sound pool did not serve");
        if (slot) pool.giveBack(slot);
      });
      await this.wait(200);
      assert.equal(pool.borrows.size, 0, "a sound pool was slow to serve");
    }
    if (sum(running.map((pool) => pool.size(SLACK))) >= this.limit) return;
    for (const { engine } of running) {
      const restsAfterRefusal = engine.connectFailure?.isFinal;
      assert(
        restsAfterRefusal || engine.counts().size >= engine.settings.minPool,
        "minPool was not refilled",
      );
    }
  }
}

/** Plays the scenario, then lets the pools recover, then releases them. Throws at the first violation. */
export async function play(scenario: Scenario) {
  const world = new World(scenario);
  const { pools } = world;
  for (const step of scenario.steps) {
    if (step.do === "limit") world.setLimit(step.limit);
    else pick(pools, step.pool).run(step);
    await world.wait(step.do === "wait" ? step.ms : 0);
  }
  await world.recover();
  for (const pool of pools) pool.release(0);
  await world.wait(2 * CONNECT_TIMEOUT);
  for (const pool of pools) {
    assert(pool.isOver && pool.borrows.size + pool.promises.size === 0, "a promise never settled");
    assert.equal(pool.items.size, 0, "an item was never destroyed");
  }
}
