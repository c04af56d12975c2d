import type { Driver } from "../drivers/driver";
import { messageOf } from "../errors";
import { keepAlive, onNextTick, systemClock } from "../clock";
import type { EngineOptions } from "../pool/context";
import { Engine } from "../pool/engine";
import type { Slot } from "../pool/slot";
import type { Lifecycle } from "../pool/state";
import type { DestroyReason } from "../pool/stats";
import type { ConnectionValidator } from "../session/connection";
import { Handle } from "../session/handle";
import { PoolQueries } from "../session/pool-query";
import type { Session, SessionOwner } from "../session/session";
import { SlowStatements } from "../session/statements/slow-statements";
import { borrow } from "../session/tracing";
import type { PoolSettings } from "../settings";
import { Connector } from "./connector";
import type { Setup } from "./setup";
import { SilenceCheck } from "./silence-check";

/** Hears of a session that no longer counts towards the pool's size, and of the error that ended it while idle. */
export type RemovalListener = (session: Session, idleError: unknown) => void;

/** Loads a driver's modules before the first borrow, whose deadline should not count that time. */
function loadDriver(driver: Driver): void {
  try {
    driver.load?.();
  } catch {
    // The first connect meets the same error, and reports it to a borrower.
  }
}

/** Stands between the engine, which knows no SQL, and the sessions: opens, checks, lends and takes them back. */
export class SessionPool implements Lifecycle<Session, Handle>, SessionOwner {
  readonly name: string;
  settings: PoolSettings;
  connector: Connector;
  queries: PoolQueries;
  readonly engine: Engine<Session, Handle>;
  readonly cacheCounts = { hits: 0, misses: 0 };
  readonly slowStatements = new SlowStatements();
  readonly removalListeners = new Set<RemovalListener>();
  readonly #idleErrors = new WeakMap<Session, unknown>();
  readonly #warnings = new Set<string>();
  readonly #silenceCheck = new SilenceCheck((accepts, work) => this.engine.validateIdleAfter(accepts, work));

  constructor(setup: Setup, parts: Pick<EngineOptions<Session>, "name" | "source" | "log" | "budget">) {
    loadDriver(setup.driver);
    this.name = parts.name;
    this.settings = setup.settings;
    this.connector = new Connector(setup, this.#silenceCheck);
    this.#silenceCheck.configure(setup.settings.silenceCheck);
    this.engine = new Engine({ ...parts, settings: setup.settings, factory: this, clock: systemClock });
    this.queries = new PoolQueries(this.engine, setup.driver);
  }

  /** With `isNewTarget`, what was learnt of the hosts and statements is forgotten. */
  adopt(setup: Setup, isNewTarget: boolean): void {
    if (isNewTarget) {
      loadDriver(setup.driver);
      this.connector = new Connector(setup, this.#silenceCheck);
      this.queries = new PoolQueries(this.engine, setup.driver);
    }
    this.connector.setup = setup;
    this.settings = setup.settings;
    this.#silenceCheck.configure(setup.settings.silenceCheck);
  }

  borrow(timeout: number | undefined, signal: AbortSignal | undefined): Promise<Handle> {
    if (this.settings.pipeline) this.queries.onBorrow();
    return borrow(this.engine, timeout, signal);
  }

  create(signal: AbortSignal): Promise<Session> {
    return this.connector.open(this, signal);
  }

  createLimit(): number {
    return this.connector.timeLimit;
  }

  isFinal(error: unknown): boolean {
    return this.connector.isFinal(error);
  }

  async validate(session: Session): Promise<boolean> {
    session.assertAlive();
    const { validator } = this.connector.setup;
    if (validator) return this.#runValidator(session, validator);
    await session.driverConnection.ping();
    return true;
  }

  /** The validator is a borrower like any other, and is cleaned up after. */
  async #runValidator(session: Session, validator: ConnectionValidator): Promise<boolean> {
    const handle = new Handle(session);
    try {
      if (!this.settings.autoCommit) await handle.setAutoCommit(true);
      if (!(await validator.isValid(handle))) return false;
    } finally {
      void handle.close();
    }
    session.forgetRaw();
    const isUsable = session.isClean || (await session.cleanUp());
    session.forgetBorrower();
    return isUsable && !session.death;
  }

  destroy(session: Session, reason: DestroyReason): Promise<void> {
    this.#silenceCheck.forget(session);
    return session.destroy(reason);
  }

  /** No sooner, as a release waits for running statements. */
  afterRelease(): void {
    this.#silenceCheck.stop();
  }

  lend(slot: Slot<Session>): Handle {
    slot.item.beginBorrow(slot);
    return new Handle(slot.item);
  }

  takeBack(session: Session): Promise<void> | undefined {
    const { slot } = session;
    if (!slot) return undefined;
    session.endBorrow();
    if (session.isClean) return this.#checkIn(slot);
    return session.cleanUp(slot).then((isUsable) => {
      if (!isUsable) this.engine.discard(slot);
      return this.#checkIn(slot);
    });
  }

  #checkIn(slot: Slot<Session>): Promise<void> | undefined {
    slot.item.forgetBorrower();
    const destruction = this.engine.checkIn(slot);
    return destruction && keepAlive(destruction);
  }

  discard({ slot }: Session): void {
    if (slot) this.engine.discard(slot);
  }

  warnOnce(message: string): void {
    if (this.#warnings.has(message)) return;
    this.#warnings.add(message);
    this.engine.log.warn(message);
  }

  onSlowStatement(maskedSql: string, duration: number): void {
    this.slowStatements.record(maskedSql, duration);
    this.engine.log.warn(`a statement took ${Math.round(duration)} ms: ${maskedSql}`);
  }

  onRemoved(session: Session): void {
    // Outside the engine's work, as a listener may throw.
    for (const listener of this.removalListeners)
      onNextTick(listener, session, this.#idleErrors.get(session));
  }

  onLost(session: Session, error: unknown): void {
    // A borrower hears of the loss itself.
    if (!session.slot) this.#idleErrors.set(session, error);
    this.engine.log.warn(`a connection was lost: ${messageOf(error)}`);
    this.engine.lose(session);
  }

  retire(session: Session): void {
    this.engine.retire(session);
  }

  onDemoted(): void {
    this.engine.log.warn("the server has turned read-only; its connections are retired");
    void this.engine.flush();
  }
}
