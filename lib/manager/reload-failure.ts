/** Describes the last reload, if it failed. The manager keeps it until a reload succeeds. */
export interface ReloadFailure {
  /** When the reload failed, in ISO 8601. */
  time: string;
  message: string;
}
