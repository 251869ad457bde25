// This device's own delay, typed or found.

import { attempt, onSubmit, say } from "../lib/action.js";
import { byId, input } from "../lib/dom.js";
import { createFinder, delayIn } from "../lib/finder.js";
import { api } from "../lib/login.js";
import { seconds } from "../lib/words.js";

/** @import { Me, Now, TvEvent } from "../lib/types.js" */

const note = byId("finder-note");
/** While finding: the delay to go back to, and the last event that is too old to measure by. */
let finding = /** @type {{before: number, after: string} | null} */ (null);
let shown = -1;

/** @param {number} ms */
export function show(ms) {
  // An unchanged value must not wipe what is being typed.
  if (ms !== shown) input("delay-seconds").value = String(ms / 1000);
  shown = ms;
}

/** @param {typeof finding} state */
function setFinding(state) {
  finding = state;
  finder.reset();
  byId("finding").hidden = !state;
  byId("delay").hidden = byId("find").hidden = state !== null;
}

/** @param {number} delay_ms */
async function save(delay_ms) {
  await api("PATCH", "/v1/me", { delay_ms });
  show(delay_ms);
  return `Events now wait ${seconds(delay_ms)}.`;
}

/** @param {number} ms */
async function finish(ms) {
  const outcome = await save(ms);
  setFinding(null);
  byId("find").focus();
  return outcome;
}

const finder = createFinder(finish);

export const reset = () => setFinding(null);

/** @param {TvEvent} event */
export function saw(event) {
  if (finding && (event.sequence ?? "") > finding.after) finder.saw(event);
}

onSubmit("delay", () => {
  say(note, "");
  return save(delayIn(input("delay-seconds")));
});

byId("find").addEventListener("click", () =>
  attempt(note, async () => {
    say(byId("delay-note"), "");
    /** @type {Me} */
    const me = await api("GET", "/v1/me");
    const before = me.device?.delay_ms ?? 0;
    await save(0);
    // Dropping the delay lets out the events that it held. They arrive late, so the finder must skip them.
    /** @type {Now} */
    const now = await api("GET", "/v1/now");
    setFinding({ before, after: now.sequence });
    byId("find-cancel").focus();
  }),
);

byId("find-cancel").addEventListener("click", () => attempt(note, async () => finding && finish(finding.before)));

// Leaving halfway must not leave the device with no delay.
addEventListener("pagehide", () => {
  if (finding) api("PATCH", "/v1/me", { delay_ms: finding.before }, { keepalive: true }).catch(() => {});
  reset();
});
