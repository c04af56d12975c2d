import { onAbort } from "../abort";
import { ignore } from "../errors";

interface Round<M> {
  members: M[];
  signals: AbortSignal[];
  done: Promise<void>;
}

/**
 * Runs `work` with a signal that aborts once every signal in `signals` has aborted. The abort listeners are removed
 * when `work` settles.
 */
async function untilAllAbort(
  signals: AbortSignal[],
  work: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const controller = new AbortController();
  const check = (): void => {
    if (signals.every(({ aborted }) => aborted)) controller.abort(signals[0]?.reason);
  };
  const stops = signals.map((signal) => onAbort(signal, check));
  check();
  try {
    await work(controller.signal);
  } finally {
    for (const stopWatching of stops) stopWatching();
  }
}

/**
 * Batches calls to an expensive operation, such as one that needs a new login. Each run of the operation is called a
 * round, and rounds run one at a time. While a round waits to start, all callers with the same group key join that
 * round and receive its outcome.
 */
export class Rounds<M> {
  #last: Promise<unknown> = Promise.resolve();
  readonly #waiting = new Map<string, Round<M>>();
  readonly #work: (members: M[], signal: AbortSignal) => Promise<void>;

  constructor(work: (members: M[], signal: AbortSignal) => Promise<void>) {
    this.#work = work;
  }

  /**
   * Adds `member` to the next batch for `group`, and settles when that batch has run. Aborting `signal` alone does not
   * abort the batch: the batch is aborted only when every member's signal has aborted.
   */
  join(group: string, member: M, signal: AbortSignal): Promise<void> {
    const round = this.#waiting.get(group) ?? this.#add(group);
    round.members.push(member);
    round.signals.push(signal);
    return round.done;
  }

  #add(group: string): Round<M> {
    const start = (): Promise<void> => {
      this.#waiting.delete(group);
      return untilAllAbort(round.signals, (signal) => this.#work(round.members, signal));
    };
    const round: Round<M> = { members: [], signals: [], done: this.#last.then(start) };
    this.#last = round.done.catch(ignore);
    this.#waiting.set(group, round);
    return round;
  }
}
