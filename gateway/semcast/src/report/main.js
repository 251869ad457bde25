// Fills the page, and wires its controls.

import { counted, List } from "./list.js";
import { byId, KINDS, make, Recording } from "./model.js";
import { Timeline } from "./timeline.js";

/** @import { Item, Kind } from "./model.js" */

const recording = new Recording(JSON.parse(byId("about").textContent), JSON.parse(byId("events").textContent));
const list = new List(recording, pick);
const timeline = new Timeline(recording, () => list.show(timeline.from, timeline.to), pick);
const search = /** @type {HTMLInputElement} */ (byId("search"));
const service = /** @type {HTMLSelectElement} */ (byId("service"));
/** @type {Set<Kind>} */
const hiddenKinds = new Set();

describe();
offerFilters();
byId("earlier").addEventListener("click", () => timeline.pan(-0.5));
byId("later").addEventListener("click", () => timeline.pan(0.5));
byId("zoom-in").addEventListener("click", () => timeline.zoom(0.5));
byId("zoom-out").addEventListener("click", () => timeline.zoom(2));
byId("whole").addEventListener("click", () => timeline.show(recording.start, Infinity));
refilter();

function describe() {
  const { about, items, services, hasClock, zero } = recording;
  document.title = `${about.name} · semcast report`;
  byId("name").textContent = about.name;
  const length = about.played ? `${recording.timeOf(about.played, about.played < 60 ? 1 : 0)} long` : "";
  const withEvents = services.filter(({ id }) => id !== null).length;
  const facts = [length, counted(items.length, "event"), withEvents > 1 && `on ${withEvents} services`];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  byId("notes").append(...about.notes.map((note) => make("p", note)));
  byId("summary").textContent = about.summary;
  const origin = zero ? `${zero} s on the stream's timeline` : "the stream's start";
  const axis = hasClock
    ? `Time from ${about.played === null ? origin : "the recording's start"}.`
    : "The input has no clock, so events stand in their order.";
  byId("axis-note").textContent = items.length
    ? `${axis} Drag to move; double-click or Ctrl+wheel to zoom.`
    : "No event was found.";
}

function offerFilters() {
  for (const kind of /** @type {Kind[]} */ (Object.keys(KINDS))) {
    const count = recording.items.filter((item) => item.kind === kind).length;
    if (!count) continue;
    const button = byId("kinds").appendChild(make("button", `${KINDS[kind]} ${count.toLocaleString("en")}`, kind));
    button.setAttribute("aria-pressed", "true");
    button.addEventListener("click", () => {
      if (!hiddenKinds.delete(kind)) hiddenKinds.add(kind);
      button.setAttribute("aria-pressed", String(!hiddenKinds.has(kind)));
      refilter();
    });
  }
  const ids = recording.services.flatMap(({ id }) => id ?? []);
  service.append(new Option("All services", ""), ...ids.map((id) => new Option(recording.serviceName(id), String(id))));
  service.hidden = ids.length < 2;
  service.addEventListener("change", refilter);
  search.addEventListener("input", refilter);
}

function refilter() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const holds = (/** @type {Item} */ item, /** @type {string} */ word) => {
    item.text ??= JSON.stringify(item.told).toLowerCase();
    return item.text.includes(word);
  };
  const chosen = service.value;
  for (const item of recording.items) {
    const isChosen = !hiddenKinds.has(item.kind) && (!chosen || String(item.service) === chosen);
    item.isShown = isChosen && words.every((word) => holds(item, word));
  }
  timeline.refilter();
  list.show(timeline.from, timeline.to);
}

/** @param {Item} item */
function pick(item) {
  timeline.picked = item;
  timeline.draw();
  list.pick(item);
}
