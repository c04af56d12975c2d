import type { Driver } from "../../drivers/driver";
import { accessOf } from "../../drivers/sql-text";
import { hasCode, ignore } from "../../errors";
import { onNextTurn, systemClock } from "../../clock";
import type { Engine } from "../../pool/engine";
import type { Limits } from "../statements/call";
import { Call } from "../statements/call";
import type { BatchMember } from "../statements/executor";
import type { Handle } from "../handle";
import type { Session } from "../session";
import type { Statement } from "../statements/statement";
import { borrowChannel } from "../tracing";

/** Statements that may share a batch. */
class Lane {
  /** The batch that still takes calls. */
  open: Batch | undefined = undefined;
  /** Calls that queue alone because their text has yet to answer, each with the way to end its borrow. */
  readonly unmeasured = new Map<Member, AbortController>();
}

/** What is known of a text. Times are the server's milliseconds: `Infinity` until it has answered. */
interface Profile {
  readonly lane: Lane;
  last: number;
  expected: number;
}

interface Member extends BatchMember {
  readonly profile: Profile;
  readonly since: number;
  isAnswered: boolean;
  /** Ends its borrow on the tracing channel. */
  onLent: ((waited: boolean) => void) | undefined;
}

interface Batch {
  readonly lane: Lane;
  readonly members: Member[];
  /** How long the server is expected to take over them. */
  time: number;
}

/** Most statements in one write. */
const DEPTH = 32;
/** Nothing is sent behind statements that are expected to take this long in all. */
const SLOW = 25;
/** These two bound the memory of the profiles. */
const MAX_PROFILES = 1024;
const MAX_LENGTH = 16_384;

function hasRoom({ members, time }: Batch): boolean {
  return members.length < DEPTH && time < SLOW;
}

/**
 * Gathers the `pool.query` calls of one turn of the event loop into batches. A batch is an ordinary
 * borrow: it queues like any other, goes out in one write, and returns its connection when all have
 * answered. So nothing is ever sent behind a statement that is already running.
 */
export class Pipeline {
  readonly #engine: Engine<Session, Handle>;
  readonly #driver: Driver;
  readonly #profiles = new Map<string, Profile>();
  /** A plain read never waits behind a statement that may wait for a lock. */
  readonly #lanes = { read: new Lane(), write: new Lane() };

  constructor(engine: Engine<Session, Handle>, driver: Driver) {
    this.#engine = engine;
    this.#driver = driver;
  }

  /** Gives nothing for a statement that must run alone. */
  submit(statement: Statement): Promise<unknown> | undefined {
    const known = this.#profiles.get(statement.sql);
    const profile = known ?? this.#addProfile(statement.sql);
    if (!profile) return undefined;
    const { lane, expected } = profile;
    const call = new Call().keepContext();
    const member: Member = {
      statement,
      call,
      profile,
      since: systemClock.now(),
      isAnswered: false,
      onLent: undefined,
    };
    if (borrowChannel.hasSubscribers) this.#traceBorrow(member);

    // The open batch may hold a connection, which a new borrow would no longer get.
    if (this.#engine.isReleased || this.#engine.isSuspended) lane.open = undefined;
    if (lane.open) {
      lane.open.members.push(member);
      lane.open.time += expected;
    } else if (known && expected === Infinity) {
      void this.#runUnmeasured(member);
    } else {
      void this.#run((lane.open = { lane, members: [member], time: expected }));
    }
    if (lane.open && !hasRoom(lane.open)) lane.open = undefined;
    return call.promise;
  }

  #addProfile(sql: string): Profile | undefined {
    if (sql.length > MAX_LENGTH || !this.#driver.canShare?.(sql)) return undefined;
    const access = accessOf(sql);
    // One that calls an unknown function may be either, so it shares only with its like.
    const lane = access ? this.#lanes[access] : new Lane();
    const profile = { lane, last: Infinity, expected: Infinity };
    if (this.#profiles.size >= MAX_PROFILES) this.#profiles.clear();
    this.#profiles.set(sql, profile);
    return profile;
  }

  #traceBorrow(member: Member): void {
    const trace = { pool: this.#engine.name, waited: true };
    const lent = new Promise<void>((resolve, reject) => {
      member.onLent = (waited) => {
        trace.waited = waited;
        resolve();
      };
      member.call.promise.catch(reject);
    });
    borrowChannel.tracePromise(() => lent, trace).catch(ignore);
  }

  /** In a burst, the first answer shows what the rest are like, and an earlier batch may then take this call. */
  async #runUnmeasured(member: Member): Promise<void> {
    const { lane } = member.profile;
    const borrow = new AbortController();
    lane.unmeasured.set(member, borrow);
    try {
      const handle = await this.#engine.acquire(undefined, borrow.signal);
      if (!lane.unmeasured.delete(member)) return void handle.close();
      await this.#send(handle, { lane, members: [member], time: member.profile.expected }, true);
    } catch (error) {
      if (lane.unmeasured.delete(member)) member.call.reject(error);
    }
  }

  #takeMeasured(batch: Batch): void {
    const { unmeasured } = batch.lane;
    for (const [member, borrow] of unmeasured) {
      const { expected } = member.profile;
      if (batch.members.length >= DEPTH || batch.time + expected >= SLOW) return;
      batch.members.push(member);
      batch.time += expected;
      unmeasured.delete(member);
      borrow.abort(null);
    }
  }

  async #run(batch: Batch, timeout?: number): Promise<void> {
    const { lane } = batch;
    const idle = this.#engine.tryAcquire();
    let handle: Handle;
    try {
      handle = await (idle ?? this.#engine.acquire(timeout));
      if (lane.open === batch) await new Promise<void>((resolve) => onNextTurn(resolve));
    } catch (error) {
      return this.#refuse(batch, error);
    } finally {
      if (lane.open === batch) lane.open = undefined;
    }
    await this.#send(handle, batch, !idle);
  }

  /** Calls that joined the batch later have time left to wait. */
  #refuse(batch: Batch, error: unknown): void {
    const { members } = batch;
    const limit = this.#engine.settings.connectionTimeout;
    const now = systemClock.now();
    const hasTimedOut = hasCode(error, "POOL_TIMEOUT") || hasCode(error, "CONNECT_FAILED");
    const mayRetry = hasTimedOut && limit > 0 && now >= (members[0] as Member).since + limit;
    const later = mayRetry ? members.filter(({ since }) => since + limit > now) : [];
    for (const { call } of members.slice(0, members.length - later.length)) call.reject(error);
    if (later[0]) void this.#run({ ...batch, members: later }, later[0].since + limit - now);
  }

  /** Never rejects. */
  async #send(handle: Handle, batch: Batch, waited: boolean): Promise<void> {
    const { members } = batch;
    this.#takeMeasured(batch);
    for (const member of members) member.onLent?.(waited);
    try {
      await sendBatch(handle.use(), members);
    } catch (error) {
      for (const { call } of members) call.reject(error);
    }
    void handle.close();
  }
}

function sendBatch(session: Session, members: Member[]): Promise<void> {
  const isShared = members.length > 1;
  const sendAll = (): Promise<void> =>
    new Promise((finish) => {
      let unanswered = members.length;
      for (const member of members) {
        const { statement, call } = member;
        const settle = (isAnswer: boolean, outcome: unknown): void => {
          member.isAnswered = true;
          // A lost connection cuts a slow statement short.
          if (!session.death) learn(member.profile, statement.serverTime);
          if (isAnswer) call.resolve(outcome);
          else call.fail(outcome);
          if (--unanswered === 0) finish();
        };
        call
          .inContext(() => session.executor.execute(statement, isShared))
          .then(
            (result) => settle(true, result),
            (error: unknown) => settle(false, error),
          );
      }
    });
  return session.queue.runWithin(batchLimits(session, members), () => {
    session.assertAlive();
    return (isShared ? session.driverConnection.share?.(sendAll) : undefined) ?? sendAll();
  });
}

function learn(profile: Profile, time: number): void {
  // A short delay that does not repeat was probably this process's own.
  profile.expected = time < SLOW ? Math.min(time, profile.last) : time;
  profile.last = time;
}

/** A cancel cannot aim at one statement of several, so a batch that passes `queryTimeout` costs its connection. */
function batchLimits(session: Session, members: Member[]): Limits | undefined {
  const limits = session.statementLimits();
  if (!limits) return undefined;
  const interrupt: Limits["interrupt"] = (error, work) => {
    const [slow, ...behind] = members.filter(({ isAnswered }) => !isAnswered);
    if (slow) learn(slow.profile, Math.max(limits.timeout, SLOW));
    if (behind.length === 0) return limits.interrupt(error, work);
    const message =
      `its batch was given up, as a statement ahead of it took ${limits.timeout} ms (queryTimeout); ` +
      "it may have run";
    for (const { call } of behind) call.reject(session.error("QUERY_TIMEOUT", message));
    slow?.call.reject(error);
    session.lose(error);
  };
  return { ...limits, interrupt };
}
