import { Transaction, type Column, type Mode, type Row, type Table, type Tables } from "./database";
import { OraError } from "./ora-error";
import { nameOf, numberBinds, splitList, tidy } from "./sql-text";
import { parseNumber, TYPE, type Value } from "./values";

/** The rows of a query. */
export interface Selection {
  columns: Column[];
  /** Throws where a fetch would fail. */
  rows: Iterator<Value[]>;
}

export interface Result {
  selection?: Selection;
  rowCount?: number;
  /** For each bind of RETURNING INTO, a value for each changed row. */
  returned?: Value[][];
}

type Run = (parts: string[], binds: Value[]) => Result | void;

const DUAL: Table = { columns: [], rows: [{}], isTemporary: false };
const UNLIMITED_SCALE = -127;

function columnFrom(definition: string): Column {
  const [, name, typeName, precision, scale = "0"] = /^(\S+) (\w+)(?:\((\d+)(?:, ?(-?\d+))?\))?/.exec(
    definition,
  )!;
  const column = {
    name: nameOf(name),
    isKey: /primary key/i.test(definition),
    default: /default (\S+)/i.exec(definition)?.[1],
  };
  const kind = typeName.toLowerCase();
  if (kind === "int") return { ...column, type: TYPE.number, precision: 38 };
  if (kind === "float") return { ...column, type: TYPE.number, precision: 126, scale: UNLIMITED_SCALE };
  if (kind !== "number") return { ...column, type: TYPE[kind === "varchar" ? "varchar2" : kind] };
  if (!precision) return { ...column, type: TYPE.number, scale: UNLIMITED_SCALE };
  return { ...column, type: TYPE.number, precision: Number(precision), scale: Number(scale) };
}

function typeOf(value: Value): Omit<Column, "name"> {
  if (typeof value === "number" || typeof value === "bigint")
    return { type: TYPE.number, scale: UNLIMITED_SCALE };
  if (Buffer.isBuffer(value)) return { type: TYPE.raw };
  return { type: value instanceof Date ? TYPE.timestamp : TYPE.varchar2 };
}

/** Runs the little SQL that the specs need, for one session. Any other text gets ORA-00900. */
export class Interpreter {
  transaction: Transaction;
  /** What ALTER SESSION has set, by name in capitals. */
  readonly settings: Record<string, string> = {};

  /** `context` is what SYS_CONTEXT('USERENV', name) gives. */
  constructor(
    private readonly tables: Tables,
    private readonly context: (name: string) => Value,
  ) {
    this.transaction = new Transaction(tables);
  }

  readonly #statements: [RegExp, Run][] = [
    [
      /^select (.+?)(?: from (\S+))?(?: connect by level <= (\S+))?(?: where (.+?))?(?: order by (\w+))?( for update)?$/i,
      (parts, binds) => this.#select(parts, binds),
    ],
    [
      /^insert into ([\w$]+) ?(?:\((.+?)\) )?values ?\((.+?)\)(?: returning (.+) into .+)?$/i,
      (parts, binds) => this.#insert(parts, binds),
    ],
    [
      /^update (\w+) set (.+?)(?: where (.+?))?(?: returning (.+) into .+)?$/i,
      (parts, binds) => this.#update(parts, binds),
    ],
    [/^delete from (\w+)(?: where (.+))?$/i, (parts, binds) => this.#delete(parts, binds)],
    [/^(commit|rollback)(?: work)?$/i, ([how]) => this.end(how.toLowerCase() as "commit" | "rollback")],
    [/^savepoint ([a-z]\w*)$/i, ([name]) => this.#started().savepoint(nameOf(name))],
    [/^rollback(?: work)? to(?: savepoint)? (\w+)$/i, ([name]) => this.transaction.rollBackTo(nameOf(name))],
    [
      /^set transaction (?:isolation level )?(read only|read committed|serializable)$/i,
      ([mode]) => this.transaction.set(mode.toLowerCase() as Mode),
    ],
    [/^alter session set (\w+) ?= ?(.+)$/i, ([name, value]) => void (this.settings[nameOf(name)] = value)],
    [/^create (global temporary )?table ([\w$]+) ?\((.+)\)$/i, (parts) => this.#create(parts)],
    [/^(drop|truncate) table ([\w$]+)$/i, (parts) => this.#remove(parts)],
  ];

  run(sql: string, binds: Value[] = []): Result {
    const text = numberBinds(tidy(sql));
    for (const [pattern, run] of this.#statements) {
      const match = pattern.exec(text);
      if (match) return run(match.slice(1), binds) ?? {};
    }
    throw new OraError(900);
  }

  end(how: "commit" | "rollback") {
    this.transaction.end(how);
    this.transaction = new Transaction(this.tables);
  }

  get #isSerializable() {
    return /serializable/i.test(this.settings.ISOLATION_LEVEL ?? "");
  }

  #started(): Transaction {
    this.transaction.start(this.#isSerializable ? "serializable" : "read committed");
    return this.transaction;
  }

  #table(name: string): Table {
    const table = nameOf(name) === "DUAL" ? DUAL : this.tables.get(nameOf(name));
    if (!table) throw new OraError(942);
    return table;
  }

  #evaluate(expression: string, row: Row, binds: Value[]): Value {
    const evaluate = (inner: string) => this.#evaluate(inner, row, binds);
    const forms: [RegExp, (...parts: string[]) => Value][] = [
      [/^null$/i, () => null],
      [/^:(\d+)$/, (position) => binds[Number(position)]],
      [/^(-?[\d.]+)$/, parseNumber],
      [/^'(.*)'$/s, (text) => text.replaceAll("''", "'")],
      [/^(.+) \+ (.+)$/, (left, right) => Number(evaluate(left)) + Number(evaluate(right))],
      [/^to_number\((.+)\)$/i, (inner) => parseNumber(String(evaluate(inner)))],
      [/^sys_context\('userenv', '(\w+)'\)$/i, (name) => this.context(nameOf(name))],
      [/^dbtimezone$/i, () => "+00:00"],
      [/^dbms_lock\.request\(.+\)$/i, () => 0],
    ];
    for (const [pattern, valueOf] of forms) {
      const match = pattern.exec(expression);
      if (match) return valueOf(...match.slice(1));
    }
    if (!(nameOf(expression) in row)) throw new OraError(904);
    return row[nameOf(expression)];
  }

  /** The rows that meet one comparison, by `=` or `>`. */
  #where(table: Table, condition: string | undefined, binds: Value[]): Row[] {
    const rows = this.transaction.rowsOf(table);
    if (!condition) return rows;
    const [left, operator, right] = condition.split(/ ?([=>]) ?/);
    return rows.filter((row) => {
      const [a, b] = [left, right].map((side) => this.#evaluate(side, row, binds));
      return a !== null && b !== null && (operator === "=" ? a === b : a > b);
    });
  }

  /** FROM may be left out, as from Oracle 23ai on, so that the `select 1` of the shared specs runs. */
  #select([list, from = "dual", levels, condition, order, forUpdate]: string[], binds: Value[]): Result {
    const table = this.#table(from);
    // A query begins a transaction only if it locks rows or needs a lasting snapshot.
    const transaction = forUpdate || this.#isSerializable ? this.#started() : this.transaction;
    if (forUpdate) transaction.beginWrite();
    const found = this.#where(table, condition, binds);
    if (order) found.sort((a, b) => Number(a[nameOf(order)]) - Number(b[nameOf(order)]));
    const count = levels ? Number(this.#evaluate(levels, {}, binds)) : found.length;

    const items = splitList(list).map((item) => item.split(/ as /i));
    const valuesAt = (index: number) =>
      items.map(([expression]) =>
        this.#evaluate(expression, levels ? { LEVEL: index + 1 } : found[index], binds),
      );
    const columns = items.map(([expression, alias = expression], position) => {
      const own = table.columns.find(({ name }) => name === nameOf(expression));
      return { ...(own ?? typeOf(count > 0 ? valuesAt(0)[position] : null)), name: nameOf(alias) };
    });

    function* rows() {
      for (let index = 0; index < count; index++) {
        if (transaction.isOver && forUpdate) throw new OraError(1002);
        if (transaction.isOver && table.isTemporary) throw new OraError(8103);
        yield valuesAt(index);
      }
    }
    return { selection: { columns, rows: rows() } };
  }

  #write(table: Table, changes: { before?: Row; after?: Row }[], returning?: string): Result {
    this.#started().beginWrite();
    for (const change of changes) this.transaction.change({ table, ...change });
    const valuesOf = (item: string) => changes.map(({ after }) => this.#evaluate(item, after!, []));
    return { rowCount: changes.length, returned: returning ? splitList(returning).map(valuesOf) : undefined };
  }

  #insert([into, names, values, returning]: string[], binds: Value[]): Result {
    const table = this.#table(into);
    const given = names ? splitList(names).map(nameOf) : table.columns.map(({ name }) => name);
    const after: Row = {};
    for (const column of table.columns) after[column.name] = this.#evaluate(column.default ?? "null", {}, []);
    for (const [index, value] of splitList(values).entries())
      after[given[index]] = this.#evaluate(value, {}, binds);
    return this.#write(table, [{ after }], returning);
  }

  #update([name, list, condition, returning]: string[], binds: Value[]): Result {
    const table = this.#table(name);
    const assignments = splitList(list).map((item) => item.split(/ ?= ?/));
    const changes = this.#where(table, condition, binds).map((before) => {
      const changed = assignments.map(([column, value]) => [
        nameOf(column),
        this.#evaluate(value, before, binds),
      ]);
      return { before, after: { ...before, ...Object.fromEntries(changed) } };
    });
    return this.#write(table, changes, returning);
  }

  #delete([name, condition]: string[], binds: Value[]): Result {
    const table = this.#table(name);
    const changes = this.#where(table, condition, binds).map((before) => ({ before }));
    return this.#write(table, changes);
  }

  // Oracle commits before any DDL whose syntax is right, even if the DDL then fails.

  #create([temporary, name, definitions]: string[]) {
    this.end("commit");
    if (this.tables.has(nameOf(name))) throw new OraError(955);
    const columns = splitList(definitions).map(columnFrom);
    this.tables.set(nameOf(name), { columns, rows: [], isTemporary: Boolean(temporary) });
  }

  #remove([verb, name]: string[]) {
    this.end("commit");
    this.#table(name).rows = [];
    if (verb.toLowerCase() === "drop") this.tables.delete(nameOf(name));
  }
}
