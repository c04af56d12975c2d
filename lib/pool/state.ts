import type { Factory, EngineContext } from "./context";
import type { Creator } from "./lifecycle/creator";
import type { Slot, SlotSet } from "./slot";
import type { Validator } from "./lifecycle/validator";
import type { WaitQueue } from "./borrowing/wait-queue";

/** A `Factory` with one more method, `lend`, which turns a pooled item `T` into the handle `H` that a borrower gets. */
export interface Lifecycle<T, H> extends Factory<T> {
  /** Returns the handle that the borrower receives for this item. */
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
