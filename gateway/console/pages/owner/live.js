// The list of events, newest first, with its filter and pause.

import { arrange, byId, input, select } from "../lib/dom.js";
import { failureOf, headline, plural } from "../lib/words.js";
import { eventRow } from "./event-row.js";
import { drawNow } from "./now.js";

/** @import { TvEvent } from "../lib/types.js" */
/** @typedef {{event: TvEvent, text?: string, row?: HTMLElement}} Entry */

export const KEPT = 200;

/** @type {Entry[]} */
let entries = [];
/** The list as it was when paused. @type {Entry[] | null} */
let frozen = null;
let missed = 0;
let frame = 0;

/** @param {Entry} entry */
function matches(entry) {
  const { event } = entry;
  const kind = select("filter-kind").value;
  if (kind === "failed" ? !failureOf(event) : kind && kind !== event.type) return false;
  const wanted = input("filter-text").value.trim().toLowerCase();
  if (!wanted) return true;
  entry.text ??= [headline(event), event.type, event.source, JSON.stringify(event.data)].join(" ").toLowerCase();
  return entry.text.includes(wanted);
}

function draw() {
  frame = 0;
  const all = frozen ?? entries;
  const shown = all.filter(matches);
  for (const entry of shown) entry.row ??= eventRow(entry.event);
  arrange(
    byId("events"),
    shown.flatMap((entry) => entry.row ?? []),
  );
  byId("events-none").hidden = all.length > 0;
  byId("events-unmatched").hidden = all.length === 0 || shown.length > 0;
  byId("pause").textContent = frozen ? "Resume" : "Pause";
  byId("events-count").textContent = frozen ? `Paused, ${missed} new` : plural(shown.length, "event");
  drawNow(entries.map((entry) => entry.event));
}

/** @param {TvEvent} event */
export function add(event) {
  entries.unshift({ event });
  if (entries.length > KEPT) entries.pop();
  missed += 1;
  // A burst costs one drawing, and a hidden tab none.
  if (!frame) frame = requestAnimationFrame(draw);
}

export function clear() {
  [entries, frozen] = [[], null];
  draw();
}

byId("filter-text").addEventListener("input", draw);
byId("filter-kind").addEventListener("change", draw);
byId("pause").addEventListener("click", () => {
  [frozen, missed] = [frozen ? null : [...entries], 0];
  draw();
});
