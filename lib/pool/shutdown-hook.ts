import { hasCode } from "../errors";
import { onNextTick, systemClock } from "../clock";

/**
 * A pool or a manager, as the hook sees it. With `atOnce`, no borrower can run again, so none is waited for.
 * With `isExit`, only what it does synchronously will happen.
 */
export type ShutdownAction = (atOnce: boolean, isExit: boolean) => Promise<void>;

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** How many of a signal's listeners belong to the `signal-exit` package, versions 3 and 4. */
function signalExitListeners(): number {
  const emitters = [
    Reflect.get(process, "__signal_exit_emitter__"),
    Reflect.get(globalThis, Symbol.for("signal-exit emitter")),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}

/** But for the hook the process would be dead by now, so code that trips over the release must not cut it short. */
function onErrorWhileDying(error: unknown): void {
  if (!hasCode(error, "POOL_RELEASED") && !hasCode(error, "CONNECTION_CLOSED")) console.error(error);
}

/** Releases pools when the process ends, and stands back wherever the application listens itself. */
class ShutdownHook {
  readonly #actions = new Set<ShutdownAction>();
  #isInstalled = false;
  /** Events that lost a listener in this tick. One added with `once` is gone by the time that it runs. */
  readonly #justHeard = new Set<string>();

  add(action: ShutdownAction): void {
    this.#actions.add(action);
    this.#install(true);
  }

  remove(action: ShutdownAction): void {
    this.#actions.delete(action);
    if (this.#actions.size === 0) this.#install(false);
  }

  #install(isWanted: boolean): void {
    if (isWanted === this.#isInstalled) return;
    this.#isInstalled = isWanted;
    const change = process[isWanted ? "prependListener" : "removeListener"].bind(process) as (
      event: string,
      listener: (signal: NodeJS.Signals) => void,
    ) => void;
    for (const signal of SIGNALS) change(signal, this.#onSignal);
    change("beforeExit", this.#onBeforeExit);
    change("exit", this.#onExit);
    change("removeListener", this.#onRemoval);
  }

  readonly #onRemoval = (event: string): void => {
    this.#justHeard.add(event);
    onNextTick(() => this.#justHeard.delete(event));
  };

  #otherListeners(event: string): number {
    return process.listenerCount(event) - 1 + Number(this.#justHeard.has(event));
  }

  #release(atOnce: boolean, isExit = false): Promise<unknown> {
    return Promise.allSettled([...this.#actions].map((action) => action(atOnce, isExit)));
  }

  readonly #onSignal = (signal: NodeJS.Signals): void => {
    if (this.#otherListeners(signal) > signalExitListeners()) this.#standBack(signal);
    else void this.#dieOf(signal);
  };

  /** Ours runs first, and is out of sight while the others run, for those that act only when they are alone. */
  #standBack(signal: NodeJS.Signals): void {
    process.removeListener(signal, this.#onSignal);
    onNextTick(() => {
      if (this.#isInstalled && !process.listeners(signal).includes(this.#onSignal)) {
        process.prependListener(signal, this.#onSignal);
      }
    });
  }

  async #dieOf(signal: NodeJS.Signals): Promise<void> {
    // `signal-exit` runs next and must still see a listener of ours. After that, a second signal kills.
    const placeholder = (): void => undefined;
    process.on(signal, placeholder);
    onNextTick(() => process.removeListener(signal, placeholder));
    process.on("uncaughtException", onErrorWhileDying);
    // The second round is for managers that `getInstance` built during the first. They put the hook back.
    for (const atOnce of [false, true]) {
      const released = this.#release(atOnce);
      this.#install(false);
      await released;
    }
    this.#install(false);
    process.kill(process.pid, signal);
    // A listener needs the loop to turn once more. The first process of a container ignores the signal.
    systemClock.hold();
    systemClock.setTimer(() => {
      systemClock.letGo();
      if (process.listenerCount(signal) === 0) process.exit(signal === "SIGINT" ? 130 : 143);
      process.removeListener("uncaughtException", onErrorWhileDying);
    }, 200);
  }

  readonly #onBeforeExit = (): void => {
    if (this.#otherListeners("beforeExit") === 0) void this.#release(true);
  };

  /** There is just time to log, and to say goodbye on idle sockets. */
  readonly #onExit = (): void => void this.#release(true, true);
}

/** One for the process, however many copies of this module are loaded. */
export const shutdownHook = ((globalThis as Record<symbol, ShutdownHook | undefined>)[
  Symbol.for("dbpool.shutdownHook")
] ??= new ShutdownHook());
