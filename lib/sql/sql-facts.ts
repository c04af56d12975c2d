/** State that a statement leaves in its session. `other` is state of any further kind, or of a kind that is unknown. */
export type SessionState =
  | "lock"
  | "temporary table"
  | "listen"
  | "variable"
  | "setting"
  | "prepared statement"
  | "cursor"
  | "random seed"
  | "other";

/** A statement that does nothing but steer a transaction. */
export interface TransactionControl {
  readonly kind:
    "begin" | "commit" | "rollback" | "savepoint" | "rollback-to" | "release" | "set-transaction";
  /** The level that a `begin` or `set-transaction` names. */
  readonly isolation?: "READ UNCOMMITTED" | "READ COMMITTED" | "REPEATABLE READ" | "SERIALIZABLE";
  /** True for READ ONLY, and false for READ WRITE. */
  readonly readOnly?: boolean;
  /** Whether a `begin` or `set-transaction` asks for more than those two, such as DEFERRABLE, or has a fault. */
  readonly hasOtherOptions?: boolean;
  /** AND CHAIN: a new transaction begins at once. */
  readonly chains?: boolean;
  /** MySQL's RELEASE: the server ends the session. */
  readonly disconnects?: boolean;
  /** The savepoint's name without quotes. Two spellings that the server takes for one name are equal here. */
  readonly savepoint?: string;
}

/**
 * What a text of SQL does, as far as the text shows it. Words in literals and comments count for nothing.
 * Where servers or sessions may read the text in different ways, each fact has its cautious value.
 */
export interface SqlFacts {
  /**
   * The most statements that the server may find, empty ones aside. `Infinity` if that is unknown. On MySQL, each part
   * of a compound statement counts, and so does a comment after the last semicolon, which gets a result of its own.
   */
  readonly statementCount: number;
  /** Whether the text is one query or one change of rows: SELECT, INSERT, UPDATE, DELETE, MERGE and the like. */
  readonly isData: boolean;
  /** Whether the text is one query with no INSERT, UPDATE, DELETE or MERGE in it. It may lock, or call functions. */
  readonly isQuery: boolean;
  /** `read` for a query that neither writes nor locks. Nothing for a query that calls a function which might. */
  readonly access: "read" | "write" | undefined;
  /** False only for one query with no INTO that calls nothing but known built-in functions. A lock is no write. */
  readonly mayWrite: boolean;
  /** PostgreSQL: whether a literal may be a date or time, which the server reads once, when it parses the text. */
  readonly hasTimeLiteral: boolean;

  /** Whether the text may leave state in the session that outlasts its transaction. */
  readonly changesSession: boolean;
  /** The kinds of that state, each once, in the order of the text. */
  readonly leaves: readonly SessionState[];
  /** PostgreSQL: whether the text is one SET that ends with its transaction. */
  readonly isLocalSet: boolean;
  /** MySQL: whether the text may make another database the current one. */
  readonly switchesDatabase: boolean;
  /** Oracle: whether the text may make SERIALIZABLE the session's isolation level. */
  readonly makesSerializable: boolean;
  /** Whether a statement runs code: CALL, a block, PostgreSQL's DO, or MySQL's EXECUTE. */
  readonly runsCode: boolean;

  /** Set if the whole text is one statement that steers a transaction. */
  readonly control: TransactionControl | undefined;
  /** The same for the first statement, whatever follows it. */
  readonly firstControl: TransactionControl | undefined;
  /** Whether the first statement is a COMMIT, END or PREPARE TRANSACTION. */
  readonly startsWithCommit: boolean;
  /**
   * Whether any statement may begin or end a transaction in so many words, XA and `SET autocommit` included.
   * Savepoints do not count, nor does what a called procedure does.
   */
  readonly mayBeginOrEnd: boolean;
  /** Whether any statement may be a SAVEPOINT, ROLLBACK TO, RELEASE or SET TRANSACTION. */
  readonly maySteerWithin: boolean;
  /** Whether any statement may commit as a side effect, as DDL does on MySQL and Oracle. */
  readonly mayCommitImplicitly: boolean;
  /** Whether the first statement is known to do so. */
  readonly startsWithImplicitCommit: boolean;

  /** Whether a backslash before a quote made the facts more cautious than they need be. See `factsUnder`. */
  readonly dependsOnEscapes: boolean;
}
