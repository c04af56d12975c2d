import { hasCode } from "../errors";
import { onNextTick, systemClock } from "../clock";

/**
 * A function that shuts down one pool or manager when the process ends. `atOnce` means "do not wait for borrowers",
 * because their code can no longer run. `isExit` means that the process is in its `exit` event, where only
 * synchronous code runs.
 */
export type ShutdownAction = (atOnce: boolean, isExit: boolean) => Promise<void>;

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** Counts the signal listeners that the `signal-exit` package (version 3 or 4) has installed. */
function signalExitListeners(): number {
  const emitters = [
    Reflect.get(process, "__signal_exit_emitter__"),
    Reflect.get(globalThis, Symbol.for("signal-exit emitter")),
  ] as ({ count?: number } | undefined)[];
  return emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}

/**
 * Handles uncaught errors while the pools shut down after SIGINT or SIGTERM. dbpool delays the exit, so application
 * code keeps running and may throw. Such an error must not crash the process halfway through the shutdown. Errors
 * caused by the shutdown itself are ignored, and all others are printed.
 */
function onErrorWhileDying(error: unknown): void {
  if (!hasCode(error, "POOL_RELEASED") && !hasCode(error, "CONNECTION_CLOSED")) console.error(error);
}

/**
 * Releases the registered pools when the process ends: on SIGINT or SIGTERM, on `beforeExit`, and on `exit`.
 * If the application has its own listener for a signal or for `beforeExit`, the hook leaves that event to the
 * application.
 */
class ShutdownHook {
  readonly #actions = new Set<ShutdownAction>();
  #isInstalled = false;
  /**
   * The process events, such as "SIGINT", from which a listener was removed during this tick. Node.js removes a
   * `once` listener just before calling it, so `listenerCount` misses that listener. This set shows that the
   * application did have one.
   */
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

  /** Counts the listeners for this process event, not including the hook's own. */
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

  /**
   * Lets the application's listeners handle the signal, and removes dbpool's listener until they have run. The
   * removal is needed because some libraries act on a signal only if no other listener is registered.
   */
  #standBack(signal: NodeJS.Signals): void {
    process.removeListener(signal, this.#onSignal);
    onNextTick(() => {
      if (this.#isInstalled && !process.listeners(signal).includes(this.#onSignal)) {
        process.prependListener(signal, this.#onSignal);
      }
    });
  }

  /** Releases all pools, then sends the signal again so that it ends the process as usual. */
  async #dieOf(signal: NodeJS.Signals): Promise<void> {
    // The `signal-exit` package's listener runs next, and kills the process if the signal has no other listener. Add
    // a dummy listener to prevent that. Remove the dummy on the next tick, so that a second signal ends the process
    // at once.
    const placeholder = (): void => undefined;
    process.on(signal, placeholder);
    onNextTick(() => process.removeListener(signal, placeholder));
    process.on("uncaughtException", onErrorWhileDying);
    // Shut the pools down in two rounds. Application code may call `getInstance` during the first round, which
    // creates a new manager and installs the hook again. The second round shuts that new manager down.
    for (const atOnce of [false, true]) {
      const released = this.#release(atOnce);
      this.#install(false);
      await released;
    }
    this.#install(false);
    process.kill(process.pid, signal);
    // Wait 200 ms for the signal to kill the process. The kernel does not kill PID 1 in a container on an unhandled
    // signal. So if the process is still running then, and has no listener for the signal, exit explicitly.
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

  /**
   * Shuts the pools down on the process's `exit` event. Only synchronous code runs then, but that is enough to
   * write the log and to send the protocol's disconnect message on idle connections.
   */
  readonly #onExit = (): void => void this.#release(true, true);
}

/** The process's only shutdown hook. It is stored globally, so that several copies of dbpool share it. */
export const shutdownHook = ((globalThis as Record<symbol, ShutdownHook | undefined>)[
  Symbol.for("dbpool.shutdownHook")
] ??= new ShutdownHook());
