// Applies the delay finder's measurement to the chosen device or source.

import { byId, select } from "../lib/dom.js";
import { checkedDelay, createFinder } from "../lib/finder.js";
import { api } from "../lib/login.js";
import { seconds, sourceOf } from "../lib/words.js";

/** @import { Device, Source } from "../lib/types.js" */

const target = select("finder-target");

/** @param {string} id @param {[label: string, path: string][]} choices */
function offer(id, choices) {
  const group = byId(id);
  // Drawing an open menu again would close it.
  if (group.dataset.choices === JSON.stringify(choices)) return;
  group.dataset.choices = JSON.stringify(choices);
  const chosen = target.value;
  group.replaceChildren(...choices.map(([label, path]) => new Option(label, path)));
  group.hidden = choices.length === 0;
  target.value = [...target.options].some((option) => option.value === chosen) ? chosen : "";
}

/** @param {Device[]} all */
export const offerDevices = (all) =>
  offer(
    "finder-devices",
    all.map(({ id, name }) => [name, `/v1/devices/${encodeURIComponent(id)}`]),
  );

/** @param {Source[]} all */
export const offerSources = (all) =>
  offer(
    "finder-sources",
    all.map(({ name }) => [name, `/v1/sources/${encodeURIComponent(name)}`]),
  );

export const finder = createFinder(async (lag, event) => {
  const path = target.value;
  const name = target.selectedOptions[0]?.text;
  if (!path) throw new Error("First choose whose delay to set.");
  const isSource = path.startsWith("/v1/sources/");
  let delay_ms = lag;
  if (isSource) {
    if (sourceOf(event) !== name) throw new Error(`That event came from ${sourceOf(event)}, not from ${name}.`);
    /** @type {Source[]} */
    const sources = await api("GET", "/v1/sources");
    // The source's delay had already passed when the event got here.
    delay_ms = checkedDelay(lag + (sources.find((source) => source.name === name)?.delay_ms ?? 0));
    // A second tap would add the same lag again.
    finder.reset();
  }
  await api("PATCH", path, { delay_ms });
  return `${name} now waits ${seconds(delay_ms)}.`;
});
