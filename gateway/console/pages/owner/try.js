// Runs a definition on a message. The gateway does it in its sandbox, and publishes nothing.

import { messageOf, onSubmit } from "../lib/action.js";
import { ApiError } from "../lib/api.js";
import { badge, byId, el, fill, typed } from "../lib/dom.js";
import { api } from "../lib/login.js";
import { pretty } from "../lib/words.js";

/** @import { Definition } from "../lib/types.js" */

const message = typed("try-message", HTMLTextAreaElement);
/** The kept file to run, in place of the typed script. @type {Definition | null} */
let kept = null;

/** @param {Definition | null} file */
export function tryKept(file) {
  kept = file;
  byId("try-typed").hidden = file !== null;
  byId("try-kept").hidden = file === null;
  byId("try-kept-name").textContent = file?.name ?? "";
  fill(byId("try-result"));
  message.focus();
}

function typedMessage() {
  try {
    return JSON.parse(message.value);
  } catch (error) {
    throw new Error(`The message is not JSON: ${messageOf(error)}`);
  }
}

byId("try-own").addEventListener("click", () => tryKept(null));

onSubmit("try", async () => {
  const result = byId("try-result");
  fill(result);
  const definition = typed("try-script", HTMLTextAreaElement).value;
  const which = kept ? { name: kept.name, url: kept.url ?? undefined } : { definition };
  try {
    const { data, subject } = await api("POST", "/v1/try", { message: typedMessage(), ...which });
    fill(result, badge(subject ? `subject: ${subject}` : "no subject", "good"), el("pre", "", pretty(data)));
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 422)) throw error;
    fill(result, badge(error.reason, "bad"), el("pre", "", error.message));
  }
});
