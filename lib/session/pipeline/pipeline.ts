import { nextTurn, systemClock } from "../../clock";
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
/** Limits on the per-statement cache, to bound its memory: the number of SQL texts, and the length of each text. */
const MAX_PROFILES = 1024;
const MAX_LENGTH = 16_384;

/**
 * Implements `pipeline=true` for `pool.query`. It collects the calls made in one turn of the event loop into groups.
 *
 * Each group borrows a connection, sends its statements in one socket write, and releases the connection after the
 * last reply. A group accepts no more statements once it is sent, so a new query never queues behind a running group.
 */
export class Pipeline {
  readonly #engine: Engine<Session, Handle>;
  readonly #driver: Driver;
  readonly #profiles = new Map<string, Profile>();
  /** Reads and writes go into separate groups. A write can block on a lock, and would delay any read behind it. */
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

    // A pool that is shut down or suspended must not run new queries. The group that is still collecting statements
    // may already hold a connection, so put this statement in a new group, which has to ask the pool for a
    // connection.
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
   * Preserves call order in a pool with `maxSize=1`, by closing the newest group to further statements. Call it
   * before each borrow. Without this, a query made after the borrow could join the earlier group and run first.
   */
  keepOrder(): void {
    if (this.#engine.settings.maxSize === 1) this.#newestKind.open = undefined;
  }

  #addProfile(statement: Statement): Profile | undefined {
    const { sql } = statement;
    if (sql.length > MAX_LENGTH || !this.#driver.canShare?.(sql)) return undefined;
    const { access } = statement.factsFor(this.#driver);
    // `access` is undefined if the lexer cannot tell whether the statement writes, as when it calls an unknown
    // function. Such a statement is grouped only with statements that have the same SQL text.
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
      if (kind.open === group) await nextTurn();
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
   * Handles a group's failure to borrow a connection, by rejecting the group's statements. Each statement has its own
   * `connectionTimeout` deadline. So after a timeout, the borrow is retried for any statement whose deadline has not
   * passed yet.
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
