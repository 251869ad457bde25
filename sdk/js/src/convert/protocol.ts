import type { Reason } from "./failure.js";

/** To the worker. It says `{json: "null"}` once it has started, and then answers each request in turn. */
export type Request = { load: string } | { call: string };

/** For `load`, `json` is the file's `file_status`; for `call`, the result. */
export type Answer = { json: string } | { reason: Reason; detail: string };
