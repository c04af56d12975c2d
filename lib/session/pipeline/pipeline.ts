import { onNextTurn, systemClock } from "../../clock";
import type { Driver } from "../../drivers/driver";
import { hasCode, ignore } from "../../errors";
import type { Engine } from "../../pool/engine";
import type { Handle } from "../handle";
import type { Session } from "../session";
import { Call } from "../statements/call";
import type { Statement } from "../statements/statement";
import { borrowChannel, withEngine } from "../tracing";
import type { Member, Timing } from "./send-group";
import { sendGroup, SLOW } from "./send-group";

/** Statements that go to the server in one write, on one borrow. */
interface Group {
  readonly kind: Kind;
  readonly members: Member[];
  /** Milliseconds that the server is expected to take for all members. */
  time: number;
}

/** A category of statements that may be sent together, such as reads or writes. */
interface Kind {
  /** The group that new statements of this category can still join, if any. */
  open?: Group | undefined;
}

/** What the pipeline knows of one SQL text. */
interface Profile extends Timing {
  readonly kind: Kind;
}

const MAX_MEMBERS = 32;
/** The number of profiles and the length of their texts are limited, to bound the memory that they take. */
const MAX_PROFILES = 1024;
const MAX_LENGTH = 16_384;

/**
 * With `pipeline=true`, gathers the `pool.query` calls of one turn of the event loop into groups.
 *
 * Each group borrows a connection, sends its statements in one write, and gives the connection back once all are
 * answered. No later statement is added to a group that has been sent, so none is sent behind a running one.
 */
export class Pipeline {
  readonly #engine: Engine<Session, Handle>;
  readonly #driver: Driver;
  readonly #profiles = new Map<string, Profile>();
  /** Reads and writes form separate groups, so that a read never waits behind a write that waits for a lock. */
  readonly #kinds: Record<"read" | "write", Kind> = { read: {}, write: {} };
  #newestKind: Kind = this.#kinds.read;

  constructor(engine: Engine<Session, Handle>, driver: Driver) {
    this.#engine = engine;
    this.#driver = driver;
  }

  /**
   * Adds a statement to a group that is sent in one write, and returns a promise of the statement's result. Returns
   * undefined if the statement must run alone.
   */
  submit(statement: Statement): Promise<unknown> | undefined {
    const profile = this.#profiles.get(statement.sql) ?? this.#addProfile(statement);
    if (!profile) return undefined;
    const { kind, expected } = profile;
    const call = new Call().keepContext();
    const since = systemClock.now();
    const member: Member = { statement, call, timing: profile, since, isAnswered: false, onLent: undefined };
    if (borrowChannel.hasSubscribers) this.#traceBorrow(member);

    // Start a new group if the pool is shut down or suspended. The open group may already hold a connection, so
    // joining it would run a new call although the pool has stopped lending.
    if (this.#engine.isReleased || this.#engine.isSuspended) kind.open = undefined;
    if (kind.open) {
      kind.open.members.push(member);
      kind.open.time += expected;
    } else {
      this.keepOrder();
      this.#newestKind = kind;
      void this.#run((kind.open = { kind, members: [member], time: expected }));
    }
    if (kind.open.members.length >= MAX_MEMBERS || kind.open.time >= SLOW) kind.open = undefined;
    return call.promise;
  }

  /**
   * In a pool with `maxSize=1`, stops the newest group of statements from accepting more. Call it before each borrow.
   * Such a pool runs calls in order, and a later query would otherwise overtake the borrow by joining that group.
   */
  keepOrder(): void {
    if (this.#engine.settings.maxSize === 1) this.#newestKind.open = undefined;
  }

  #addProfile(statement: Statement): Profile | undefined {
    const { sql } = statement;
    if (sql.length > MAX_LENGTH || !this.#driver.canShare?.(sql)) return undefined;
    const { access } = statement.factsFor(this.#driver);
    // A statement that calls an unknown function may read or write, so it is grouped only with its own repeats.
    const profile = { kind: access ? this.#kinds[access] : {}, last: Infinity, expected: Infinity };
    if (this.#profiles.size >= MAX_PROFILES) this.#profiles.clear();
    this.#profiles.set(sql, profile);
    return profile;
  }

  /**
   * Publishes a pipelined statement's wait for a connection on the `dbpool:borrow` tracing channel. A group shares
   * one connection, but each of its statements is traced as a separate borrow.
   */
  #traceBorrow(member: Member): void {
    const trace = withEngine({ pool: this.#engine.name, waited: true }, this.#engine);
    const lent = new Promise<void>((resolve, reject) => {
      member.onLent = (waited) => {
        trace.waited = waited;
        resolve();
      };
      member.call.promise.catch(reject);
    });
    borrowChannel.tracePromise(() => lent, trace).catch(ignore);
  }

  /** Borrows a connection for the group, and sends the group on it. Never rejects. */
  async #run(group: Group, timeout?: number): Promise<void> {
    const { kind, members } = group;
    const idle = this.#engine.tryAcquire();
    let handle: Handle;
    try {
      handle = await (idle ?? this.#engine.acquire(timeout));
      if (kind.open === group) await new Promise<void>((resolve) => onNextTurn(resolve));
    } catch (error) {
      return this.#onBorrowFailed(group, error);
    } finally {
      if (kind.open === group) kind.open = undefined;
    }
    for (const member of members) member.onLent?.(!idle);
    try {
      await sendGroup(handle.use(), members);
    } catch (error) {
      for (const { call } of members) call.reject(error);
    }
    void handle.close();
  }

  /**
   * Rejects a group's statements when no connection could be borrowed. After a timeout, statements that joined the
   * group later still have time left, so the borrow is retried for them.
   */
  #onBorrowFailed(group: Group, error: unknown): void {
    const { members } = group;
    const limit = this.#engine.settings.connectionTimeout;
    const now = systemClock.now();
    const hasTimedOut = hasCode(error, "POOL_TIMEOUT") || hasCode(error, "CONNECT_FAILED");
    const mayRetry = hasTimedOut && limit > 0 && now >= (members[0] as Member).since + limit;
    const later = mayRetry ? members.filter(({ since }) => since + limit > now) : [];
    for (const { call } of members.slice(0, members.length - later.length)) call.reject(error);
    if (later[0]) void this.#run({ ...group, members: later }, later[0].since + limit - now);
  }
}
