import type { Client } from "pg";
import { ownContext, systemClock } from "../clock";
import { raceDeadline } from "../deadline";
import { DbPoolError, ignore, messageOf } from "../errors";
import { releasedError } from "../pool/borrow-errors";
import type { Engine } from "../pool/engine";
import type { Session } from "../session/session";
import type { PoolSettings } from "../settings";
import type { Connector } from "./connector";
import type { ListenOptions, Subscription } from "./listen-subscriber";
import { Subscriber } from "./listen-subscriber";

/** Milliseconds before a reconnect. The delay doubles with each failure, from the first value up to the second. */
const FIRST_DELAY = 50;
const LONGEST_DELAY = 1000;
/** Milliseconds before another login after the server has refused one. */
const DELAY_AFTER_REFUSAL = 5000;

/** The members of the pool that `Listener` uses. */
interface ListenerOwner {
  readonly settings: PoolSettings;
  readonly connector: Pick<Connector, "setup" | "isFinal">;
  readonly engine: Pick<Engine<unknown, unknown>, "name" | "log" | "events" | "isReleased">;
  /** Opens a session that does not count towards `maxSize`. It prefers a primary, since a standby refuses LISTEN. */
  openOnPrimary(signal: AbortSignal): Promise<Session>;
  destroy(session: Session, reason: "surplus"): Promise<void>;
}

/**
 * Implements `pool.listen`. While there are subscribers, it keeps one PostgreSQL session open, and runs LISTEN on
 * that session for each subscribed channel. It reconnects if the session dies or fails a check, or if the pool is
 * flushed.
 */
export class Listener {
  readonly #pool: ListenerOwner;
  readonly #channels = new Map<string, Set<Subscriber>>();
  /** The channels for which the session has yet to run LISTEN or UNLISTEN. */
  #changed = new Set<string>();
  /** Aborting this controller closes the current listening session, or ends the delay before a reconnect. */
  #controller = new AbortController();
  /** Resolves when the current listening session has closed. Undefined while there are no subscribers. */
  #serving: Promise<void> | undefined;
  /** Ends the session's idle wait early. */
  #wake: () => void = ignore;
  /** The last error and its retry delay. Cleared once a session is listening again. */
  #failure: { error: unknown; delay: number } | undefined;

  constructor(pool: ListenerOwner) {
    this.#pool = pool;
    // Reconnect when the pool is flushed, because a flush may mean that the login settings were reloaded or that
    // the server has failed over.
    pool.engine.events.addListener({
      poolFlushed: () => this.#controller.abort(),
      poolParametersChanged: () => this.#wake(),
    });
  }

  /** Subscribes. Like a borrow, it waits up to `connectionTimeout` for a server that cannot be reached. */
  async listen(
    channel: string,
    onMessage: (payload: string) => unknown,
    options?: ListenOptions,
  ): Promise<Subscription> {
    const { engine, settings } = this.#pool;
    if (engine.isReleased) throw releasedError(engine.name);
    this.#assertSupported();
    const subscriber = new Subscriber(engine, channel, onMessage, options);
    this.#channels.set(channel, (this.#channels.get(channel) ?? new Set<Subscriber>()).add(subscriber));
    this.#onChange(channel);
    if (!this.#serving) ownContext.runInAsyncScope(() => void this.#run());
    const close = (): Promise<void> => this.#remove(subscriber);
    const timeout = settings.connectionTimeout;
    const timeoutError = (): Error =>
      this.#connectError(this.#failure?.error ?? `no answer within ${timeout} ms`);
    await raceDeadline({ timeout, timeoutError }, subscriber.started).catch((error: unknown) => {
      void close();
      throw error;
    });
    return { close, [Symbol.asyncDispose]: close };
  }

  /** Ends all subscriptions, when the pool is released. */
  async stop(): Promise<void> {
    for (const subscriber of this.#subscribers()) {
      subscriber.fail(releasedError(this.#pool.engine.name));
      void this.#remove(subscriber);
    }
    await this.#serving;
  }

  #subscribers(): Subscriber[] {
    return [...this.#channels.values()].flatMap((subscribers) => [...subscribers]);
  }

  async #remove(subscriber: Subscriber): Promise<void> {
    const { channel } = subscriber;
    const subscribers = this.#channels.get(channel);
    if (!subscribers?.delete(subscriber) || subscribers.size > 0) return;
    this.#channels.delete(channel);
    if (this.#channels.size > 0) return this.#onChange(channel);
    this.#controller.abort();
    await this.#serving;
  }

  #onChange(channel: string): void {
    this.#changed.add(channel);
    this.#wake();
  }

  /**
   * Throws if the pool cannot support LISTEN. It is called again before each connect, because a reload can change
   * the database or the `pooler` setting.
   */
  #assertSupported(): void {
    const { connector, settings, engine } = this.#pool;
    const { name } = connector.setup.driver;
    const refuse = (message: string): Error =>
      new DbPoolError("CONFIG_INVALID", message, { pool: engine.name });
    if (name !== "postgres") throw refuse(`listen needs PostgreSQL, and this pool's driver is ${name}`);
    if (settings.pooler === "transaction")
      throw refuse(
        "listen needs its own server session, which pooler=transaction cannot give; use a direct URL",
      );
  }

  #connectError(cause: unknown): Error {
    const details = { pool: this.#pool.engine.name, cause };
    return new DbPoolError("CONNECT_FAILED", `could not listen: ${messageOf(cause)}`, details);
  }

  /**
   * Keeps a listening session open while there are subscribers, and reconnects whenever the session fails. It also
   * keeps the process alive for that time.
   */
  async #run(): Promise<void> {
    systemClock.hold();
    while (this.#channels.size > 0) {
      const { signal } = (this.#controller = new AbortController());
      this.#serving = this.#serve(signal).catch((error: unknown) => this.#backOff(error, signal));
      await this.#serving;
    }
    this.#serving = this.#failure = undefined;
    systemClock.letGo();
  }

  /** Opens a session and listens on it. Rejects when that session has failed, or `signal` has aborted. */
  async #serve(signal: AbortSignal): Promise<void> {
    this.#assertSupported();
    const session = await this.#pool.openOnPrimary(signal);
    try {
      const client = session.driverConnection.raw as Client;
      client.on("end", () => this.#wake());
      client.on("notification", ({ channel, payload = "" }) => this.#deliver(channel, payload));
      this.#changed = new Set(this.#channels.keys());
      const wasWritable = await this.#isWritable(session, signal);
      let checkedAt = systemClock.now();
      for (;;) {
        for (const channel of this.#changed) await this.#update(channel, session, signal);
        session.assertAlive();
        this.#failure = undefined;
        const timeToCheck = checkedAt + (this.#pool.settings.keepaliveTime || Infinity) - systemClock.now();
        if (timeToCheck > 0) {
          await this.#sleep(timeToCheck, signal);
          continue;
        }
        const isWritable = await this.#isWritable(session, signal);
        if (wasWritable && isWritable === false) throw new Error("the server has turned read-only");
        checkedAt = systemClock.now();
      }
    } finally {
      this.#wake = ignore;
      await this.#pool.destroy(session, "surplus");
    }
  }

  #deliver(channel: string, payload: string): void {
    const subscribers = this.#channels.get(channel) ?? new Set<Subscriber>();
    // Go through a copy, because a callback may subscribe or close a subscription.
    for (const subscriber of [...subscribers]) if (subscribers.has(subscriber)) subscriber.deliver(payload);
  }

  /** Waits for `time` milliseconds, or until `#wake` is called. Rejects if `signal` aborts. */
  async #sleep(time: number, signal: AbortSignal): Promise<void> {
    await raceDeadline(
      { timeout: time, signal },
      new Promise<void>((resolve) => (this.#wake = resolve)),
    ).catch(ignore);
    signal.throwIfAborted();
  }

  /** Asks the server whether it accepts writes. Resolves with undefined if the server replies with an error. */
  #isWritable(session: Session, signal: AbortSignal): Promise<boolean | undefined> {
    return this.#await(
      session.driverConnection.isWritable().catch(() => undefined),
      session,
      signal,
    );
  }

  /** Runs LISTEN for a channel that has subscribers, and UNLISTEN for one that has none left. */
  async #update(channel: string, session: Session, signal: AbortSignal): Promise<void> {
    this.#changed.delete(channel);
    const subscribers = this.#channels.get(channel);
    const sql = `${subscribers ? "LISTEN" : "UNLISTEN"} "${channel.replaceAll('"', '""')}"`;
    try {
      await this.#await(session.driverConnection.execute(sql, undefined, "plain"), session, signal);
    } catch (error) {
      const waiting = [...(subscribers ?? [])];
      if (session.death || signal.aborted || waiting.some(({ hasStarted }) => hasStarted)) throw error;
      // The server rejected LISTEN for a new channel. A standby does this, for example. Reject the pending
      // `pool.listen` calls for this channel, and keep the session open for the other channels.
      for (const subscriber of waiting) subscriber.fail(error);
      return;
    }
    for (const subscriber of subscribers ?? []) subscriber.onListening(session);
  }

  /** Waits for the server's reply. If no reply comes within `validationTimeout`, the session is destroyed. */
  async #await<T>(answer: Promise<T>, session: Session, signal: AbortSignal): Promise<T> {
    const deadline = { timeout: this.#pool.settings.validationTimeout, signal };
    const result = await raceDeadline(deadline, answer, (reason) => signal.aborted || session.lose(reason));
    session.assertAlive();
    return result;
  }

  /** Logs why a session failed, unless the last failure was the same, and waits before the next attempt. */
  async #backOff(error: unknown, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const { engine, connector } = this.#pool;
    const last = this.#failure;
    if (!last || messageOf(last.error) !== messageOf(error))
      engine.log.warn(`listen has no connection, and will try again: ${messageOf(error)}`);
    const delay = last ? Math.min(2 * last.delay, LONGEST_DELAY) : FIRST_DELAY;
    this.#failure = { error, delay };
    const isRefused = connector.isFinal(error);
    // The login was refused, so reject the `listen` calls that are still pending. Subscriptions that have already
    // started are not affected, and keep reconnecting.
    if (isRefused) for (const subscriber of this.#subscribers()) subscriber.fail(this.#connectError(error));
    await raceDeadline(
      { timeout: isRefused ? DELAY_AFTER_REFUSAL : delay, signal },
      new Promise(ignore),
    ).catch(ignore);
  }
}
