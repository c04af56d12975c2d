/**
 * A kind of state that remains in the database session after a statement has run. `other` stands for any state that
 * is not listed here or cannot be identified.
 */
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

/** A transaction-control statement, such as BEGIN, COMMIT or SAVEPOINT. */
export interface TransactionControl {
  readonly kind:
    "begin" | "commit" | "rollback" | "savepoint" | "rollback-to" | "release" | "set-transaction";
  /** The isolation level that a `begin` or `set-transaction` statement specifies. */
  readonly isolation?: "READ UNCOMMITTED" | "READ COMMITTED" | "REPEATABLE READ" | "SERIALIZABLE";
  /** True for READ ONLY, and false for READ WRITE. */
  readonly readOnly?: boolean;
  /**
   * Whether a `begin` or `set-transaction` statement contains anything besides an isolation level and READ ONLY or READ
   * WRITE, such as DEFERRABLE or a syntax error.
   */
  readonly hasOtherOptions?: boolean;
  /** True if the COMMIT or ROLLBACK has an AND CHAIN clause, which begins a new transaction at once. */
  readonly chains?: boolean;
  /** True if the COMMIT or ROLLBACK has MySQL's RELEASE clause, which makes the server close the connection. */
  readonly disconnects?: boolean;
  /**
   * The savepoint's name without quotes, normalised so that names which the server treats as the same compare equal.
   */
  readonly savepoint?: string;
}

/**
 * What an SQL text does, as far as can be told without running it. Words in literals and comments are ignored. Where
 * the answer depends on the server or its settings, each field has the safer value: for example, `mayWrite` is true.
 */
export interface SqlFacts {
  /**
   * An upper bound on the number of non-empty statements, or `Infinity` if unknown. On MySQL, the count includes each
   * statement inside a compound statement. It also includes a comment after the last semicolon, because MySQL sends an
   * extra result for such a comment.
   */
  readonly statementCount: number;
  /** Whether the text is one query or one change of rows: SELECT, INSERT, UPDATE, DELETE, MERGE and the like. */
  readonly isData: boolean;
  /** Whether the text is one query with no INSERT, UPDATE, DELETE or MERGE in it. It may lock, or call functions. */
  readonly isQuery: boolean;
  /**
   * "read" for a query, SHOW or plain EXPLAIN that neither writes nor locks.
   * Undefined for a query that calls a function which might write or
   * lock. "write" for everything else.
   */
  readonly access: "read" | "write" | undefined;
  /**
   * Whether the SQL may write. Locking rows, as with FOR UPDATE, is not writing. The value is false only if the SQL is
   * a single query, SHOW or plain EXPLAIN, has no INTO, and calls only known built-in functions.
   */
  readonly mayWrite: boolean;
  /**
   * PostgreSQL: whether a literal may be a date or time, such as 'now'. The server evaluates such a literal only once,
   * when it parses the statement, so a reused prepared statement would keep the old value.
   */
  readonly hasTimeLiteral: boolean;

  /** Whether the text may leave state in the session that outlasts its transaction. */
  readonly changesSession: boolean;
  /**
   * The kinds of session state that the SQL may leave behind, such as "lock", in order of appearance, without
   * duplicates.
   */
  readonly leaves: readonly SessionState[];
  /** PostgreSQL: whether the text is a single SET whose effect ends with the transaction, such as SET LOCAL. */
  readonly isLocalSet: boolean;
  /** MySQL: whether the text may make another database the current one. */
  readonly switchesDatabase: boolean;
  /** Oracle: whether the text may make SERIALIZABLE the session's isolation level. */
  readonly makesSerializable: boolean;
  /** Whether a statement runs code: CALL, a block, PostgreSQL's DO, or MySQL's EXECUTE. */
  readonly runsCode: boolean;

  /** Set if the whole text is a single transaction-control statement, such as BEGIN or COMMIT. */
  readonly control: TransactionControl | undefined;
  /** Set if the first statement is transaction control, such as BEGIN or COMMIT, even if more statements follow. */
  readonly firstControl: TransactionControl | undefined;
  /** Whether the first statement is a COMMIT, END or PREPARE TRANSACTION. */
  readonly startsWithCommit: boolean;
  /**
   * Whether the SQL text may contain a statement that explicitly begins or ends a transaction, such as BEGIN, COMMIT,
   * an XA statement or `SET autocommit`. Savepoints do not count, and neither does the code inside a called
   * procedure.
   */
  readonly mayBeginOrEnd: boolean;
  /**
   * Whether the SQL text may contain a statement that controls a transaction without beginning or ending it:
   * SAVEPOINT, ROLLBACK TO, RELEASE or SET TRANSACTION.
   */
  readonly maySteerWithin: boolean;
  /**
   * Whether running the SQL text may commit the open transaction without a COMMIT. For example, CREATE TABLE does
   * that on MySQL and Oracle. One such statement anywhere in the text makes this true.
   */
  readonly mayCommitImplicitly: boolean;
  /**
   * Whether the first statement in the SQL text is certain to commit the open transaction without a COMMIT. For
   * example, CREATE TABLE does that on MySQL and Oracle.
   */
  readonly startsWithImplicitCommit: boolean;

  /**
   * True if the SQL is ambiguous because a backslash precedes a quote, as in 'it\'s'. A session setting decides whether
   * the backslash escapes the quote. The other fields of this object then hold worst-case values. If you know the
   * setting, call `factsUnder` for exact values.
   */
  readonly dependsOnEscapes: boolean;
}
