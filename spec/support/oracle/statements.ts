import { setTimeout as sleep } from "node:timers/promises";
import type { Part } from "./bytes";
import type { Cursor, Cursors } from "./cursors";
import type { Interpreter, Selection } from "./interpreter";
import { OraError } from "./ora-error";
import * as reply from "./replies";
import type { Execute } from "./requests";
import { bindNamesOf, tidy } from "./sql-text";
import { TYPE, type Value } from "./values";

/** What a script can do. The stand-in knows no PL/SQL, so a spec writes its procedures in JavaScript. */
export interface ScriptContext {
  /** The bind values, by name in small letters. */
  binds: Record<string, Value>;
  /** Runs SQL in the caller's transaction. */
  run(sql: string, ...binds: Value[]): void;
  /** Opens a cursor, for an OUT bind or an implicit result. */
  open(sql: string, ...binds: Value[]): Selection;
  /** Aborts at a break, and when the session ends. */
  signal: AbortSignal;
}

export interface ScriptResult {
  /** The values of OUT binds, by name in small letters. */
  out?: Record<string, Value | Selection>;
  implicitResults?: Selection[];
}

/** Stands in for a statement. It fails by throwing an `OraError`. */
export type Script = (context: ScriptContext) => ScriptResult | void | Promise<ScriptResult | void>;

/** The messages of a reply, and what its last message says. */
export type Answer = reply.Outcome & { messages?: Part };

function builtInScript(sql: string): Script | undefined {
  const [, seconds] = /^begin dbms_session\.sleep\(([\d.]+)\); end;$/i.exec(tidy(sql)) ?? [];
  return seconds ? ({ signal }) => sleep(Number(seconds) * 1000, undefined, { signal }) : undefined;
}

/** Answers one session's requests to execute a statement: by a script where there is one, or else as SQL. */
export class Statements {
  constructor(
    private readonly interpreter: Interpreter,
    private readonly cursors: Cursors,
    private readonly scripts: Map<string, Script>,
  ) {}

  async execute(request: Execute, cursor: Cursor, signal: AbortSignal): Promise<Answer> {
    const { sql, binds, defines = cursor.defines, runs, rowsToFetch } = request;
    Object.assign(cursor, { sql, binds, defines });
    const script = this.scripts.get(sql) ?? builtInScript(sql);
    let answer: Answer = {};
    if (runs.length > 0) {
      answer = await this.interpreter.transaction.asStatement(() =>
        script ? this.#runScript(script, request, signal) : this.#runSql(request, cursor),
      );
    }
    if (!cursor.selection) return answer;
    const { rows, error } = this.cursors.fetch(cursor, rowsToFetch, runs.length > 0);
    const description = request.cursorId === 0 ? reply.description(cursor.selection.columns) : [];
    return { messages: [description, rows], error };
  }

  scriptContext(binds: ScriptContext["binds"], signal: AbortSignal): ScriptContext {
    return {
      binds,
      run: (sql, ...values) => void this.interpreter.run(sql, values),
      open: (sql, ...values) => this.interpreter.run(sql, values).selection!,
      signal,
    };
  }

  #runSql({ sql, binds, runs, collectsErrors }: Execute, cursor: Cursor): Answer {
    const messages: Part[] = [];
    const rowErrors: Answer["rowErrors"] = [];
    let rowCount = 0;
    for (const [index, values] of runs.entries()) {
      try {
        const { selection, returned, rowCount: changed = 0 } = this.interpreter.run(sql, values);
        cursor.selection = selection;
        rowCount += changed;
        if (!returned) continue;
        const types = binds.slice(-returned.length).map(({ type }) => type);
        messages.push(
          reply.returned(returned.map((all, at) => all.map((each) => this.cursors.field(each, types[at])))),
        );
      } catch (error) {
        // Only an error in a row's data lets a batch go on.
        if (!collectsErrors || (error as OraError).number !== 1) throw error;
        rowErrors.push({ index, error: error as OraError });
      }
    }
    return { messages, rowCount, rowErrors, error: rowErrors.length > 0 ? new OraError(24381) : undefined };
  }

  async #runScript(
    script: Script,
    { sql, binds, runs: [values] }: Execute,
    signal: AbortSignal,
  ): Promise<Answer> {
    const names = bindNamesOf(sql);
    const named = Object.fromEntries(names.map((name, index) => [name, values[index]]));
    const result = await script(this.scriptContext(named, signal));
    const { out = {}, implicitResults = [] } = result ?? {};
    const open = (selection: Selection) => ({
      id: this.cursors.open(selection).id,
      columns: selection.columns,
    });
    const fields = names.map((name, index) => {
      if (!(name in out)) return undefined;
      if (binds[index].type !== TYPE.cursor) return this.cursors.field(out[name] as Value, binds[index].type);
      const { id, columns } = open(out[name] as Selection);
      return reply.cursorField(id, columns);
    });
    return { messages: [reply.implicitResults(implicitResults.map(open)), reply.outBinds(fields)] };
  }
}
