import { OraError } from "./ora-error";
import type { Value } from "./values";

// Tables and transactions, by the rules in Oracle's documentation. There are no locks, so no write ever waits.

export interface Column {
  name: string;
  type: number;
  precision?: number;
  scale?: number;
  isKey?: boolean;
  /** The expression after DEFAULT. */
  default?: string;
}

export type Row = Record<string, Value>;

export interface Table {
  columns: Column[];
  /** The committed rows. A commit replaces the list, so a transaction can keep the old one as its snapshot. */
  rows: readonly Row[];
  /** A global temporary table, whose rows last until the end of their transaction. */
  isTemporary: boolean;
}

export type Tables = Map<string, Table>;

/** An insert has no `before`, and a delete no `after`. */
interface Change {
  table: Table;
  before?: Row;
  after?: Row;
}

export type Mode = "read committed" | "serializable" | "read only";

/** One session's transaction: the changes that others cannot see yet, its savepoints and its snapshot. */
export class Transaction {
  /** What the server reports as "a transaction is in progress". A write that failed counts too. */
  hasWritten = false;
  /** Whether a commit or a rollback has ended it. */
  isOver = false;
  #mode: Mode | undefined;
  #snapshot: Map<Table, readonly Row[]> | undefined;
  readonly #changes: Change[] = [];
  #savepoints: { name: string; changeCount: number }[] = [];

  constructor(private readonly tables: Tables) {}

  /** Fixes the mode, unless an earlier statement has. */
  start(mode: Mode) {
    if (this.#mode) return;
    this.#mode = mode;
    if (mode === "read committed") return;
    this.#snapshot = new Map([...this.tables.values()].map((table) => [table, table.rows]));
  }

  /** SET TRANSACTION. */
  set(mode: Mode) {
    if (this.#mode) throw new OraError(1453);
    this.start(mode);
  }

  rowsOf(table: Table): Row[] {
    return this.#withChanges(table, this.#snapshot?.get(table) ?? table.rows);
  }

  #withChanges(table: Table, committed: readonly Row[]): Row[] {
    const rows = new Set(committed);
    for (const change of this.#changes) {
      if (change.table !== table) continue;
      if (change.before) rows.delete(change.before);
      if (change.after) rows.add(change.after);
    }
    return [...rows];
  }

  /** Call before a statement that writes or locks rows, even if it finds none. */
  beginWrite() {
    if (this.#mode === "read only") throw new OraError(1456);
    this.hasWritten = true;
  }

  change(change: Change) {
    const { table, before, after } = change;
    const key = table.columns.find(({ isKey }) => isKey)?.name;
    if (key && after && this.rowsOf(table).some((row) => row !== before && row[key] === after[key]))
      throw new OraError(1);
    this.#changes.push(change);
  }

  /** Runs one statement. If it fails, only its own changes are undone, and the transaction goes on. */
  async asStatement<R>(work: () => Promise<R> | R): Promise<R> {
    const changeCount = this.#changes.length;
    try {
      return await work();
    } catch (error) {
      this.#changes.splice(changeCount);
      throw error;
    }
  }

  savepoint(name: string) {
    this.#savepoints = this.#savepoints.filter((savepoint) => savepoint.name !== name);
    this.#savepoints.push({ name, changeCount: this.#changes.length });
  }

  /** The savepoint itself stays, and later ones go. */
  rollBackTo(name: string) {
    const index = this.#savepoints.findIndex((savepoint) => savepoint.name === name);
    if (index < 0) throw new OraError(1086);
    this.#changes.splice(this.#savepoints[index].changeCount);
    this.#savepoints.splice(index + 1);
  }

  end(how: "commit" | "rollback") {
    this.isOver = true;
    if (how === "rollback") return;
    for (const table of new Set(this.#changes.map(({ table }) => table)))
      if (!table.isTemporary) table.rows = this.#withChanges(table, table.rows);
  }
}
