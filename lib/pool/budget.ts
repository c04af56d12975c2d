/**
 * Why a pool wants another item, most urgent first: for a waiting borrower, for `init()`, or to reach
 * `minPool`.
 */
export type Need = "borrow" | "sizeRequest" | "minimum";

/** A pool, as the budget sees it. */
export interface BudgetMember {
  /** The pool's most urgent reason for wanting another item. */
  need(): Need;
  /**
   * When the pool's oldest waiter arrived. Without waiters, when its oldest size request did, or else
   * `Infinity`.
   */
  waitingSince(): number;
  /** How many items the pool has or is creating. */
  held(): number;
  /**
   * How long the pool's waiters have gone without any being served. `-Infinity` if a permit is unlikely to
   * help.
   */
  unservedFor(): number;
  /** How many items the pool's borrowers and waiters could use right now. */
  demand(): number;
  /** How many items the pool has above `minPool`, or `-Infinity` if none of its items is idle. */
  spare(): number;
  /** Destroys one idle item, and resolves when the item's permit has been given back. */
  giveUpIdle(): Promise<void>;
  /** Tells the pool to try `Budget.take` again. */
  wake(): void;
}

/**
 * A pool with waiters gives up a returned item only if another pool's waiter has waited this many
 * milliseconds longer than its own. Moving a permit costs a new connection, so a small difference is not
 * worth it.
 */
const HEAD_START = 50;
/** A pool that has served none of its waiters for this many milliseconds counts as starved. */
const STARVATION = 250;

/**
 * Whether `taker` is starved, and so gets a permit from `donor` even if the donor's waiters are older. A pool
 * with no items counts as starved at once, except that a donor's only item is never taken without the full
 * wait.
 */
function isStarvedBeside(taker: BudgetMember, donor: BudgetMember): boolean {
  const isEmpty = taker.held() === 0;
  if (donor.held() === 1) return isEmpty && taker.unservedFor() >= STARVATION;
  return taker.unservedFor() >= (isEmpty ? 0 : STARVATION);
}

/** Returns the pool that has been waiting longest. */
function oldest(members: Iterable<BudgetMember>): BudgetMember | undefined {
  let found: BudgetMember | undefined;
  for (const member of members) if (!found || member.waitingSince() < found.waitingSince()) found = member;
  return found;
}

/**
 * Limits the total number of items in several pools (the manager's `maxConnections`). A pool takes one permit
 * for each item that it creates, and gives the permit back when the item is gone.
 *
 * Free permits go first to pools with waiting borrowers, then to size requests, then to pools below
 * `minPool`. Within each kind the longest wait wins. A starved pool goes before all of them, because an
 * overloaded pool always has the oldest waiters and would win every time.
 *
 * When no permit is free, the budget moves one: it destroys an item in one pool so that another can create
 * one. A borrow may displace any idle item. A size request may displace only an item that neither `minPool`
 * nor an older size request needs. `minPool` displaces nothing. This order keeps two pools from trading a
 * permit for ever.
 */
export class Budget {
  readonly members = new Set<BudgetMember>();
  #limit = Infinity;
  #used = 0;
  /** How many items are being destroyed so that another pool can have their permits. */
  #moving = 0;
  /**
   * The pools that were refused a permit. A pool's need can change at any time, so the budget asks when it
   * decides.
   */
  readonly #refused = new Set<BudgetMember>();
  /**
   * Refused pools that want a permit only to reach `minPool`. They are kept apart so that returns can skip
   * them.
   */
  readonly #belowMinimum = new Set<BudgetMember>();
  /** Starved pools for which an item is being destroyed. They get the next free permits. */
  readonly #promised = new Set<BudgetMember>();
  /** While `#handOut` runs, the only pool that may take the next permit. */
  #offeredTo: BudgetMember | undefined;
  #isHandingOut = false;

  /**
   * Sets the limit; 0 means none. If it is lowered, excess idle items close now, and borrowed ones on their
   * return.
   */
  setLimit(limit: number): void {
    this.#limit = limit || Infinity;
    this.#handOut();
    this.reclaim();
  }

  /** Whether one more borrow would have to wait for a return. */
  get isExhausted(): boolean {
    if (this.#limit === Infinity) return false;
    let demand = 0;
    for (const member of this.members) demand += member.demand();
    return demand >= this.#limit;
  }

  /** Whether every permit is taken, even if only by idle items. */
  get isUsedUp(): boolean {
    return this.#used >= this.#limit;
  }

  /** Takes a permit for the pool, or returns false. A refused pool is woken when a permit is free for it. */
  take(member: BudgetMember): boolean {
    if (this.#used < this.#limit && (!this.#isHandingOut || this.#offeredTo === member)) {
      this.#used++;
      this.#offeredTo = undefined;
      return true;
    }
    this.#refused.add(member);
    this.reclaim();
    return false;
  }

  /** Returns one permit, and offers it to the pools that were refused. */
  giveBack(): void {
    this.#used--;
    this.#handOut();
    this.reclaim();
  }

  /** Removes a released pool from the budget. */
  leave(member: BudgetMember): void {
    this.members.delete(member);
    this.#promised.delete(member);
    this.#forget(member);
  }

  /**
   * Whether `member` must give up a free item for another pool, although it has waiters of its own. If so,
   * the caller destroys the item and passes the promise to `move`.
   */
  claimFrom(member: BudgetMember): boolean {
    return this.#limit !== Infinity && this.#freeSoon() < this.#refused.size && this.#isOwed(member);
  }

  #isOwed(member: BudgetMember): boolean {
    if (this.#freeSoon() < 0) return true;
    const takers = this.#refusedFor("borrow");
    const taker = oldest(takers);
    if (!taker || this.#freeSoon() >= takers.length) return false;
    const others = takers.filter((other) => other !== member && !this.#promised.has(other));
    const starved = oldest(others.filter((other) => isStarvedBeside(other, member)));
    if (starved) {
      this.#promised.add(starved);
      return true;
    }
    // Let a pool keep its only item when the taker has several and is not starved. Otherwise an overloaded
    // pool would at once take back the permit that a starved pool was just given.
    if (member.held() === 1 && taker.held() > 1 && taker.unservedFor() < STARVATION) return false;
    return taker.waitingSince() + HEAD_START < member.waitingSince();
  }

  /** Counts a permit as on its way to another pool, until the old item has been destroyed. */
  move(destruction: Promise<void>): void {
    this.#moving++;
    void destruction.then(() => {
      this.#moving--;
      this.reclaim();
    });
  }

  /**
   * Destroys idle items to free permits for the refused pools. Call it whenever an item may have become
   * spare.
   */
  reclaim(): void {
    if (this.#limit !== Infinity) this.#reclaim();
  }

  #reclaim(): void {
    while (this.#freeSoon() < this.#refused.size) {
      const borrowers = this.#refusedFor("borrow").length;
      const requester = oldest(this.#refusedFor("sizeRequest"));
      let donor: BudgetMember | undefined;
      if (this.#freeSoon() < borrowers) donor = this.#donor(-Infinity, -Infinity);
      else if (this.#freeSoon() === borrowers && requester) donor = this.#donor(0, requester.waitingSince());
      if (!donor) return;
      this.move(donor.giveUpIdle());
    }
  }

  /**
   * How many permits will be free once the current moves finish. Negative if usage is above a lowered limit.
   */
  #freeSoon(): number {
    return this.#limit - this.#used + this.#moving;
  }

  /**
   * Picks the pool that should give up an idle item: the one with the most spare items. A pool qualifies only
   * if it has more than `least` spare items, and has not itself been waiting since `since` or earlier.
   */
  #donor(least: number, since: number): BudgetMember | undefined {
    let donor: BudgetMember | undefined;
    for (const member of this.members) {
      const spare = member.spare();
      if (spare > least && member.waitingSince() > since) [donor, least] = [member, spare];
    }
    return donor;
  }

  /**
   * Returns the refused pools with this need. Also moves those that need only `minPool` to `#belowMinimum`.
   */
  #refusedFor(need: "borrow" | "sizeRequest"): BudgetMember[] {
    for (const member of this.#refused) {
      if (member.need() !== "minimum") continue;
      this.#refused.delete(member);
      this.#belowMinimum.add(member);
    }
    return [...this.#refused].filter((member) => member.need() === need);
  }

  /** Offers each free permit to the refused pool with the highest priority. */
  #handOut(): void {
    this.#isHandingOut = true;
    while (this.#used < this.#limit) {
      const [promised] = this.#promised;
      const awaited =
        promised ?? oldest(this.#refusedFor("borrow")) ?? oldest(this.#refusedFor("sizeRequest"));
      const member = awaited ?? oldest(this.#belowMinimum);
      if (!member) break;
      this.#promised.delete(member);
      this.#offeredTo = member;
      member.wake();
      // The pool did not take the permit, so it no longer needs one. Stop tracking the pool.
      if (this.#offeredTo === member) this.#forget(member);
    }
    this.#offeredTo = undefined;
    this.#isHandingOut = false;
  }

  #forget(member: BudgetMember): void {
    this.#refused.delete(member);
    this.#belowMinimum.delete(member);
  }
}
