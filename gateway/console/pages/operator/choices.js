// A card for each kind of cue that the programme has ready, with a list where there are several of that kind.

import { attempt } from "../lib/action.js";
import { byId, el, keyedList } from "../lib/dom.js";
import { inOneLine, parts } from "./words.js";

/** @import { Choice } from "./types.js" */
/** @typedef {{programme: string, kind: string, choices: Choice[]}} Group */
/** @typedef {(programme: string, choice: Choice) => Promise<string>} Send */

/** @param {Group} group @param {Send} send */
function card({ programme, kind, choices }, send) {
  const fields = choices.map((choice) => parts(choice).fields);
  const names = [...new Set(fields.flat().map((field) => field.name))];
  const lines = fields.map((own) => inOneLine(own) || "(nothing more)");
  const list = el("select", "", ...lines.map((line, index) => new Option(line, String(index))));
  list.setAttribute("aria-label", `${kind}: ${names.join(", ")}`);
  const detail =
    choices.length > 1 ? el("label", "", names.join(" · "), list) : names.length > 0 && el("p", "muted", lines[0]);
  const press = el("button", "primary", "Send");
  press.setAttribute("aria-label", `Send ${kind}`);
  const note = el("p", "note");
  note.setAttribute("role", "status");
  const form = el("form", "card stack", el("h2", "", kind), detail, press, note);
  // The second click of a double click is no second goal.
  press.addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const choice = choices[Number(list.value)];
    if (!choice || form.hasAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    await attempt(note, () => send(programme, choice));
    form.removeAttribute("aria-busy");
  });
  return form;
}

/** @param {Send} send @returns {(programme: string, choices: Choice[]) => void} */
export function choiceCards(send) {
  const show = keyedList(
    byId("choices"),
    (/** @type {Group} */ group) => group.kind,
    (group) => card(group, send),
  );
  return (programme, choices) => {
    /** @type {Map<string, Group>} */
    const groups = new Map();
    for (const choice of choices) {
      const { kind } = parts(choice);
      if (!groups.has(kind)) groups.set(kind, { programme, kind, choices: [] });
      groups.get(kind)?.choices.push(choice);
    }
    show([...groups.values()]);
    byId("no-choices").hidden = groups.size > 0;
  };
}
