import { setsOnly } from "../../../sql/mysql-setup";
import type { Baseline } from "../../driver";
import type { Channel } from "../channel";
import { AUTOCOMMIT } from "../internals";
import type { LoginState, Place } from "./login-facts";
import { DATABASE, NONE, READ_PLACE, ROLE } from "./login-facts";
import type { Step } from "./setup-steps";
import { AUTOCOMMIT_ON, baselineSteps, leadingAssignments, TRACKING_ON } from "./setup-steps";
import { setPoolValues } from "../values/value-options";

const BASELINE_KEYS = ["schema", "isolation", "readOnly", "initSql"] as const;

/**
 * Whether dbpool can reapply everything that the server's `init_connect` SQL set. This matters because a session reset
 * undoes `init_connect`, and the server does not run it again.
 */
function isRestorable({ initConnect }: LoginState): boolean {
  return setsOnly(initConnect ?? "", ["collation_connection", "autocommit"]);
}

/** Returns the SET assignments that restore the settings from the login, which a session reset discards. */
function restoringAssignments({ charset, collation, sqlMode, maxStatementTime }: LoginState): string {
  const timeLimit = maxStatementTime === undefined ? "" : `, max_statement_time = ${maxStatementTime}`;
  // Put NAMES last, so that the SQL does not start with "SET NAMES". When mysql2 sees those words, it may query the
  // server's character set and switch to it.
  return `sql_mode = '${sqlMode}'${timeLimit}, NAMES '${charset}' COLLATE '${collation}'`;
}

function toHex(text: string): string {
  return Buffer.from(text).toString("hex").toUpperCase();
}

/**
 * Puts a session into the state that every borrower starts with (the baseline), after the login and after each reset.
 * To save round trips, the pool's own settings are combined in one SET. They are not pipelined, because some proxies
 * fail on pipelined statements.
 */
export class SessionSetup {
  readonly #channel: Channel;
  /**
   * The session's state after the login, including any role that `initSql` set. `reset` restores this state. Undefined
   * if it cannot be restored, so that the connection must be replaced instead.
   */
  readonly #login: LoginState | undefined;
  #baseline: Baseline | undefined;
  #steps: Step[] = [];

  constructor(channel: Channel) {
    const { state } = channel.facts;
    this.#channel = channel;
    this.#login = state && isRestorable(state) ? { ...state } : undefined;
  }

  /** Whether `apply` has been called, which gives the session the pool's initial settings. */
  get isDone(): boolean {
    return this.#baseline !== undefined;
  }

  /**
   * Applies the settings that every borrower starts with. Nothing is sent if the settings are the same as in the
   * previous call, because `reset` has already reapplied them.
   */
  async apply(baseline: Baseline): Promise<void> {
    const applied = this.#baseline;
    if (applied && BASELINE_KEYS.every((key) => applied[key] === baseline[key])) return;
    this.#baseline = { ...baseline };
    this.#steps = this.#plan(baseline);
    if (applied) {
      if (!(await this.reset())) throw new Error("the session cannot take the pool's new settings");
      return;
    }
    if (baseline.schema && toHex(baseline.schema) !== this.#login?.database) await this.#use(baseline.schema);
    await this.#run(this.#steps);
    // Read the role again, because `initSql` may have changed it. `reset` expects the session to still have this role.
    if (this.#login && baseline.initSql) this.#login.role = (await this.#readPlace()).role;
    await this.#followSessionZone();
  }

  #plan(baseline: Baseline): Step[] {
    const { client, request, facts, isPooled } = this.#channel;
    const { options = {} } = request.target;
    // Autocommit is always set, since the server's own default may be off.
    if (!isPooled) return [AUTOCOMMIT_ON, TRACKING_ON, ...baselineSteps(baseline, options, facts.version)];
    if (options.strictMode) {
      request.warn?.("jdbcCompliantTruncation is ignored with pooler=transaction: set the server's sql_mode");
    }
    return client.serverStatus & AUTOCOMMIT ? [] : [AUTOCOMMIT_ON];
  }

  /**
   * If the server has no time zone tables, the session was set to a fixed offset instead of the pool's named zone. This
   * detects that case and makes the driver use the same offset. Otherwise TIMESTAMP values would be wrong for years in
   * which the zone had a different offset.
   */
  async #followSessionZone(): Promise<void> {
    const { client, request, query } = this.#channel;
    const { options = {}, sessionParameters } = request.target;
    const zone = options.timezone;
    const offset = client.config.timezone;
    const isForced = sessionParameters?.includes("forceConnectionTimeZoneToSession");
    if (!isForced || typeof zone !== "string" || zone === offset || offset === "local") return;
    const [session] = await query("SELECT @@time_zone AS zone");
    if (session?.zone !== offset) return;
    setPoolValues(client, { ...options, timezone: offset });
    request.warn?.(
      `the server does not know ${zone}, so dates of all years are read and written at ${offset}; ` +
        "load its time zone tables, or give that offset as connectionTimeZone",
    );
  }

  /**
   * Resets the session, and reapplies the pool's settings. Resolves with false if the original state cannot be
   * restored, so that the connection must be replaced.
   */
  async reset(mayHaveLeftDatabase = false): Promise<boolean> {
    const login = this.#login;
    if (!login) return false;
    const schema = this.#baseline?.schema;
    const database = schema ? toHex(schema) : login.database;
    const name = database === NONE ? undefined : Buffer.from(database, "hex").toString();
    const restore = restoringAssignments(login);
    // The server's reset does not restore the database or the role. To detect a change without another round trip,
    // assign autocommit the invalid value 2 if either differs, which makes the SET fail.
    const check = `autocommit = IF(${DATABASE} = '${database}' AND ${ROLE} = '${login.role}', 1, 2)`;
    const leading = leadingAssignments(this.#steps);
    // The server's reset forgets the current database's character set, which LOAD DATA uses to read files. So if that
    // character set may differ from the server's default, send USE again to restore it.
    const mayLoseCollation = database !== login.database || login.hasOwnCollation === "1";
    const needsUse = name !== undefined && (mayHaveLeftDatabase || mayLoseCollation);

    await this.#channel.reset();
    const isInDatabase = !needsUse || (await this.#succeeds(this.#use(name)));
    if (isInDatabase && (await this.#trySet([restore, check, ...leading]))) {
      this.#channel.restoreCharset();
      await this.#run(this.#steps.slice(leading.length));
      return true;
    }
    await this.#channel.query(`SET ${restore}`);
    this.#channel.restoreCharset();
    const place = await this.#readPlace();
    if (place.role !== login.role) return false;
    if (name !== undefined) await this.#use(name);
    // The session started without a database. If one is selected now, give up, because MySQL cannot deselect a
    // database.
    else if (place.database !== NONE) return false;
    await this.#run(this.#steps);
    return true;
  }

  async #run(steps: Step[]): Promise<void> {
    const waiting = [...steps];
    while (waiting.length > 0) {
      const assignments = leadingAssignments(waiting);
      const group = waiting.splice(0, Math.max(assignments.length, 1));
      const isDone = group.length > 1 && (await this.#trySet(assignments));
      // If the joined SET fails, each step runs alone, so that the error names the step at fault.
      if (!isDone) for (const step of group) await this.#runAlone(step);
      // Restore mysql2's character set only after the first group of steps, which contains AUTOCOMMIT_ON. A later group
      // may contain the user's own SET NAMES, which must not be overridden.
      if (group.includes(AUTOCOMMIT_ON)) this.#channel.restoreCharset();
    }
    if (!(this.#channel.client.serverStatus & AUTOCOMMIT)) {
      throw new Error(
        "initSql or sessionVariables turns autocommit off; set the pool's autoCommit=false instead",
      );
    }
  }

  async #runAlone(step: Step): Promise<void> {
    if (step !== TRACKING_ON) await this.#channel.query(step.sql);
    else if (!(await this.#trySet(leadingAssignments([step])))) {
      // Do without session tracking from now on: some compatible servers lack it.
      this.#steps = this.#steps.filter((other) => other !== step);
    }
  }

  /** Resolves with whether the SET succeeded. A SET that fails assigns nothing, so its parts may be tried again. */
  #trySet(assignments: string[]): Promise<boolean> {
    return this.#succeeds(this.#channel.query(`SET ${assignments.join(", ")}`));
  }

  async #succeeds(statement: Promise<unknown>): Promise<boolean> {
    try {
      await statement;
      return true;
    } catch (error) {
      if (this.#channel.wire.end) throw error;
      return false;
    }
  }

  async #readPlace(): Promise<Place> {
    const [place] = await this.#channel.query(READ_PLACE);
    return place as unknown as Place;
  }

  async #use(database: string): Promise<void> {
    await this.#channel.query(`USE \`${database.replaceAll("`", "``")}\``);
  }
}
