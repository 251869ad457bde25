// The configured outlets, with their health.

import { badge, byId, el, facts, keyedList } from "../lib/dom.js";
import { passes, seconds } from "../lib/words.js";
import { poll } from "./poll.js";

/** @import { Outlet } from "../lib/types.js" */

/** @param {Outlet} outlet */
function stateBadge({ state }) {
  if (!state) return badge("Not tried yet");
  return state === "up" ? badge("Up", "good") : badge("Down", "bad");
}

/** @param {Outlet} outlet */
function card(outlet) {
  return el(
    "li",
    "card stack",
    el("div", "row", el("h3", "", outlet.name), stateBadge(outlet)),
    el("code", "muted", outlet.target),
    outlet.problem && el("p", "failed", outlet.problem),
    facts([
      ["kind", outlet.kind],
      ["delay", seconds(outlet.delay_ms)],
      ["gets", passes(outlet.filter)],
      ["sent", String(outlet.sent)],
      ["dropped", String(outlet.dropped)],
    ]),
  );
}

const drawList = keyedList(byId("outlet-list"), (/** @type {Outlet} */ outlet) => outlet.name, card);

export const outlets = poll("/v1/outlets", "outlets-problem", (/** @type {Outlet[]} */ all) => {
  drawList(all);
  byId("outlets-none").hidden = all.length > 0;
});
