import { onNextTurn } from "../../clock";
import { DbPoolError, ignore } from "../../errors";
import type { Connection, Sandbox, TransactionOptions } from "../connection";
import { Handle } from "../handle";
import { transactOnPool } from "../pool-transaction";
import type { Scope } from "../transactions/scope";
import { runInside, scopeOfContext } from "./context";
import { SandboxTransaction } from "./sandbox-transaction";
import { SharedBorrow } from "./shared-borrow";
import { SharedTransaction } from "./shared-transaction";

function lend(transaction: SharedTransaction, base: Scope): Handle {
  const borrow = new SharedBorrow(transaction, base);
  transaction.members.add(borrow);
  return new Handle(transaction.session, borrow);
}

/**
 * Decides which borrows of one pool share a transaction: those in the async context of an `atomic` call, and
 * all of them while a sandbox is open. A pool makes this object at its first `atomic` or `sandbox`.
 */
export class Sharing {
  readonly #poolName: string;
  readonly #borrowAlone: (signal?: AbortSignal) => Promise<Handle>;
  /** For the scope of each `atomic` call, the transaction that it is part of. */
  readonly #transactions = new WeakMap<Scope, SharedTransaction>();
  #sandbox: Promise<SandboxTransaction> | undefined = undefined;

  constructor(poolName: string, borrowAlone: (signal?: AbortSignal) => Promise<Handle>) {
    this.#poolName = poolName;
    this.#borrowAlone = borrowAlone;
  }

  /** Gives the caller a shared borrow, or nothing if the caller should borrow in the ordinary way. */
  borrow(signal: AbortSignal | undefined): Promise<Handle> | undefined {
    const scope = scopeOfContext(this);
    const transaction = scope && this.#transactions.get(scope);
    if (!transaction || scope.heir.outcome === "committed") {
      return this.#sandbox?.then((sandbox) => this.#share(sandbox, sandbox.root, signal));
    }
    return this.#share(transaction, scope, signal);
  }

  async #share(
    transaction: SharedTransaction,
    scope: Scope,
    signal: AbortSignal | undefined,
  ): Promise<Handle> {
    const { session } = transaction;
    // A Node.js stream that was left with `break` returns its connection a tick later. Let that happen first.
    if (!transaction.isOver && session.occupant?.close)
      await new Promise<void>((resolve) => onNextTurn(resolve));
    const { ending } = transaction;
    // A late call waits to learn the outcome. But a batch that is reading its rows may be waiting for this call.
    if (ending && !transaction.isOver && !session.occupant) await ending;
    signal?.throwIfAborted();
    if (scope.heir.outcome === "committed") return this.borrow(signal) ?? this.#borrowAlone(signal);
    session.transactions.scopes.assertRunning(scope.heir);
    return lend(transaction, scope);
  }

  /** Borrows with `borrow`, and runs `work` in a transaction that the borrows in its async context share. */
  atomic<R>(
    borrow: () => Promise<Handle>,
    work: (connection: Connection) => R | PromiseLike<R>,
    options: TransactionOptions | undefined,
  ): Promise<R> {
    let latest: SharedTransaction | undefined;
    const transact = (handle: Handle, once: TransactionOptions | undefined): Promise<R> =>
      this.#transact(handle, work, once, (transaction) => (latest = transaction));
    return transactOnPool(borrow, options, transact, () => latest?.sawConflict === true);
  }

  /** `onShared` hears of the new shared transaction, unless the borrow is part of one already. */
  #transact<R>(
    handle: Handle,
    work: (connection: Connection) => R | PromiseLike<R>,
    options: TransactionOptions | undefined,
    onShared: (transaction: SharedTransaction) => void,
  ): Promise<R> {
    const runShared = (transaction: SharedTransaction, scope: Scope, connection: Handle): Promise<R> => {
      this.#transactions.set(scope, transaction);
      return runInside(this, scope, () => work(connection));
    };
    const outer = handle.sharedTransaction;
    if (outer) return handle.transact(options, (scope) => runShared(outer, scope, handle.inside(scope)));

    let announceEnd = ignore;
    const ended = new Promise<void>((resolve) => (announceEnd = resolve));
    const runOutermost = async (scope: Scope): Promise<R> => {
      const transaction = new SharedTransaction(handle.session, scope);
      onShared(transaction);
      const connection = new Handle(handle.session, new SharedBorrow(transaction, scope)).inside(scope);
      try {
        return await runShared(transaction, scope, connection);
      } finally {
        await transaction.stopLending(ended);
      }
    };
    return handle.transact(options, runOutermost).finally(announceEnd);
  }

  outside<R>(work: () => R | PromiseLike<R>): Promise<R> {
    return runInside(this, undefined, work);
  }

  async openSandbox(): Promise<Sandbox> {
    if (this.#sandbox) throw this.#error("a sandbox is open already; close it first");
    const borrowing = this.#borrowAlone();
    const opening = borrowing.then(async (handle) => {
      const session = handle.use();
      const sandbox = new SandboxTransaction(session, await session.transactions.enter({}, undefined));
      await session.transactions.step("BEGIN", () => sandbox.start());
      return sandbox;
    });
    this.#sandbox = opening;
    try {
      const [handle, sandbox] = await Promise.all([borrowing, opening]);
      let closing: Promise<void> | undefined;
      const close = (): Promise<void> =>
        closing?.catch(ignore) ?? (closing = this.#closeSandbox(sandbox, handle));
      return { close, [Symbol.asyncDispose]: close };
    } catch (error) {
      this.#sandbox = undefined;
      await borrowing.then((handle) => handle.close(), ignore);
      throw error;
    }
  }

  async #closeSandbox(sandbox: SandboxTransaction, handle: Handle): Promise<void> {
    const { session, root } = sandbox;
    const { transactions } = session;
    void session.closeStream(session.pool.settings.validationTimeout);
    // Both calls are queued now, so that no statement can run between them.
    const finding = session.queue.runWithin(transactions.server.stepLimits("ROLLBACK"), () =>
      sandbox.findLeak(),
    );
    const [leak] = await Promise.all([finding.catch(ignore), transactions.abandon(root)]);
    this.#sandbox = undefined;
    await handle.close();
    if (leak) throw this.#error(`some of the sandbox's work may have been committed: ${leak}`);
  }

  #error(message: string): DbPoolError {
    return new DbPoolError("CONFIG_INVALID", message, { pool: this.#poolName });
  }
}
