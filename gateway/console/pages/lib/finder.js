// The delay finder: how long after an event arrives does the viewer see it on their screen?

import { attempt } from "./action.js";
import { byId, typed } from "./dom.js";
import { clock, failureOf, headline, isMessage } from "./words.js";

/** @import { TvEvent } from "./types.js" */

const MAX_DELAY_MS = 300_000;

/** @param {HTMLInputElement} field A number of seconds. */
export const delayIn = (field) => Math.round(field.valueAsNumber * 1000);

/** @param {number} ms */
export function checkedDelay(ms) {
  if (ms > MAX_DELAY_MS) throw new Error("A delay can be 5 minutes at most. Wait for the next event.");
  return ms;
}

/** @param {(lag: number, event: TvEvent) => Promise<string>} onTap */
export function createFinder(onTap) {
  const tap = typed("finder-tap", HTMLButtonElement);
  /** @type {{event: TvEvent, arrived: number} | null} */
  let last = null;

  /** @param {TvEvent | null} event */
  function hold(event) {
    // Unlike `performance.now`, this clock runs on while a phone sleeps.
    last = event && { event, arrived: Date.now() };
    tap.disabled = !event;
    byId("finder-event").textContent = event ? `${headline(event)}, ${clock(event.time)}` : "Waiting for an event…";
  }

  tap.addEventListener("click", () =>
    attempt(byId("finder-note"), async () => {
      if (!last) return;
      // Nobody taps to better than a tenth of a second.
      const lag = Math.max(0, Math.round((Date.now() - last.arrived) / 100) * 100);
      return onTap(checkedDelay(lag), last.event);
    }),
  );
  hold(null);

  return {
    reset: () => hold(null),
    /** @param {TvEvent} event */
    saw(event) {
      // A replay says nothing of timing, and nobody can spot a failure or a test event on screen.
      if (isMessage(event) && !failureOf(event) && !event.replayed && event.source !== "/sources/test") hold(event);
    },
  };
}
