// Runs what the user asked for, and says how it went.

import { byId } from "./dom.js";

/** @param {HTMLElement} note @param {string} text @param {boolean} [failed] */
export function say(note, text, failed = false) {
  note.textContent = text;
  note.classList.toggle("failed", failed);
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {HTMLElement} note @param {() => Promise<unknown>} work A string that it returns is shown. */
export async function attempt(note, work) {
  say(note, "");
  try {
    const outcome = await work();
    if (typeof outcome === "string") say(note, outcome);
  } catch (error) {
    say(note, messageOf(error), true);
  }
}

/**
 * Handles the form `#id`, whose outcome goes to `#id-note`.
 * @param {string} id
 * @param {() => Promise<unknown>} work
 */
export function onSubmit(id, work) {
  const form = byId(id);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // A double tap must not spend a pairing code twice. Disabling the button would drop the keyboard's focus.
    if (form.hasAttribute("aria-busy")) return;
    form.setAttribute("aria-busy", "true");
    await attempt(byId(`${id}-note`), work);
    form.removeAttribute("aria-busy");
  });
}
