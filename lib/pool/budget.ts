/**
 * Why a pool wants to create another item, most urgent first: a borrower is waiting ("borrow"), a call such as
 * `init(5)` asked the pool to grow ("sizeRequest"), or the pool is below `minPool` ("minimum").
 */
export type Need = "borrow" | "sizeRequest" | "minimum";

/** The methods that a pool provides to the `Budget`, which limits the total connections of several pools. */
export interface BudgetMember {
  /** The pool's most urgent reason for wanting another item. */
  need(): Need;
  /**
   * Returns the time at which the pool's oldest waiting borrower arrived. If no borrower is waiting, returns the
   * time of the oldest pending request to grow, such as `init(5)`. If there is neither, returns `Infinity`.
   */
  waitingSince(): number;
  /** How many items the pool has or is creating. */
  held(): number;
  /**
   * Returns how many milliseconds the pool's borrowers have been waiting without any of them getting an item. Pools
   * that share a connection limit get priority when this value is high.
   *
   * Returns `-Infinity` if the pool is already creating an item, or recently failed to create one. Priority would
   * probably not help such a pool.
   */
  unservedFor(): number;
  /** How many items the pool's borrowers and waiters could use right now. */
  demand(): number;
  /** How many items the pool has above `minPool`, or `-Infinity` if none of its items is idle. */
  spare(): number;
  /** Destroys one idle item. Resolves once that item no longer counts against the shared `maxConnections`. */
  giveUpIdle(): Promise<void>;
  /** Tells the pool that there is room for another item, so that the pool calls `Budget.take` again. */
  wake(): void;
}

/**
 * Applies when pools A and B share `maxConnections` and both have waiting borrowers. A closes a connection to make
 * room for B only if B's borrower has waited this many milliseconds longer than A's. For a smaller difference,
 * closing one connection and opening another is not worth the cost.
 */
const HEAD_START = 50;
/**
 * A pool is "starved" once it has served none of its waiting borrowers for this many milliseconds. A starved pool
 * gets priority over the other pools that share `maxConnections`.
 */
const STARVATION = 250;

/**
 * Whether the pool `donor` must close an item to make room for the starved pool `taker`. A pool is starved when its
 * borrowers have waited `STARVATION` milliseconds and none has been served. It does not matter whether the donor's
 * borrowers have waited longer.
 *
 * A taker with no items counts as starved at once. A donor's last item is protected: it is closed only for a taker
 * that has no items and has waited the full `STARVATION` time.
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
 * Limits the total number of items in several pools (the manager's `maxConnections`). A permit is the right to hold
 * one item. A pool takes a permit before it creates an item, and returns the permit when the item is gone.
 *
 * Free permits go first to pools with waiting borrowers, then to pools with a size request such as `init(5)`, then to
 * pools below `minPool`. Within each group, the pool that has waited longest wins. An overloaded pool always has the
 * oldest waiters, and could starve the other pools. So a pool that has served no borrower for a while goes before all
 * three groups.
 *
 * When no permit is free, the budget destroys an item in one pool so that another pool can create an item. For a
 * waiting borrower, the budget may destroy any idle item. For a size request, the budget spares the items needed for
 * `minPool` or for an older size request. A pool that is merely below `minPool` must wait. These rules stop two pools
 * from passing one permit back and forth for ever.
 */
export class Budget {
  readonly members = new Set<BudgetMember>();
  #limit = Infinity;
  #used = 0;
  /** How many items are being destroyed right now to make room for items in other pools. */
  #moving = 0;
  /**
   * The pools that asked to create an item and were refused because the limit was reached. The reason for each
   * request is not stored, because it can change at any time; the budget calls `need()` instead.
   */
  readonly #refused = new Set<BudgetMember>();
  /**
   * The pools that are below `minPool`, have no more urgent need, and cannot grow because the shared connection limit
   * is reached. They are stored apart from `#refused` for speed: `#refused` is scanned whenever a borrower returns an
   * item.
   */
  readonly #belowMinimum = new Set<BudgetMember>();
  /**
   * The starved pools, whose borrowers have gone unserved for too long. For each starved pool, another pool is
   * destroying an item to make room under the shared limit. The starved pools get that room first.
   */
  readonly #promised = new Set<BudgetMember>();
  /** The pool that `#handOut` is currently inviting to create an item. Meanwhile, `take` refuses all other pools. */
  #offeredTo: BudgetMember | undefined;
  #isHandingOut = false;

  /**
   * Sets the limit on the total number of items; 0 means no limit. If the pools hold more items than the new limit,
   * excess idle items are closed now, and excess borrowed items are closed when they are returned.
   */
  setLimit(limit: number): void {
    this.#limit = limit || Infinity;
    this.#handOut();
    this.reclaim();
  }

  /** Whether the current borrowers of all pools use up the limit, so that a new borrower must wait for a return. */
  get isExhausted(): boolean {
    if (this.#limit === Infinity) return false;
    let demand = 0;
    for (const member of this.members) demand += member.demand();
    return demand >= this.#limit;
  }

  /** Whether the pools together hold as many items as the limit allows. Idle items count too. */
  get isUsedUp(): boolean {
    return this.#used >= this.#limit;
  }

  /**
   * Reserves room for one new item in the pool `member`, and returns true. If there is no room, returns false, and
   * calls `member.wake()` later when there is room for that pool.
   */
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

  /** Frees the room that `take` reserved for one item, and offers that room to the pools that were refused. */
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
   * Decides who gets an item that has just become free in the pool `member`. False means that the pool's own waiting
   * borrowers get the item. True means that another pool needs the room under the shared connection limit. The caller
   * must then destroy the item, and pass the resulting promise to `move`.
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
    // The pool `taker` wants an item of the pool `member` closed, to make room for itself. If that is the only item
    // of `member` and `taker` has several, allow it only once `taker` is starved. Without this rule, an overloaded
    // pool would take away a small pool's only item right after its creation.
    if (member.held() === 1 && taker.held() > 1 && taker.unservedFor() < STARVATION) return false;
    return taker.waitingSince() + HEAD_START < member.waitingSince();
  }

  /**
   * Records that an item is being destroyed to make room for another pool. Until `destruction` resolves, that room
   * counts as soon to be free, so that no second item is destroyed for the same request.
   */
  move(destruction: Promise<void>): void {
    this.#moving++;
    void destruction.then(() => {
      this.#moving--;
      this.reclaim();
    });
  }

  /**
   * Destroys idle items, to make room for other pools that are blocked by the shared connection limit. Call this
   * method whenever a pool may have gained a spare idle item.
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
   * Returns the room under the shared limit, counting items that are being destroyed for other pools as already gone.
   * For example, a limit of 10, with 10 items of which 2 are being destroyed that way, gives 2. The result is
   * negative if the limit was lowered below the current number of items.
   */
  #freeSoon(): number {
    return this.#limit - this.#used + this.#moving;
  }

  /**
   * Picks the pool that must destroy an idle item to make room for another pool. The pool with the most items above
   * `minPool` is picked, and that surplus must exceed `least`. A pool is exempt if it has itself been waiting for an
   * item since the time `since`, or longer.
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
   * Returns the pools that are blocked by the shared limit and want a new item for the reason `need`. Also tidies
   * `#refused`: a pool whose only remaining need is to reach `minPool` is transferred to `#belowMinimum`.
   */
  #refusedFor(need: "borrow" | "sizeRequest"): BudgetMember[] {
    for (const member of this.#refused) {
      if (member.need() !== "minimum") continue;
      this.#refused.delete(member);
      this.#belowMinimum.add(member);
    }
    return [...this.#refused].filter((member) => member.need() === need);
  }

  /** While there is room under the limit, invites the pools that were refused to create an item, most urgent first. */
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
      // The pool did not call `take` when it was woken, so it no longer needs a new item. Stop tracking the pool.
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
