// Offers the link of each running application that is meant for companion devices.

import { addressOf, keyOf, nameOf } from "../lib/apps.js";
import { byId, el, keyedList } from "../lib/dom.js";

/** @import { App } from "../lib/types.js" */

const showLinks = keyedList(byId("app-links"), keyOf, (/** @type {App} */ app) => {
  const link = el("a", "", nameOf(app));
  Object.assign(link, { href: addressOf(app), target: "_blank", rel: "noopener noreferrer" });
  return el("li", "row spread", link, el("span", "muted", link.origin === location.origin ? "broadcast" : link.host));
});

/** @param {Map<string, App>} apps */
export function offer(apps) {
  const own = [...apps.values()].filter((app) => app.state === "active" && app.destination === "devices");
  const openable = own.filter(addressOf);
  showLinks(openable);
  byId("apps").hidden = !openable.length;
}
