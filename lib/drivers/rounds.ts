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
 * Batches costly work, such as work that needs a login. One run of the work is called a round, and only one round
 * runs at a time. Callers that join with the same group key before the round starts share that round and its outcome.
 */
export class Rounds<M> {
  #last: Promise<unknown> = Promise.resolve();
  readonly #waiting = new Map<string, Round<M>>();
  readonly #work: (members: M[], signal: AbortSignal) => Promise<void>;

  constructor(work: (members: M[], signal: AbortSignal) => Promise<void>) {
    this.#work = work;
  }

  /**
   * Adds `member` to the next run (round) of the work for `group`, and settles when that run does. The run is aborted
   * only when the signals of all its members have aborted.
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
