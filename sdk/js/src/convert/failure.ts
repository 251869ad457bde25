const MAX_DETAIL = 400;

/** The gateway's names for the same failures. */
export type Reason =
  | "invalid_em"
  | "too_many_waiting"
  | "timeout"
  | "address_refused"
  | "fetch_failed"
  | "definition_not_found"
  | "definition_too_large"
  | "invalid_definition"
  | "syntax_error"
  | "script_error"
  | "script_timeout"
  | "worker_failed"
  | "set_aside"
  | "no_result"
  | "index_out_of_range"
  | "result_too_large"
  | "result_too_deep"
  | "invalid_schema"
  | "schema_mismatch";

export class Failure extends Error {
  constructor(
    readonly reason: Reason,
    detail: string,
  ) {
    super(detail.length > MAX_DETAIL ? `${detail.slice(0, MAX_DETAIL)}…` : detail);
  }
}
