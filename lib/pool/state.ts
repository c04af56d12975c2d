import type { Factory, EngineContext } from "./context";
import type { Creator } from "./lifecycle/creator";
import type { Slot, SlotSet } from "./slot";
import type { Validator } from "./lifecycle/validator";
import type { WaitQueue } from "./borrowing/wait-queue";

/** A `Factory` that can also hand an item `T` to a borrower, who receives it as a handle `H`. */
export interface Lifecycle<T, H> extends Factory<T> {
  /** Makes the value that a borrow resolves with. */
  lend(slot: Slot<T>): H;
}

/**
 * The engine's context plus its changing state: the items, the waiters, and the running creates and checks.
 */
export interface EngineState<T, H = unknown> extends EngineContext<T> {
  readonly factory: Lifecycle<T, H>;
  readonly slots: SlotSet<T>;
  readonly waiters: WaitQueue;
  readonly creator: Creator<T>;
  readonly validator: Validator<T>;
}
