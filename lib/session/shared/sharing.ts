import { nextTurn } from "../../clock";
import { DbPoolError, ignore } from "../../errors";
import type { Connection, Sandbox, TransactionOptions } from "../connection";
import { Handle } from "../handle";
import { transactOnPool } from "../pool-transaction";
import type { Scope } from "../transactions/scope";
import { FUNCTION, runInside, scopeOfContext } from "./context";
import { SandboxTransaction } from "./sandbox-transaction";
import { SharedBorrow } from "./shared-borrow";
import { SharedTransaction } from "./shared-transaction";

function lend(transaction: SharedTransaction, base: Scope): Handle {
  const borrow = new SharedBorrow(transaction, base);
  transaction.members.add(borrow);
  return new Handle(transaction.session, borrow);
}

/**
 * Decides when borrowers of one pool share a transaction. Borrowers in the async context of an `atomic` call share
 * that call's transaction. While a test sandbox is open, all borrowers share the sandbox's transaction.
 *
 * The pool creates this object on first use.
 */
export class Sharing {
  readonly #poolName: string;
  readonly #borrowAlone: (timeout?: number, signal?: AbortSignal) => Promise<Handle>;
  /** Maps the transaction or savepoint of each `atomic` call to the outermost transaction that contains it. */
  readonly #transactions = new WeakMap<Scope, SharedTransaction>();
  #sandbox: SandboxTransaction | Promise<SandboxTransaction> | undefined = undefined;

  constructor(poolName: string, borrowAlone: (timeout?: number, signal?: AbortSignal) => Promise<Handle>) {
    this.#poolName = poolName;
    this.#borrowAlone = borrowAlone;
  }

  /**
   * Inside `atomic` or a sandbox, returns a handle on the shared connection. Elsewhere returns undefined.
   *
   * The handle is returned synchronously when possible, to keep statements in order. If `pool.query` had to await the
   * handle, a later statement could be queued first.
   */
  borrow(timeout: number | undefined, signal: AbortSignal | undefined): Handle | Promise<Handle> | undefined {
    const ambient = scopeOfContext(this);
    const scope = ambient?.heir.outcome === "committed" ? undefined : ambient;
    const transaction = scope ? this.#transactions.get(scope) : this.#sandbox;
    if (!transaction) return undefined;
    const isReady = !(transaction instanceof Promise) && !transaction.ending && !transaction.session.occupant;
    const base = isReady && (scope ?? transaction.root);
    if (base && base.heir.outcome === "running" && !signal?.aborted) return lend(transaction, base);
    return this.#borrowLater(transaction, scope, timeout, signal);
  }

  async #borrowLater(
    opening: SharedTransaction | Promise<SharedTransaction>,
    scope: Scope | undefined,
    timeout: number | undefined,
    signal: AbortSignal | undefined,
  ): Promise<Handle> {
    const transaction = await opening;
    const { session } = transaction;
    const base = scope ?? transaction.root;
    // A stream is still open, but its reader may just have left the loop with `break`. A Node.js stream frees the
    // connection only a tick after that, so wait for one turn of the event loop.
    if (!transaction.isOver && session.occupant?.close) await nextTurn();
    // If the transaction is committing or rolling back, wait for the outcome, unless a stream or batch is using the
    // session. The commit waits for the batch, and the batch's row iterator may be waiting for this borrow, so
    // waiting here could deadlock.
    if (transaction.ending && !transaction.isOver && !session.occupant) await transaction.ending;
    signal?.throwIfAborted();
    if (base.heir.outcome === "committed")
      return this.borrow(timeout, signal) ?? this.#borrowAlone(timeout, signal);
    session.transactions.scopes.assertRunning(base.heir);
    return lend(transaction, base);
  }

  /**
   * Gets a connection by calling `borrow`, and runs `work` in a transaction on that connection. Any code that borrows
   * from the pool in the async context of `work` joins the same transaction.
   */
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

  /**
   * Runs `work` as an `atomic` call on `handle`. A nested call joins the existing shared transaction. An outermost
   * call starts a new shared transaction, and passes it to `onShared`.
   */
  #transact<R>(
    handle: Handle,
    work: (connection: Connection) => R | PromiseLike<R>,
    options: TransactionOptions | undefined,
    onShared: (transaction: SharedTransaction) => void,
  ): Promise<R> {
    const runShared = (transaction: SharedTransaction, scope: Scope, connection: Handle): Promise<R> => {
      this.#transactions.set(scope, transaction);
      scope.isAtomic = true;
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
        const result = await runShared(transaction, scope, connection);
        // If the callback closed its connection, roll the transaction back, as `pool.transaction` does.
        if (connection.isClosed() && !handle.isClosed() && !transaction.isOver) await handle.close();
        return result;
      } finally {
        await transaction.stopLending(ended);
      }
    };
    return handle.transact(options, runOutermost).finally(announceEnd);
  }

  outside<R>(work: () => R | PromiseLike<R>): Promise<R> {
    return runInside(this, undefined, () => runInside(FUNCTION, undefined, work));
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
      this.#sandbox = sandbox;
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
    // Queue the leak check and the rollback in the same tick, so that no other statement can run between them.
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
