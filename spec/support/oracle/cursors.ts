import { int, join, zeros, type Part } from "./bytes";
import type { Selection } from "./interpreter";
import { OraError } from "./ora-error";
import * as reply from "./replies";
import type { Parsed, Variable } from "./requests";
import { isLob, type Value } from "./values";

/** A parsed statement, and the rows that it has yet to give. */
export interface Cursor extends Parsed {
  id: number;
  selection?: Selection;
  /** The types in which the client wants the columns, if they are not the columns' own. */
  defines?: Variable[];
}

/** The open cursors of one session, and the LOBs whose locators they handed out. */
export class Cursors {
  /** How many rows all the cursors have sent. */
  rowsSent = 0;
  readonly #open = new Map<number, Cursor>();
  readonly #lobs = new Map<string, Buffer>();
  #lastId = 0;

  /** `limit` is the server's `open_cursors`. */
  constructor(private readonly limit: number) {}

  get count() {
    return this.#open.size;
  }

  open(selection?: Selection): Cursor {
    if (this.#open.size >= this.limit) throw new OraError(1000);
    const cursor = { id: ++this.#lastId, sql: "", binds: [], selection };
    this.#open.set(cursor.id, cursor);
    return cursor;
  }

  get(id: number): Cursor {
    const cursor = this.#open.get(id);
    if (!cursor) throw new OraError(1001);
    return cursor;
  }

  close(id: number) {
    this.#open.delete(id);
  }

  /** The next rows, and ORA-01403 once there are no more. A query with a LOB sends none until its types are defined. */
  fetch({ selection, defines }: Cursor, count: number, isPrefetch = false): { rows: Part; error?: OraError } {
    if (!selection) throw new OraError(1002);
    const types = (defines ?? selection.columns).map(({ type }) => type);
    if (isPrefetch && !defines && types.some(isLob)) return { rows: [] };
    const fields: Part[][] = [];
    while (fields.length < count) {
      const { done, value: row } = selection.rows.next();
      if (done) break;
      fields.push(row.map((value, index) => this.field(value, types[index])));
    }
    this.rowsSent += fields.length;
    return { rows: reply.rows(fields, types), error: fields.length < count ? new OraError(1403) : undefined };
  }

  field(value: Value, type: number): Part {
    return reply.field(value, type, (content) => {
      // The client reads flags from the first bytes of a locator.
      const locator = join(zeros(16), int(this.#lobs.size + 1));
      this.#lobs.set(locator.toString("hex"), content);
      return locator;
    });
  }

  lob(locator: Buffer): Buffer {
    return this.#lobs.get(locator.toString("hex"))!;
  }
}
