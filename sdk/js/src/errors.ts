/** `unauthorized`: the token or code is no good. `refused`: the request is wrong. `unreachable`: try again later. */
export type ErrorKind = "unauthorized" | "refused" | "unreachable";

export class SemcastError extends Error {
  override readonly name = "SemcastError";

  constructor(
    readonly kind: ErrorKind,
    message: string,
    /** The gateway's stable name for the problem, where it gave one. */
    readonly reason?: string,
  ) {
    super(message);
  }
}

export function revoked(): SemcastError {
  return new SemcastError("unauthorized", "the owner has revoked this device; pair it again");
}
