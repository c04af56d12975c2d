import { ignore } from "../../errors";
import { Call } from "../statements/call";
import type { Executor } from "../statements/executor";
import type { SessionCore } from "../session-core";
import type { Statement } from "../statements/statement";
import type { Transactions } from "../transactions/transactions";

/** A statement that waits to be sent with others, and its caller. */
interface Member {
  readonly statement: Statement;
  readonly call: Call;
}

/**
 * Implements `pipeline=true` inside a transaction. It collects the statements issued during one tick, and sends them
 * in one socket write, preceded by BEGIN if that is still unsent. When one statement fails, the server skips the
 * rest. So a failed BEGIN cannot cause the statements to run outside a transaction.
 */
export class TransactionPipeline {
  #gathered: Member[] | undefined = undefined;
  readonly #session: SessionCore;
  readonly #transactions: Transactions;
  readonly #executor: Executor;

  constructor(session: SessionCore, transactions: Transactions, executor: Executor) {
    this.#session = session;
    this.#transactions = transactions;
    this.#executor = executor;
  }

  /**
   * Whether the statement may be pipelined with others. A statement with its own timeout or signal may not, because
   * cancelling it could hit another statement.
   */
  accepts(statement: Statement): boolean {
    if (statement.timeout !== undefined || statement.signal) return false;
    return this.#transactions.wouldJoin(statement) && this.#session.driver.canShare?.(statement.sql) === true;
  }

  add(statement: Statement): Promise<unknown> {
    statement.keepValues();
    const member = { statement, call: new Call().keepContext() };
    if (this.#gathered) {
      this.#gathered.push(member);
    } else {
      const members = (this.#gathered = [member]);
      const { queue } = this.#session;
      queue.defer(() => {
        this.#gathered = undefined;
        void queue.run(() => this.#send(members));
      });
    }
    return member.call.promise;
  }

  /** Sends the members together, or one by one if the transaction has ended or failed meanwhile. Never rejects. */
  async #send(members: Member[]): Promise<void> {
    const { driverConnection, death } = this.#session;
    const mayChain = !death && members.every(({ statement }) => this.#transactions.wouldJoin(statement));
    const needsBegin = driverConnection.transactionState === "idle";
    if (mayChain && driverConnection.chain && (needsBegin || members.length > 1)) {
      return driverConnection.chain(() => this.#sendChained(members, needsBegin));
    }
    for (const { statement, call } of members) {
      const send = (): Promise<unknown> => this.#executor.execute(statement);
      const run = async (): Promise<unknown> => this.#transactions.run(statement, call, send);
      await call.inContext(run).then(call.resolve, (error: unknown) => call.fail(error));
    }
  }

  async #sendChained(members: Member[], needsBegin: boolean): Promise<void> {
    const session = this.#session;
    const begun = needsBegin ? this.#transactions.begin() : undefined;
    const answers = members.map(({ statement, call }) => {
      const answer = call.inContext(() => this.#executor.execute(statement, true));
      answer.catch(ignore);
      return answer;
    });
    if (begun) {
      const begin = new Call();
      begin.promise.catch((error: unknown) => members.forEach(({ call }) => call.reject(error)));
      await begin.limit(begun, this.#transactions.server.stepLimits("BEGIN")).catch(begin.reject);
    }
    // Wait for the answers in order, so that each statement's timeout starts when the one before it is answered.
    for (const [i, { call }] of members.entries()) {
      await call
        .limit(answers[i] as Promise<unknown>, session.statementLimits())
        .then(call.resolve, (error: unknown) => call.fail(error));
    }
  }
}
