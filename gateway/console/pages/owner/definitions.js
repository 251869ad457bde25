// The definition files that the gateway keeps.

import { badge, button, byId, el, facts, keyedList } from "../lib/dom.js";
import { date, pretty } from "../lib/words.js";
import { poll } from "./poll.js";
import { tryKept } from "./try.js";

/** @import { Definition } from "../lib/types.js" */

/** @param {Definition} file */
function card(file) {
  /** @type {[string, string][]} */
  const about = [
    ["expires", file.expires ? date(file.expires) : "no date"],
    ["kept", date(file.kept_at)],
    ["size", `${file.size} bytes`],
  ];
  if (file.program_id) about.unshift(["programme", file.program_id]);
  return el(
    "li",
    "card stack",
    el("div", "row", el("h3", "", file.name), !file.url && badge("Preloaded")),
    file.url && el("code", "muted", file.url),
    facts(about),
    file.subjects.length > 0 && el("div", "row", ...file.subjects.map((subject) => badge(subject))),
    file.schema != null && el("details", "", el("summary", "", "Schema"), el("pre", "", pretty(file.schema))),
    el(
      "div",
      "row",
      button("Try this file", () => tryKept(file)),
    ),
  );
}

const drawList = keyedList(
  byId("definition-list"),
  (/** @type {Definition} */ file) => `${file.name} ${file.url}`,
  card,
);

export const definitions = poll("/v1/definitions", "definitions-problem", (/** @type {Definition[]} */ all) => {
  drawList(all);
  byId("definitions-none").hidden = all.length > 0;
});
