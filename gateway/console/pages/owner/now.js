// What is on: a card for each source that has a programme or a state.

import { badge, byId, el, fill } from "../lib/dom.js";
import { position, sourceOf, spaced } from "../lib/words.js";
import { poll } from "./poll.js";
import { timeline } from "./timeline.js";

/** @import { Health, Now, SourceNow, TvEvent } from "../lib/types.js" */

/** @type {Now["sources"]} */
let sources = {};
/** @type {TvEvent[]} */
let recent = [];

/** @param {Health} health */
export function healthBadge({ state, reason }) {
  if (!state) return badge("Starting");
  if (state === "down") return badge(`Down: ${spaced(reason ?? "unknown")}`, "bad");
  return reason && reason !== "connected" ? badge(`Up: ${spaced(reason)}`, "warn") : badge("Up", "good");
}

/** @param {[string, SourceNow]} entry */
function card([name, source]) {
  const { programme, content } = source;
  const events = recent.filter((event) => sourceOf(event) === name);
  return el(
    "article",
    "card",
    el("div", "row spread", el("span", "label", `On now · ${name}`), source.state && healthBadge(source)),
    el("h2", "title", programme?.title || content?.locator || "No programme information"),
    content?.locator && el("p", "muted", `Recognised, and now at ${position(content.position ?? 0)}`),
    programme?.description && el("p", "muted", programme.description),
    source.state === "down" && source.detail && el("p", "failed", source.detail),
    programme && timeline(programme, events, source.state !== "down"),
  );
}

/** @param {TvEvent[]} [events] Newest first. */
export function drawNow(events = recent) {
  recent = events;
  const known = Object.entries(sources).filter(([, source]) => source.state || source.programme);
  fill(byId("now"), ...known.map(card));
}

addEventListener("resize", () => drawNow());

export const now = poll("/v1/now", "now-problem", (/** @type {Now} */ answer) => {
  sources = answer.sources;
  drawNow();
});
