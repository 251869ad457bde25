// The configured sources, with their health and delay.

import { button, byId, el, facts, input, keyedList } from "../lib/dom.js";
import { delayIn } from "../lib/finder.js";
import { api } from "../lib/login.js";
import { seconds, spaced } from "../lib/words.js";
import { offerSources } from "./delay.js";
import { formDialog } from "./dialog.js";
import { healthBadge, healthDetail } from "./health.js";
import { poll } from "./poll.js";

/** @import { Source } from "../lib/types.js" */

const openDelay = formDialog("source");

/** @param {Source} source */
function edit(source) {
  input("source-delay").value = String(source.delay_ms / 1000);
  openDelay(`Delay of ${source.name}`, async () => {
    await api("PATCH", `/v1/sources/${encodeURIComponent(source.name)}`, { delay_ms: delayIn(input("source-delay")) });
    await sources.refresh();
  });
}

/** @param {Source} source */
function card(source) {
  const faults = Object.entries(source.faults).flatMap(([kind, count]) => (count ? `${spaced(kind)} ${count}` : []));
  return el(
    "li",
    "card stack",
    el("div", "row", el("h3", "", source.name), healthBadge(source)),
    el("code", "muted", source.input),
    healthDetail(source),
    facts([
      ["delay", seconds(source.delay_ms)],
      ["faults", faults.join(", ") || "none"],
    ]),
    el(
      "div",
      "row",
      button("Set delay", () => edit(source)),
    ),
  );
}

const drawList = keyedList(byId("source-list"), (/** @type {Source} */ source) => source.name, card);

export const sources = poll("/v1/sources", "sources-problem", (/** @type {Source[]} */ all) => {
  drawList(all);
  byId("sources-none").hidden = all.length > 0;
  offerSources(all);
});
