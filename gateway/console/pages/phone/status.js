// The lines above the latest event: the programme, and what a player and its fan are doing.

import { byId } from "../lib/dom.js";
import { headline, isWind, playbackSummary } from "../lib/words.js";

/** @import { TvEvent } from "../lib/types.js" */

/** The latest event of each kind. @type {{programme?: TvEvent, playback?: TvEvent, wind?: TvEvent}} */
let latest = {};

function draw() {
  const { programme, playback, wind } = latest;
  byId("programme").textContent = programme ? headline(programme) : "";
  byId("playback").textContent = playback ? playbackSummary(playback.data) : "";
  byId("wind").textContent = wind ? headline(wind) : "";
  byId("player").hidden = !playback && !wind;
}

/** @param {TvEvent} event @returns {boolean} Whether the event belongs here. */
export function add(event) {
  if (event.type === "tv.programme") latest.programme = event;
  else if (event.type === "tv.playback") latest.playback = event;
  // A wind track changes every few seconds, and would push every other event aside.
  else if (isWind(event)) latest.wind = event;
  else return false;
  if (event.type === "tv.playback" && event.data.state === "stopped") {
    for (const kind of /** @type {const} */ (["programme", "wind"])) {
      if (latest[kind]?.source === event.source) delete latest[kind];
    }
  }
  draw();
  return true;
}

export function clear() {
  latest = {};
  draw();
}
