// Tabs are plain links, so the keyboard, the back button and bookmarks work unaided.

import { byId } from "../lib/dom.js";

export function showTab() {
  const links = [...byId("tabs").querySelectorAll("a")];
  const chosen = links.find((link) => link.hash === location.hash) ?? links[0];
  for (const link of links) {
    link.setAttribute("aria-current", link === chosen ? "page" : "false");
    byId(`tab-${link.hash.slice(1)}`).hidden = link !== chosen;
  }
}

const waiting = { devices: 0, companions: 0 };

/** Shows on the Devices tab how many wait for approval. @param {keyof typeof waiting} kind @param {number} count */
export function countWaiting(kind, count) {
  waiting[kind] = count;
  byId("waiting-count").textContent = String(waiting.devices + waiting.companions || "");
}
