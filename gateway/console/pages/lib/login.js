// The token that this page is using. Whatever runs on its behalf stops when the gateway refuses it.

import { hasStatus, request } from "./api.js";

let token = "";
let life = new AbortController();
let refused = () => {};

/** @param {string} accepted @param {() => void} onRefused @returns {AbortSignal} Aborts at the end. */
export function begin(accepted, onRefused) {
  life.abort();
  [token, refused, life] = [accepted, onRefused, new AbortController()];
  return life.signal;
}

export function refuse() {
  if (life.signal.aborted) return;
  life.abort();
  refused();
}

export const currentToken = () => token;

/** @param {string} method @param {string} path @param {unknown} [body] @param {RequestInit} [options] */
export async function api(method, path, body, options) {
  const used = token;
  try {
    return await request(used, method, path, body, options);
  } catch (error) {
    if (hasStatus(error, 401) && used === token) refuse();
    throw error;
  }
}
