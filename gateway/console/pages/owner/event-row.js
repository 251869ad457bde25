// One event: what it means, or why it failed, beside the message that caused it.

import { badge, el, facts } from "../lib/dom.js";
import { clip, clock, failureOf, fields, headline, pretty, sourceOf } from "../lib/words.js";

/** @import { TvEvent } from "../lib/types.js" */

const LONGEST_RAW = 600;

/** @param {string} base64 */
function rawMessage(base64) {
  const bytes = Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));
  const text = new TextDecoder().decode(bytes);
  const binary = /[^\P{Cc}\t\r\n]|\uFFFD/u.test(text);
  const hex = () => Array.from(bytes.slice(0, LONGEST_RAW), (byte) => byte.toString(16).padStart(2, "0")).join(" ");
  return el(
    "div",
    "raw",
    el("span", "label", `Raw message · ${bytes.length} bytes${binary ? " · hex" : ""}`),
    el("code", "", clip(binary ? hex() : text, LONGEST_RAW)),
  );
}

/** @param {TvEvent} event */
function wholeEvent(event) {
  const details = el("details", "", el("summary", "", "JSON"));
  details.addEventListener("toggle", () => details.append(el("pre", "", pretty(event))), { once: true });
  return details;
}

/** @param {TvEvent} event */
export function eventRow(event) {
  const failure = failureOf(event);
  const raw = event.type === "tv.message" ? event.data?.base64 : event.privatedata;
  const tone = failure ? "bad" : event.type === "tv.sem" ? "good" : "";
  const shown = fields(event).filter(([name]) => event.type !== "tv.message" || !["text", "reason"].includes(name));
  return el(
    "li",
    `event ${tone}`,
    el("div", "when", el("time", "", clock(event.time)), el("span", "", sourceOf(event))),
    el(
      "div",
      "meaning",
      el("div", "row", el("h3", "", headline(event)), badge(failure ?? event.type, tone)),
      facts(shown),
    ),
    typeof raw === "string" ? rawMessage(raw) : el("div"),
    wholeEvent(event),
  );
}
