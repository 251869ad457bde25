// Asks the viewer about each application that does not start by itself. Nothing of it is loaded before a yes.

import { attempt, say } from "../lib/action.js";
import { addressOf, keyOf, nameOf } from "../lib/apps.js";
import { button, byId, keyedList } from "../lib/dom.js";
import { api } from "../lib/login.js";
import { sourceOf } from "../lib/words.js";
import * as frames from "./frames.js";

/** @import { App } from "../lib/types.js" */

/** @type {App[]} */
let offered = [];
/** Keys that the viewer turned down. They are forgotten with their application. @type {Set<string>} */
let declined = new Set();
/** @type {App | undefined} */
let asking;

const showDeclined = keyedList(byId("declined"), keyOf, (/** @type {App} */ app) =>
  button(nameOf(app), () => {
    declined.delete(keyOf(app));
    draw();
  }),
);

function draw() {
  const before = asking && keyOf(asking);
  const open = offered.filter((app) => !declined.has(keyOf(app)));
  // The question must not change under the viewer's finger.
  asking = open.find((app) => keyOf(app) === before) ?? open[0];
  showDeclined(offered.filter((app) => declined.has(keyOf(app))));
  byId("ask").hidden = !asking;
  if (!asking) return frames.focus();
  byId("ask-title").textContent = `Open “${nameOf(asking)}”?`;
  const { origin, host } = new URL(addressOf(asking) ?? "");
  byId("ask-from").textContent = origin === location.origin ? "It came with the broadcast." : `It comes from ${host}.`;
  if (keyOf(asking) === before) return;
  say(byId("ask-note"), "");
  // A press of OK that was meant for something else must not count as a yes.
  byId("ask-no").focus();
}

/** @param {App[]} apps */
export function offer(apps) {
  offered = apps.filter((app) => app.state === "ready" && !app.autostart && addressOf(app));
  declined = new Set(offered.map(keyOf).filter((key) => declined.has(key)));
  draw();
}

function decline() {
  if (asking) declined.add(keyOf(asking));
  draw();
}

byId("ask-no").addEventListener("click", decline);
byId("ask-yes").addEventListener("click", () => {
  if (!asking) return;
  const body = { app: asking.app, source: sourceOf(asking) };
  attempt(byId("ask-note"), () => api("POST", "/v1/apps", body));
});
byId("ask").addEventListener("keydown", ({ key }) => {
  if (key === "ArrowLeft") byId("ask-yes").focus();
  if (key === "ArrowRight") byId("ask-no").focus();
  if (["Escape", "GoBack", "BrowserBack"].includes(key)) decline();
});
