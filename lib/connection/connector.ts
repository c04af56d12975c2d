import type { Socket } from "node:net";
import type { ConnectRequest, DriverConnection, Host, Target } from "../drivers/driver";
import { cancelOnParting } from "../drivers/wire";
import { messageOf } from "../errors";
import { withDeadline } from "../deadline";
import { systemClock } from "../clock";
import type { PoolSettings } from "../settings";
import { currentCredentials } from "./credentials";
import { HostList } from "./host-list";
import type { SessionOwner } from "../session/session";
import { Session } from "../session/session";
import type { Setup } from "./setup";
import type { SilenceCheck } from "./silence-check";

/**
 * For each server role that a URL can ask for, the passes to make over the list of hosts. Each pass looks for a
 * writable server (true), a read-only server (false), or any server (undefined). For example, `preferPrimary` first
 * looks for a writable server, and then accepts any server.
 */
const PASSES: Record<NonNullable<Target["role"]>, (boolean | undefined)[]> = {
  any: [undefined],
  primary: [true],
  secondary: [false],
  preferPrimary: [true, undefined],
  preferSecondary: [false, undefined],
};

class WrongRoleError extends Error {}

/** Applies the pool's session settings, such as `initSql`. Resolves with whether the server is known to take writes. */
async function setUp(
  driverConnection: DriverConnection,
  settings: PoolSettings,
  knownWritable: boolean | undefined,
): Promise<boolean> {
  // Ask the server whether it is writable, unless the answer is already known. Also skip the query behind a pooler
  // such as PgBouncer, where it might have to wait for a free server connection.
  const shouldAsk = knownWritable === undefined && settings.pooler === "none";
  if (shouldAsk && driverConnection.setUp) return (await driverConnection.setUp(settings)) ?? false;
  // Some compatible servers reject the query that asks whether they are writable. Ignore that error, because the
  // URL did not require a primary or a standby.
  const isWritable = shouldAsk ? await driverConnection.isWritable().catch(() => false) : knownWritable;
  await driverConnection.initialize(settings);
  return isWritable ?? false;
}

/** Opens the sessions of one pool. It finds a host of the right role, logs in, and applies the pool's session settings. */
export class Connector {
  /** The pool's resolved options. A reload overwrites this field, or creates a new `Connector` if the hosts changed. */
  setup: Setup;
  readonly #hosts: HostList;
  readonly #silenceCheck: SilenceCheck;
  /** Connect errors that a retry cannot fix, such as an error from the password decoder or from `initSql`. */
  readonly #final = new WeakSet<object>();

  constructor(setup: Setup, silenceCheck: SilenceCheck) {
    this.#silenceCheck = silenceCheck;
    this.setup = setup;
    this.#hosts = new HostList(setup.target);
  }

  /** The longest that `open` can take: one `connectTimeout` for each host in each pass. */
  get timeLimit(): number {
    return (
      this.setup.settings.connectTimeout * this.#hosts.size * PASSES[this.setup.target.role ?? "any"].length
    );
  }

  isFinal(error: unknown): boolean {
    return this.#final.has(error as object) || this.setup.driver.classify(error) === "refused";
  }

  async open(
    owner: SessionOwner,
    signal: AbortSignal,
    role: keyof typeof PASSES = this.setup.target.role ?? "any",
  ): Promise<Session> {
    const failures = new Map<Host, unknown>();
    const passes = PASSES[role];
    for (const wantsWritable of passes) {
      // With a role such as `preferPrimary`, the host list is tried twice: first for the preferred role, then for any
      // server. Only the last pass includes hosts that recently did not respond, because a mere preference is not
      // worth waiting for a connect timeout.
      for (const host of this.#hosts.inOrder({ withSilent: wantsWritable === passes.at(-1) })) {
        if (failures.has(host) && !(failures.get(host) instanceof WrongRoleError)) continue;
        signal.throwIfAborted();
        try {
          return await this.#hosts.attempt(host, () => this.#openOn(host, wantsWritable, owner, signal));
        } catch (error) {
          failures.set(host, error);
        }
      }
    }
    const errors = [...failures.values()];
    if (errors.length === 1) throw errors[0];
    const lines = [...failures].map(([{ host, port }, error]) => `${host}:${port}: ${messageOf(error)}`);
    const error = new AggregateError(errors, lines.join("; "));
    throw errors.every((each) => this.isFinal(each)) ? this.#asFinal(error) : error;
  }

  #asFinal(thrown: unknown): Error {
    const error =
      typeof thrown === "object" && thrown !== null ? (thrown as Error) : new Error(String(thrown));
    this.#final.add(error);
    return error;
  }

  /** Logs in to one host. Rejects at `connectTimeout`, whether the server, a decoder or `initSql` hangs. */
  #openOn(
    host: Host,
    wantsWritable: boolean | undefined,
    owner: SessionOwner,
    outer: AbortSignal,
  ): Promise<Session> {
    const timeout = this.setup.settings.connectTimeout;
    const timeoutError = (): Error => new Error(`no answer within ${timeout} ms (connectTimeout)`);
    return withDeadline({ timeout, timeoutError, signal: outer }, (signal) =>
      this.#logIn(host, wantsWritable, owner, signal),
    );
  }

  async #logIn(
    host: Host,
    wantsWritable: boolean | undefined,
    owner: SessionOwner,
    signal: AbortSignal,
  ): Promise<Session> {
    const { driver, target, settings } = this.setup;
    let session: Session | undefined = undefined;
    let socket: Socket | undefined;
    let loss = undefined as { error: unknown } | undefined;
    const request: ConnectRequest = {
      target,
      host,
      signal,
      cacheSize: settings.cacheSize,
      pipeline: settings.pipeline,
      pooler: settings.pooler,
      types: this.setup.types,
      warn: (message) => owner.warnOnce(message),
      credentials: () =>
        currentCredentials(this.setup).catch((error: unknown) => Promise.reject(this.#asFinal(error))),
      onSocket: (opened) => (socket = opened),
      onRetire: () => session && owner.retire(session),
      onLost: (error) => {
        loss = { error };
        session?.onDriverLost(error);
      },
    };
    const driverConnection = await driver.connect(request);
    signal.addEventListener("abort", () => {
      if (settings.initSql) void cancelOnParting(driverConnection);
      driverConnection.destroy();
    });
    try {
      signal.throwIfAborted();
      const askedAt = systemClock.now();
      if (wantsWritable !== undefined && wantsWritable !== (await driverConnection.isWritable())) {
        await driverConnection.close();
        throw new WrongRoleError(`the server is ${wantsWritable ? "read-only" : "not a replica"}`);
      }
      const isWritable = await setUp(driverConnection, settings, wantsWritable).catch((error: unknown) =>
        Promise.reject(loss ? error : this.#asFinal(error)),
      );
      const roundTrip = systemClock.now() - askedAt;
      // Throw if the connection was lost during the set-up. The server may have closed it right after its last
      // reply, before there was a `Session` object to notify.
      if (loss) throw loss.error;
      if (driverConnection.transactionState !== "idle")
        throw this.#asFinal(new Error("initSql left a transaction open"));
      signal.throwIfAborted();
      const wantsReadOnly = PASSES[target.role ?? "any"][0] === false || (settings.readOnly && !isWritable);
      session = new Session(owner, driver, driverConnection, { isWritable, wantsReadOnly, roundTrip });
      this.#silenceCheck.watch(session, request, socket);
      return session;
    } catch (error) {
      driverConnection.destroy();
      throw error;
    }
  }
}
