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
import { Pipeline } from "../session/pipeline/pipeline";
import { runAlone } from "../session/pool-query";
import type { Session, SessionOwner } from "../session/session";
import type { Sharing } from "../session/shared/sharing";
import type { Statement } from "../session/statements/statement";
import { SlowStatements } from "../session/statements/slow-statements";
import { borrow } from "../session/tracing";
import type { PoolSettings } from "../settings";
import { Connector } from "./connector";
import type { Listener } from "./listen";
import type { Setup } from "./setup";
import { SilenceCheck } from "./silence-check";

/** Called when a session is removed from the pool. If the session died while idle, `idleError` is the cause. */
export type RemovalListener = (session: Session, idleError: unknown) => void;

/** Loads a driver's modules in advance, so that the loading time does not count against the first borrow's timeout. */
function loadDriver(driver: Driver): void {
  try {
    driver.load?.();
  } catch {
    // Ignore the error here. The first connect will throw it again, and a borrower will then receive it.
  }
}

/**
 * The implementation behind a `ConnectionPool`. It owns the engine, a generic object pool that knows no SQL. The
 * engine calls back into this class to open, validate, lend, take back and destroy database sessions.
 */
export class SessionPool implements Lifecycle<Session, Handle>, SessionOwner {
  readonly name: string;
  settings: PoolSettings;
  connector: Connector;
  readonly engine: Engine<Session, Handle>;
  readonly cacheCounts = { hits: 0, misses: 0 };
  readonly slowStatements = new SlowStatements();
  readonly removalListeners = new Set<RemovalListener>();
  #pipeline: Pipeline;
  #sharing: Sharing | undefined = undefined;
  #listener: Listener | undefined = undefined;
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
    this.#pipeline = new Pipeline(this.engine, setup.driver);
  }

  /**
   * Applies new settings. With `isNewTarget`, it also discards the record of failed hosts and the pipeline's
   * statement timings, because the server may now be a different one.
   */
  adopt(setup: Setup, isNewTarget: boolean): void {
    if (isNewTarget) {
      loadDriver(setup.driver);
      this.connector = new Connector(setup, this.#silenceCheck);
      this.#pipeline = new Pipeline(this.engine, setup.driver);
    }
    this.connector.setup = setup;
    this.settings = setup.settings;
    this.#silenceCheck.configure(setup.settings.silenceCheck);
  }

  /** The object that implements `atomic`, `outside` and `sandbox`. It is loaded and created on first use. */
  get sharing(): Sharing {
    if (this.#sharing) return this.#sharing;
    const { Sharing } = require("../session/shared/sharing") as typeof import("../session/shared/sharing");
    return (this.#sharing = new Sharing(this.name, (timeout, signal) => this.#borrowAlone(timeout, signal)));
  }

  /** The object that implements `listen`. It is loaded and created on first use. */
  get listener(): Listener {
    const { Listener } = require("./listen") as typeof import("./listen");
    return (this.#listener ??= new Listener(this));
  }

  /** Lends a connection to a caller: the shared one inside `atomic` or a sandbox, and otherwise one of its own. */
  borrow(timeout: number | undefined, signal: AbortSignal | undefined): Promise<Handle> {
    return this.borrowShared(timeout, signal) ?? this.#borrowAlone(timeout, signal);
  }

  /** Borrows the connection of the current `atomic` call or sandbox. Returns undefined if there is neither. */
  borrowShared(timeout: number | undefined, signal: AbortSignal | undefined): Promise<Handle> | undefined {
    const shared = this.#sharing?.borrow(timeout, signal);
    return shared && Promise.resolve(shared);
  }

  #borrowAlone(timeout: number | undefined, signal: AbortSignal | undefined): Promise<Handle> {
    if (this.settings.pipeline) this.#pipeline.keepOrder();
    return borrow(this.engine, timeout, signal);
  }

  /** Runs a `pool.query`: in the shared transaction, in a pipelined group, or on a connection of its own. */
  query(statement: Statement): Promise<unknown> {
    statement.commitsAlone = true;
    const shared = this.#sharing?.borrow(undefined, statement.signal);
    if (shared) return runAlone(shared, statement);
    const { pipeline, queryTimeout } = this.settings;
    // Do not pipeline a statement that has its own timeout or signal. A cancel stops whatever the session is
    // running, so it could hit another caller's statement.
    const hasOwnLimits = !!statement.signal || (statement.timeout ?? queryTimeout) !== queryTimeout;
    const grouped = pipeline && !hasOwnLimits ? this.#pipeline.submit(statement) : undefined;
    return grouped ?? runAlone(this.#borrowAlone(undefined, statement.signal), statement);
  }

  /** Opens a session for `listen`, beyond the pool's size. It looks for a primary, because a standby cannot listen. */
  openOnPrimary(signal: AbortSignal): Promise<Session> {
    const { connector } = this;
    return connector.open(
      this,
      signal,
      connector.setup.target.role === "primary" ? "primary" : "preferPrimary",
    );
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

  /** Runs the user's validator on the session, and then cleans the session up as after any other borrower. */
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

  /**
   * Stops the background work after the pool has shut down. The silence check must not stop earlier. Shutdown waits
   * for running statements, and the silence check is what aborts a statement that hangs on a dead connection.
   */
  async afterRelease(): Promise<void> {
    this.#silenceCheck.stop();
    await this.#listener?.stop();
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
    // Call each listener in a tick of its own, so that one which throws cannot interrupt the engine.
    for (const listener of this.removalListeners)
      onNextTick(listener, session, this.#idleErrors.get(session));
  }

  onLost(session: Session, error: unknown): void {
    // If the session was idle, save its error for the removal listeners. A borrowed session needs no such record,
    // because the borrower's own call rejects with the error.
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
