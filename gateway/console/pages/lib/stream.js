// Listens to /v1/events, and resumes after a break with nothing lost or doubled.

import { byId } from "./dom.js";
import { api, currentToken, refuse } from "./login.js";

/** @import { TvEvent } from "./types.js" */

const REVOKED = 4401;
const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 5000;

/** @param {boolean} up */
function showLink(up) {
  byId("link").textContent = up ? "Connected" : "Reconnecting";
  byId("link").className = `badge ${up ? "good" : "bad"}`;
  byId("down").hidden = up;
}

/**
 * @param {Record<string, string>} query
 * @param {(event: TvEvent) => void} onEvent
 * @param {AbortSignal} signal
 * @param {() => void} [onOpen]
 */
export function listen(query, onEvent, signal, onOpen) {
  /** @type {WebSocket | undefined} */
  let socket;
  /** @type {string | undefined} */
  let cursor;
  let timer = 0;
  let wait = FIRST_RETRY_MS;

  function hangUp() {
    clearTimeout(timer);
    if (!socket) return;
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
  }

  function dial() {
    hangUp();
    const search = new URLSearchParams({ ...query, access_token: currentToken() });
    if (cursor) search.set("after", cursor);
    socket = new WebSocket(`${location.origin.replace("http", "ws")}/v1/events?${search}`);
    socket.onopen = () => {
      wait = FIRST_RETRY_MS;
      showLink(true);
      onOpen?.();
    };
    socket.onmessage = ({ data }) => {
      /** @type {TvEvent} */
      const event = JSON.parse(data);
      cursor = event.type === "tv.gap" ? event.data.to : event.sequence;
      onEvent(event);
    };
    socket.onclose = ({ code }) => {
      if (code === REVOKED) return refuse();
      showLink(false);
      timer = setTimeout(dial, wait);
      wait = Math.min(2 * wait, LAST_RETRY_MS);
      // A WebSocket hides its 401. This request does not, and `api` acts on it.
      api("GET", "/v1/me").catch(() => {});
    };
  }

  // A phone that slept may hold a socket that only looks open.
  document.addEventListener("visibilitychange", () => document.hidden || dial(), { signal });
  signal.addEventListener("abort", () => {
    hangUp();
    byId("down").hidden = true;
  });
  dial();
}
