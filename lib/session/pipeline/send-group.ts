import type { Session } from "../session";
import type { Call, Limits } from "../statements/call";
import type { Statement } from "../statements/statement";

/** A pipelined group accepts no more statements once its expected run time reaches this many milliseconds. */
export const SLOW = 25;

/** How many milliseconds the server takes for one SQL text. Both are `Infinity` until the text has run. */
export interface Timing {
  last: number;
  expected: number;
}

/** One caller's statement in a group. */
export interface Member {
  readonly statement: Statement;
  readonly call: Call;
  readonly timing: Timing;
  /** When the call was made. */
  readonly since: number;
  isAnswered: boolean;
  /** Set only when tracing is on. It is called once a connection has been borrowed for this statement's group. */
  onLent: ((waited: boolean) => void) | undefined;
}

/**
 * Sends a group of statements in one socket write, and settles each caller's promise with that caller's own result.
 * Resolves when the server has answered every statement.
 */
export function sendGroup(session: Session, members: Member[]): Promise<void> {
  const isShared = members.length > 1;
  const sendAll = (): Promise<void> =>
    new Promise((finish) => {
      let unanswered = members.length;
      for (const member of members) {
        const { statement, call } = member;
        const settle = (isAnswer: boolean, outcome: unknown): void => {
          member.isAnswered = true;
          // Update the statement's expected duration, unless the connection was lost, which makes the time
          // meaningless.
          if (!session.death) learn(member.timing, statement.serverTime);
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
  return session.queue.runWithin(groupLimits(session, members), () => {
    session.assertAlive();
    return (isShared ? session.driverConnection.share?.(sendAll) : undefined) ?? sendAll();
  });
}

function learn(timing: Timing, time: number): void {
  // Predict the next run time as the shorter of the last two runs, because a single small delay probably came from
  // this process and not from the server. If the latest run took `SLOW` ms or more, use that time as the prediction.
  timing.expected = time < SLOW ? Math.min(time, timing.last) : time;
  timing.last = time;
}

/**
 * Returns the time limit for a group of pipelined statements. If `queryTimeout` expires while several are
 * unanswered, the session is destroyed, because a cancel cannot target just one of them.
 */
function groupLimits(session: Session, members: Member[]): Limits | undefined {
  const limits = session.statementLimits();
  if (!limits) return undefined;
  const interrupt: Limits["interrupt"] = (error, work) => {
    const [slow, ...behind] = members.filter(({ isAnswered }) => !isAnswered);
    if (slow) learn(slow.timing, Math.max(limits.timeout, SLOW));
    if (behind.length === 0) return limits.interrupt(error, work);
    const message =
      `its pipelined group was given up, as a statement ahead of it took ${limits.timeout} ms (queryTimeout); ` +
      "it may have run";
    for (const { call } of behind) call.reject(session.error("QUERY_TIMEOUT", message));
    slow?.call.reject(error);
    session.lose(error);
  };
  return { ...limits, interrupt };
}
