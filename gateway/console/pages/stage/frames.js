// One sandboxed frame for each application, and the messages between it and the stage.

import { addressOf, keyOf, nameOf } from "../lib/apps.js";
import { byId, el } from "../lib/dom.js";

/** @import { App, TvEvent } from "../lib/types.js" */
/** @typedef {{node: HTMLIFrameElement, url: string, listening: boolean, held: TvEvent[]}} Frame */

const MOST_HELD = 32;
/** A table may list hundreds of applications, and a TV has little memory. */
const MOST_PRELOADED = 8;
/** How long an event waits for the news that its application has started. */
const STRAY_MS = 2000;

/** @type {Map<string, Frame>} */
const frames = new Map();
/** @type {{event: TvEvent, at: number}[]} */
let strays = [];
let top = 0;

/** @param {string} key @param {string} url */
function open(key, url) {
  const node = el("iframe");
  // Never `allow-same-origin`: a carousel's page comes from this origin, whose storage holds the token.
  node.setAttribute("sandbox", "allow-scripts");
  node.referrerPolicy = "no-referrer";
  node.hidden = true;
  node.src = url;
  byId("frames").append(node);
  const own = strays.filter(({ event, at }) => keyOf(event) === key && performance.now() - at < STRAY_MS);
  strays = strays.filter(({ event }) => keyOf(event) !== key);
  const frame = { node, url, listening: false, held: own.map(({ event }) => event) };
  frames.set(key, frame);
  return frame;
}

/** @param {Frame} frame */
function flush({ node, listening, held }) {
  if (!listening || node.hidden) return;
  // A sandboxed page has no origin that could be named.
  for (const event of held.splice(0)) node.contentWindow?.postMessage({ semcast: "event", event }, "*");
}

/** @param {[string, App][]} apps @returns {boolean} Whether any is on show. */
export function show(apps) {
  const waiting = apps.filter(([, app]) => app.state === "ready" && app.autostart && addressOf(app));
  const wanted = new Map([...apps.filter(([, app]) => app.state !== "ready"), ...waiting.slice(0, MOST_PRELOADED)]);
  for (const [key, frame] of frames) {
    const app = wanted.get(key);
    if (app && addressOf(app) === frame.url) continue;
    frame.node.remove();
    frames.delete(key);
  }
  for (const [key, app] of wanted) {
    const url = addressOf(app);
    if (!url) continue;
    const frame = frames.get(key) ?? open(key, url);
    const appears = app.state === "active" && frame.node.hidden;
    frame.node.title = nameOf(app);
    frame.node.hidden = app.state !== "active";
    if (!appears) continue;
    // Moving a frame in the document would reload it.
    frame.node.style.zIndex = String(++top);
    flush(frame);
  }
  return [...frames.values()].some(({ node }) => !node.hidden);
}

/** Gives the remote's keys to the uppermost application. */
export function focus() {
  const shown = [...frames.values()].flatMap(({ node }) => (node.hidden ? [] : node));
  shown.sort((a, b) => Number(b.style.zIndex) - Number(a.style.zIndex))[0]?.focus();
}

/** @param {TvEvent} event */
export function hand(event) {
  const frame = frames.get(keyOf(event));
  if (!frame) {
    strays = [...strays, { event, at: performance.now() }].slice(-MOST_HELD);
    return;
  }
  frame.held = [...frame.held, event].slice(-MOST_HELD);
  flush(frame);
}

// This is all that an application can say to the stage.
addEventListener("message", ({ source, data }) => {
  const frame = [...frames.values()].find(({ node }) => node.contentWindow === source);
  if (!frame || !["listening", "deaf"].includes(data?.semcast)) return;
  frame.listening = data.semcast === "listening";
  flush(frame);
});
