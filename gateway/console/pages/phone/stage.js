// Shows the latest event large, and the few before it small.

import { byId, el, facts, fill } from "../lib/dom.js";
import { clock, failureOf, fields, headline, isMessage } from "../lib/words.js";
import * as question from "./question.js";
import * as status from "./status.js";

/** @import { TvEvent } from "../lib/types.js" */

export const KEPT = 20;
const LONG_HEADLINE = 14;

/** @type {TvEvent | null} */
let current = null;

/** @param {TvEvent} event */
export function add(event) {
  if (status.add(event)) return;
  // Failures and the health of sources are the owner's business.
  if (!isMessage(event) || failureOf(event)) return;

  const earlier = byId("earlier");
  if (current) earlier.prepend(el("li", "", el("span", "", headline(current)), el("time", "", clock(current.time))));
  earlier.children[KEPT]?.remove();
  byId("history").hidden = !current;
  current = event;

  const title = headline(event);
  const quiz = question.draw(event);
  const stage = byId("stage");
  // An old goal is neither flashed nor read out.
  stage.setAttribute("aria-live", event.replayed ? "off" : "polite");
  fill(
    stage,
    el(
      "div",
      quiz ? "scene quiz" : event.replayed ? "scene" : "scene fresh",
      el("span", "label", `${event.replayed ? "Earlier, " : ""}${clock(event.time)}`),
      ...(quiz ?? [el("h2", title.length > LONG_HEADLINE ? "long" : "", title), facts(fields(event))]),
    ),
  );
  // A browser refuses to vibrate before the first touch.
  if (!event.replayed && navigator.userActivation?.hasBeenActive) navigator.vibrate?.(120);
}

export function clear() {
  current = null;
  fill(byId("earlier"));
  byId("history").hidden = true;
  status.clear();
  const hint = el("p", "muted", "What happens on TV will show here.");
  fill(byId("stage"), el("div", "scene", el("h2", "long", "Waiting for an event"), hint));
}
