// Keeps a part of the page in step with a route that has no stream.

import { messageOf } from "../lib/action.js";
import { hasStatus } from "../lib/api.js";
import { byId } from "../lib/dom.js";
import { api } from "../lib/login.js";

const EVERY_MS = 2000;

/** @template T @param {string} path @param {string} problemId Where a failure shows. @param {(answer: T) => void} draw */
export function poll(path, problemId, draw) {
  let asked = 0;
  let drawn = 0;

  async function refresh() {
    const turn = ++asked;
    let answer;
    try {
      answer = await api("GET", path);
    } catch (error) {
      // The banner already says when the gateway is down.
      byId(problemId).textContent = hasStatus(error, 0) ? "" : messageOf(error);
      return;
    }
    // A slow answer must not undo a newer one.
    if (turn < drawn) return;
    drawn = turn;
    byId(problemId).textContent = "";
    draw(answer);
  }

  /** @param {AbortSignal} signal */
  async function start(signal) {
    while (!signal.aborted) {
      if (!document.hidden) await refresh();
      await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
    }
  }

  return { refresh, start };
}
