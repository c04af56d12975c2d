import type {
  Driver,
  DriverConnection,
  QueryParameters,
  QueryResult,
  StatementMode,
} from "../drivers/driver";
import type { DbPoolError } from "../errors";
import type { PoolSettings } from "../settings";
import type { SqlFacts } from "../sql/facts";
import type { Limits } from "./statements/call";
import type { Statement } from "./statements/statement";
import type { CacheCounts } from "./statements/statement-cache";
import type { StatementQueue } from "./statements/statement-queue";

type SendsSql = "execute" | "executeRaw" | "executeBatch" | "track" | "stream";

/**
 * A `DriverConnection` whose SQL methods accept an extra `facts` argument: the lexer's analysis of the SQL, such as
 * whether it writes. The built-in drivers use it to avoid scanning the text again. A user's driver ignores it.
 */
export interface SessionConnection extends Omit<DriverConnection, SendsSql> {
  execute(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    facts?: SqlFacts,
  ): Promise<QueryResult>;
  executeRaw?(
    sql: string,
    params: QueryParameters | undefined,
    mode: StatementMode,
    options: object,
    facts?: SqlFacts,
  ): Promise<unknown>;
  executeBatch?(sql: string, rows: readonly QueryParameters[], facts?: SqlFacts): Promise<number>;
  track?<R>(sql: string, work: () => Promise<R>, facts?: SqlFacts): Promise<R>;
  stream(
    sql: string,
    params: QueryParameters | undefined,
    facts?: SqlFacts,
  ): ReturnType<DriverConnection["stream"]>;
}

/** What all sessions of a pool share. */
export interface PoolServices {
  readonly name: string;
  /** The pool's current settings. A reload may replace them between two calls. */
  readonly settings: PoolSettings;
  readonly engine: object;
  readonly cacheCounts: CacheCounts;
  /** Logs each text once in the pool's life. */
  warnOnce(message: string): void;
  onSlowStatement(maskedSql: string, duration: number): void;
}

/** The members of `Session` that its parts use. With this interface, the parts need not import their owner. */
export interface SessionCore {
  readonly pool: PoolServices;
  readonly driver: Driver;
  readonly driverConnection: SessionConnection;
  readonly queue: StatementQueue;
  readonly death: { cause: unknown } | undefined;
  readonly pipelinesTransactions: boolean;
  readonly occupant: { abandon?(): void } | undefined;
  error(code: DbPoolError["code"], message: string, cause?: unknown): DbPoolError;
  assertAlive(): void;
  onSend(): void;
  onAnswer(): void;
  onError(error: unknown): void;
  watch<R>(work: Promise<R>): Promise<R>;
  statementLimits(statement?: Statement): Limits | undefined;
  controlLimits(what: string, timeout?: number): Limits;
  closeStream(timeout: number): Promise<void> | undefined;
  lose(cause: unknown): void;
}
