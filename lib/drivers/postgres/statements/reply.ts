import type { Field, Row, Types } from "../internals";
import type { RowMaker } from "./rows";
import { rowMaker } from "./rows";

/** The answer to one command, with the property names of pg's `Result`. */
export interface ResultSet {
  command: string | null;
  rowCount: number | null;
  oid: number | null;
  rows: (Row | unknown[])[];
  fields: Field[];
}

/** How to turn the values of a row into an object or array. */
export interface RowFormat {
  types: Types;
  isArrayMode: boolean;
}

/** Splits a command tag such as `SELECT 3` or `INSERT 0 1` into its first word and its numbers. */
const TAG = /^([A-Za-z]+)(?: (\d+))?(?: (\d+))?/;

function emptySet(): ResultSet {
  return { command: null, rowCount: null, oid: null, rows: [], fields: [] };
}

/**
 * Collects the messages that the server sends in answer to one request, and validates their order. Each `on...` method
 * handles one message type. It returns false if the message is unexpected, such as a row after the command has
 * finished.
 */
export class Reply {
  /** The result of the command that the server is answering now. Between commands, it is the latest result. */
  #set = emptySet();
  /** One result for each command of the request. */
  readonly sets: ResultSet[] = [this.#set];
  /** Whether the server has accepted the request's Parse message. */
  isParsed = false;
  /** Whether the server has accepted a Bind message. Until then, a prepared statement has not started to run. */
  isBound = false;
  /** How many commands the server has finished. */
  completed = 0;
  /** The error that a type parser threw, if any. All later rows are discarded. */
  parserFailure: { error: unknown } | undefined = undefined;
  /** How many Bind messages the request has. A simple Query has none. */
  readonly #binds: number;
  #format: RowFormat | undefined;
  #makeRow: RowMaker | undefined = undefined;
  #state: "betweenCommands" | "running" | "suspended" = "betweenCommands";

  /** `binds` is the number of Bind messages in the request. If `format` is undefined, rows are discarded unparsed. */
  constructor(binds: number, format: RowFormat | undefined) {
    this.#binds = binds;
    this.#format = format;
  }

  /** Whether the request uses the extended protocol (Parse, Bind, Execute) rather than a simple Query. */
  get isExtended(): boolean {
    return this.#binds > 0;
  }

  /** Whether the server has answered everything that was asked, so that ReadyForQuery may come. */
  get isComplete(): boolean {
    if (this.#state === "suspended") return true;
    return this.#state === "betweenCommands" && this.completed >= Math.max(this.#binds, 1);
  }

  onBind(): boolean {
    if (this.#state !== "betweenCommands" || this.completed >= this.#binds) return false;
    this.#startCommand();
    this.isBound = true;
    return true;
  }

  onDescription(fields: Field[]): boolean {
    if (!this.isExtended && this.#state === "betweenCommands") this.#startCommand();
    if (this.#state !== "running" || this.#makeRow) return false;
    this.setFields(fields);
    return true;
  }

  onRow(values: (string | null)[]): boolean {
    if (this.#state !== "running") return false;
    if (!this.#format) return true;
    const { rows, fields } = this.#set;
    if (!this.#makeRow || values.length !== fields.length) return false;
    try {
      rows.push(this.#makeRow(values));
    } catch (error) {
      this.#failParsing(error);
    }
    return true;
  }

  /** Handles PortalSuspended: the server has sent as many rows as the Execute message asked for, and may have more. */
  onSuspended(): boolean {
    if (this.#state !== "running") return false;
    this.#state = "suspended";
    return true;
  }

  /**
   * Handles the end of a command. `tag` is a command tag such as "SELECT 3", or "" if the SQL was empty or a comment.
   */
  onCompletion(tag: string): boolean {
    if (!this.isExtended && this.#state === "betweenCommands") this.#startCommand();
    if (this.#state !== "running") return false;
    this.#state = "betweenCommands";
    this.#makeRow = undefined;
    this.completed++;
    const [, command = null, first, second] = TAG.exec(tag) ?? [];
    const count = second ?? first;
    this.#set.command = command;
    if (second !== undefined) this.#set.oid = Number(first);
    if (count !== undefined) this.#set.rowCount = Number(count);
    return true;
  }

  #startCommand(): void {
    this.#state = "running";
    if (this.completed > 0) this.sets.push((this.#set = emptySet()));
  }

  /** Sets the columns of the rows that will come. Call it directly if the request has no Describe message. */
  setFields(fields: Field[]): void {
    this.#set.fields = fields;
    try {
      this.#makeRow = this.#format && rowMaker(fields, this.#format.types, this.#format.isArrayMode);
    } catch (error) {
      this.#failParsing(error);
    }
  }

  #failParsing(error: unknown): void {
    this.parserFailure = { error };
    this.dropFurtherRows();
  }

  dropFurtherRows(): void {
    this.#format = undefined;
  }

  /** Expects more rows, because another Execute message was sent for a suspended statement. */
  resume(): void {
    this.#state = "running";
  }

  /** Removes and returns the rows that have come so far. */
  takeRows(): Row[] {
    const { rows } = this.#set;
    this.#set.rows = [];
    return rows as Row[];
  }
}
