// Sends text back to the TV's app.

import { onSubmit } from "../lib/action.js";
import { hasStatus } from "../lib/api.js";
import { input } from "../lib/dom.js";
import { api } from "../lib/login.js";

/** @param {unknown} data @returns {Promise<number>} How many apps got it. */
export async function reply(data) {
  const { receivers } = await api("POST", "/v1/replies", { data }).catch((error) => {
    throw hasStatus(error, 429) ? new Error("Too many replies. Wait a moment.") : error;
  });
  return receivers;
}

onSubmit("reply", async () => {
  const text = input("reply-text");
  if (!(await reply(text.value))) throw new Error("No TV app is listening, so nobody got it.");
  text.value = "";
  return "Sent to the TV.";
});
