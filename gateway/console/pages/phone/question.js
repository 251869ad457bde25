// A `question` as buttons whose choice goes to the TV, and its `answer` marked on them.

import { attempt } from "../lib/action.js";
import { button, el } from "../lib/dom.js";
import { clip } from "../lib/words.js";
import { reply } from "./reply.js";

/** @import { TvEvent } from "../lib/types.js" */

const MOST_CHOICES = 12;

/** @type {{event: TvEvent, choices: string[], picked: number | null} | null} */
let asked = null;

/** @param {TvEvent} event */
function ask(event) {
  const { position, text } = event.data;
  /** @type {string[]} */
  const choices = event.data.choices.slice(0, MOST_CHOICES).map((/** @type {unknown} */ one) => clip(`${one}`, 80));
  /** @type {NonNullable<typeof asked>} */
  const question = { event, choices, picked: null };
  asked = question;
  const note = el("p", "note");
  note.setAttribute("role", "status");
  const buttons = choices.map((label, choice) =>
    button(label, () => {
      question.picked = choice;
      for (const [index, one] of buttons.entries()) one.setAttribute("aria-pressed", String(index === choice));
      attempt(note, async () =>
        (await reply({ event: "choice", position, choice, text: label })) ? "Sent to the TV." : "Kept on this phone.",
      );
    }),
  );
  for (const one of buttons) one.setAttribute("aria-pressed", "false");
  return [el("h2", "", clip(text)), el("div", "choices", ...buttons), note];
}

/** @param {TvEvent} event */
function reveal({ source, data }) {
  if (asked?.event.source !== source || asked.event.data.position !== data.position) return null;
  const { choices, picked } = asked;
  if (!Number.isInteger(data.correct) || choices[data.correct] === undefined) return null;
  const marked = choices.map((label, index) =>
    el("p", index === data.correct ? "right" : "wrong", index === data.correct ? `✓ ${label}` : label),
  );
  const verdict = picked === data.correct ? "You were right." : `You chose ${choices[picked ?? 0]}.`;
  return [el("h2", "", clip(data.text)), el("div", "choices", ...marked), el("p", "", picked !== null && verdict)];
}

/** What to show of a question, or of the last one's answer. Null for any other event. @param {TvEvent} event */
export function draw(event) {
  if (event.type !== "tv.sem" || typeof event.data?.text !== "string") return null;
  if (event.subject === "answer") return reveal(event);
  const { choices } = event.data;
  const isPlain = Array.isArray(choices) && choices.every((one) => ["string", "number"].includes(typeof one));
  return event.subject === "question" && isPlain ? ask(event) : null;
}
