// What is on: a card for each source that has a programme, a player or a state.

import { byId, el, fill } from "../lib/dom.js";
import { itemName, playbackState, position, progress, sourceOf } from "../lib/words.js";
import { healthBadge, healthDetail } from "./health.js";
import { poll } from "./poll.js";
import { timeline } from "./timeline.js";

/** @import { Now, Playback, SourceNow, TvEvent } from "../lib/types.js" */

/** @type {Now["sources"]} */
let sources = {};
/** @type {TvEvent[]} */
let recent = [];
/** The sources that follow a player. `/v1/now` does not tell an idle one from a tuner. @type {string[]} */
let playerNames = [];

/** @param {SourceNow} source @param {boolean} isPlayer */
function titleOf({ programme, content, playback }, isPlayer) {
  if (playback?.state === "stopped" && !programme) return "Nothing is playing";
  const name = programme?.title || (playback && itemName(playback)) || content?.locator;
  if (name) return name;
  if (playback) return "Untitled";
  return isPlayer ? "Nothing is playing" : "No programme information";
}

/** The state and the position, with the item's name where the card's title is another. @param {Playback} playback @param {string} title */
function playbackLine(playback, title) {
  const name = itemName(playback);
  const { rate, state } = playback;
  const speed = state === "playing" && rate !== null && rate !== 1 && `${rate}× speed`;
  const parts = [playbackState(playback), name !== title && name, progress(playback), speed];
  return el("p", "muted", parts.filter(Boolean).join(" · "));
}

/** @param {Playback} playback */
function playbackBar({ state, position, duration }) {
  if (state === "stopped" || position === null || !duration) return null;
  const played = el("span", "played");
  played.style.setProperty("--at", `${100 * Math.min(position / duration, 1)}%`);
  return el("div", "bar progress", played);
}

/** @param {[string, SourceNow]} entry */
function card([name, source]) {
  const { programme, content, playback } = source;
  const events = recent.filter((event) => sourceOf(event) === name);
  const title = titleOf(source, playerNames.includes(name));
  return el(
    "article",
    "card",
    el("div", "row spread", el("span", "label", `On now · ${name}`), source.state && healthBadge(source)),
    el("h2", "title", title),
    playback && playbackLine(playback, title),
    content?.locator && el("p", "muted", `Recognised, and now at ${position(content.position ?? 0)}`),
    programme?.description && el("p", "muted", programme.description),
    source.state === "down" && source.reason !== "off" && healthDetail(source),
    programme ? timeline(programme, events, source.state !== "down") : playback && playbackBar(playback),
  );
}

/** @param {TvEvent[]} [events] Newest first. */
export function drawNow(events = recent) {
  recent = events;
  const known = Object.entries(sources).filter(([, source]) => source.state || source.programme || source.playback);
  fill(byId("now"), ...known.map(card));
}

addEventListener("resize", () => drawNow());

export const now = poll("/v1/now", "now-problem", (/** @type {Now} */ answer) => {
  sources = answer.sources;
  drawNow();
});

export const players = poll("/v1/players", "players-problem", (/** @type {{source: string}[]} */ all) => {
  playerNames = all.map((player) => player.source);
  drawNow();
});
