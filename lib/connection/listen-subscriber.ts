import { AsyncResource } from "node:async_hooks";
import { DbPoolError, ignore, messageOf } from "../errors";
import type { Log } from "../log/log";

/** The options of `pool.listen`. */
export interface ListenOptions {
  /**
   * Called each time listening starts: at first, and after every reconnect. Notifications that were sent while
   * no connection listened are lost, so use this callback to read what you may have missed.
   */
  onListen?: (() => unknown) | undefined;
}

/** The result of `pool.listen`. Close it, or declare it with `await using`, to stop listening. */
export interface Subscription extends AsyncDisposable {
  /** Stops the callbacks at once. Closing a pool's last subscription also closes the listening connection. */
  close(): Promise<void>;
}

/**
 * The maximum length of a channel name, in bytes. PostgreSQL silently truncates a longer name, so its notifications
 * would arrive under a name that no subscriber matches.
 */
const LONGEST_CHANNEL = 63;

/** @internal One call of `pool.listen`: its channel, its callbacks, and the async context in which they run. */
export class Subscriber {
  readonly channel: string;
  /** Resolves when LISTEN first succeeds for the channel. Rejects if `fail` is called before that. */
  readonly started: Promise<void>;
  fail: (error: unknown) => void = ignore;
  #start: () => void = ignore;
  /** The session for which `onListen` was last called. It prevents a second call for the same session. */
  #session: object | undefined;
  readonly #onMessage: (payload: string) => unknown;
  readonly #onListen: () => unknown;
  readonly #log: Log;
  readonly #context = new AsyncResource("dbpool.listen").emitDestroy();

  constructor(
    pool: { name: string; log: Log },
    channel: string,
    onMessage: (payload: string) => unknown,
    options: ListenOptions | undefined,
  ) {
    const problem = problemWith(channel, onMessage, options ?? {});
    if (problem) throw new DbPoolError("CONFIG_INVALID", problem, { pool: pool.name });
    this.channel = channel;
    this.#onMessage = onMessage;
    this.#onListen = options?.onListen ?? ignore;
    this.#log = pool.log;
    this.started = new Promise((resolve, reject) => {
      this.#start = resolve;
      this.fail = reject;
    });
  }

  get hasStarted(): boolean {
    return this.#session !== undefined;
  }

  /** Reports that `session` listens to the channel. `onListen` is called only once for each session. */
  onListening(session: object): void {
    if (session === this.#session) return;
    this.#session = session;
    this.#start();
    void this.#call(() => this.#onListen());
  }

  deliver(payload: string): void {
    void this.#call(() => this.#onMessage(payload));
  }

  async #call(callback: () => unknown): Promise<void> {
    try {
      await this.#context.runInAsyncScope(callback);
    } catch (error) {
      this.#log.error(
        `a callback for the channel ${JSON.stringify(this.channel)} failed: ${messageOf(error)}`,
      );
    }
  }
}

function problemWith(channel: unknown, onMessage: unknown, options: unknown): string | undefined {
  // A NUL or half of a surrogate pair cannot be sent to the server as it is.
  if (typeof channel !== "string" || channel === "" || /[\0\p{Surrogate}]/u.test(channel))
    return "a channel's name must be a non-empty, well-formed string with no NUL character";
  if (Buffer.byteLength(channel) > LONGEST_CHANNEL)
    return `a channel's name can have ${LONGEST_CHANNEL} bytes at most, and this one has ${Buffer.byteLength(channel)}`;
  if (typeof onMessage !== "function") return "listen needs a function to call with each notification";
  if (typeof options !== "object" || typeof ((options as ListenOptions).onListen ?? ignore) !== "function")
    return "the options of listen must be an object whose onListen is a function";
  return undefined;
}
