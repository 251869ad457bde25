// The programme as a bar, with a mark for each message in it.

import { el } from "../lib/dom.js";
import { clock, failureOf, headline, isMessage, plural } from "../lib/words.js";

/** @import { Programme, TvEvent } from "../lib/types.js" */

/** The room that a label needs, near enough to keep neighbours apart. */
const LABEL_PX = 84;

/** @param {TvEvent} event */
const opens = (event) => event.type === "tv.programme" || (event.type === "tv.source" && event.data.state === "up");

/** @param {Programme} programme @param {TvEvent[]} events Its source's, newest first. @param {boolean} playing */
export function timeline(programme, events, playing) {
  const opening = events.findIndex(opens);
  const own = opening < 0 ? events : events.slice(0, opening + 1);
  const times = own.map((event) => Date.parse(event.time));
  const present = Math.max(playing || !own.length ? Date.now() : 0, ...times);
  const length = (programme.duration ?? 0) * 1000;
  const listed = Date.parse(programme.start ?? "");
  // A recording's guide tells when it first aired, so its bar starts where the gateway joined it.
  const start = listed <= present && present <= listed + 2 * length ? listed : Math.min(present, ...times);
  const end = Math.max(start + length, present, start + 1000);
  /** @param {number} time */
  const share = (time) => Math.max(0, (time - start) / (end - start));
  /** @param {HTMLElement} node @param {number} time */
  const place = (node, time) => {
    node.style.setProperty("--at", `${100 * share(time)}%`);
    return node;
  };

  const width = Math.min(innerWidth, 1100) - 80;
  let labelled = Infinity;
  const marks = own.filter(isMessage).map((event) => {
    const time = Date.parse(event.time);
    const mark = el("span", failureOf(event) ? "mark bad" : "mark");
    mark.title = `${clock(time)} ${headline(event)}`;
    if (labelled - share(time) * width >= LABEL_PX) {
      labelled = share(time) * width;
      mark.append(el("span", "", headline(event)));
    }
    return place(mark, time);
  });
  const bar = el("div", "bar", place(el("span", "played"), present), ...marks);
  bar.setAttribute("role", "img");
  bar.setAttribute("aria-label", `Timeline of the programme, with ${plural(marks.length, "event")}`);
  return el("div", "timeline", bar, el("div", "row spread", el("time", "", clock(start)), el("time", "", clock(end))));
}
