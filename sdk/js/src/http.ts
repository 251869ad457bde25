import { SemcastError } from "./errors.js";
import type { HttpRequest, Platform } from "./platform.js";

// Longer than the 20 s for which a gateway may wait for a definition.
const PATIENCE_MS = 30_000;

export interface Call {
  token?: string;
  /** Makes it a POST. */
  body?: unknown;
  method?: "DELETE";
}

/** The address without its last slash. A bare `host:port` means `http`. */
export function baseUrl(url: string): string {
  try {
    const { protocol, origin, pathname } = new URL(url.includes("://") ? url : `http://${url}`);
    if (/^https?:$/.test(protocol)) return origin + pathname.replace(/\/+$/, "");
  } catch {}
  throw new SemcastError("refused", "a gateway's address looks like http://192.168.1.20:8244");
}

/** The answer's JSON, or null for an empty 202. */
export async function call<T>(platform: Platform, base: string, path: string, options: Call): Promise<T> {
  const { token, body, method = body === undefined ? "GET" : "POST" } = options;
  if (token !== undefined && !/^[ -~]+$/.test(token)) {
    throw new SemcastError("unauthorized", "the token is empty, or holds characters that no token has");
  }
  const request: HttpRequest = {
    method,
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body !== undefined && { "content-type": "application/json" }),
    },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE_MS),
  };
  let status: number;
  let text: string;
  try {
    ({ status, text } = await platform.request(base + path, request));
  } catch (error) {
    const { cause, message } = error as Error;
    // A browser hides a refused origin behind the same error as a dead host.
    const hint = "document" in globalThis ? "; is this page's origin in its --allow-origin?" : "";
    throw new SemcastError("unreachable", `no answer from ${base} (${cause ?? message})${hint}`);
  }
  if (status === 202 && !text) return null as T;
  const json = parse(text);
  if (status < 300 && json) return json as T;
  const kind = status === 401 ? "unauthorized" : status < 300 || status >= 500 ? "unreachable" : "refused";
  throw new SemcastError(kind, json?.detail ?? `${base} is no gateway: it answered ${status}`, json?.reason);
}

/** @internal */
export function parse(text: string): { type?: string; detail?: string; reason?: string } | null {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
