// Dialogs hold every edit, so that a poll cannot redraw a field while someone types in it.

import { onSubmit, say } from "../lib/action.js";
import { byId, typed } from "../lib/dom.js";

/**
 * The form `#id` in the dialog `#id-dialog`.
 * @param {string} id
 * @returns {(title: string, work: () => Promise<unknown>) => void} Opens it. It closes once `work` succeeds.
 */
export function formDialog(id) {
  const dialog = typed(`${id}-dialog`, HTMLDialogElement);
  /** @type {() => Promise<unknown>} */
  let submit;
  onSubmit(id, async () => {
    await submit();
    dialog.close();
  });
  byId(`${id}-cancel`).addEventListener("click", () => dialog.close());
  return (title, work) => {
    submit = work;
    byId(`${id}-title`).textContent = title;
    say(byId(`${id}-note`), "");
    dialog.showModal();
  };
}
