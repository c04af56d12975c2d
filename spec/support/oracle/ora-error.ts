const MESSAGES = {
  1: "unique constraint violated",
  900: "invalid SQL statement",
  904: "invalid identifier",
  942: "table or view does not exist",
  955: "name is already used by an existing object",
  1000: "maximum open cursors exceeded",
  1001: "invalid cursor",
  1002: "fetch out of sequence",
  1013: "user requested cancel of current operation",
  1017: "invalid username/password; logon denied",
  1086: "savepoint never established in this session or is invalid",
  1403: "no data found",
  1453: "SET TRANSACTION must be first statement of transaction",
  1456: "may not perform insert/delete/update operation inside a READ ONLY transaction",
  8103: "object no longer exists",
  24381: "error(s) in array DML",
};

/** An error that the stand-in reports to its client. Any other error is a fault of the stand-in or the spec. */
export class OraError extends Error {
  constructor(
    readonly number: number,
    text: string = MESSAGES[number] ?? "raised by the spec",
  ) {
    super(`ORA-${String(number).padStart(5, "0")}: ${text}`);
  }
}
