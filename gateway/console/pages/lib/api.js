// Requests to the gateway that served this page.

const PATIENCE_MS = 30_000;

export class ApiError extends Error {
  /** @param {number} status 0 when there was no answer. @param {string} reason @param {string} detail */
  constructor(status, reason, detail) {
    super(detail);
    this.status = status;
    this.reason = reason;
  }
}

/** @param {unknown} error @param {number} status */
export const hasStatus = (error, status) => error instanceof ApiError && error.status === status;

/**
 * @param {string | null} token
 * @param {string} method
 * @param {string} path
 * @param {unknown} [body]
 * @param {RequestInit} [options]
 * @returns {Promise<any>}
 */
export async function request(token, method, path, body, options) {
  // `fetch` throws on such a header, which would read as a gateway that is down.
  if (token && /[^ -~]/.test(token)) throw new ApiError(401, "bad_token", "That is not a token.");
  const headers = new Headers(token ? { authorization: `Bearer ${token}` } : {});
  if (body !== undefined) headers.set("content-type", "application/json");
  const signal = AbortSignal.timeout(PATIENCE_MS);
  let answer;
  let json;
  try {
    answer = await fetch(path, { method, headers, body: JSON.stringify(body), cache: "no-store", signal, ...options });
    json = answer.headers.get("content-type")?.includes("json") ? await answer.json() : null;
  } catch {
    throw new ApiError(0, "unreachable", "The gateway does not answer. Is it running, and on this network?");
  }
  if (answer.ok) return json;
  throw new ApiError(answer.status, json?.reason ?? "error", json?.detail ?? `The gateway answered ${answer.status}.`);
}
