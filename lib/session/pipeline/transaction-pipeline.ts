import { ignore } from "../../errors";
import { Call } from "../statements/call";
import type { BatchMember, Executor } from "../statements/executor";
import type { SessionCore } from "../session-core";
import type { Statement } from "../statements/statement";
import type { Transactions } from "../transactions/transactions";

/**
 * With `pipeline=true`, sends the statements that a transaction makes in one tick in one write, with its BEGIN
 * if that is due. They form a chain: after one that fails none runs, so none can run outside the transaction.
 */
export class TransactionPipeline {
  #gathered: BatchMember[] | undefined = undefined;
  readonly #session: SessionCore;
  readonly #transactions: Transactions;
  readonly #executor: Executor;

  constructor(session: SessionCore, transactions: Transactions, executor: Executor) {
    this.#session = session;
    this.#transactions = transactions;
    this.#executor = executor;
  }

  /** A cancel stops whatever the session is running, so a statement with limits of its own goes alone. */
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

  /** Never rejects. The calls ahead in the queue may have ended or failed the transaction. */
  async #send(members: BatchMember[]): Promise<void> {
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

  async #sendChained(members: BatchMember[], needsBegin: boolean): Promise<void> {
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
    // Each statement's time starts with the answer to the one before it.
    for (const [i, { call }] of members.entries()) {
      await call
        .limit(answers[i] as Promise<unknown>, session.statementLimits())
        .then(call.resolve, (error: unknown) => call.fail(error));
    }
  }
}
