// A source's health, in words.

import { badge, el } from "../lib/dom.js";
import { normalReason, spaced } from "../lib/words.js";

/** @import { Health } from "../lib/types.js" */

const QUICK_CONNECT_CODE = /\b\d{6}\b/;

/** @param {Health} health */
export function healthBadge({ state, reason }) {
  if (!state) return badge("Starting");
  const normal = normalReason(reason);
  if (normal) return badge(normal, reason === "sign_in" ? "warn" : "");
  if (state === "down") return badge(`Down: ${spaced(reason ?? "unknown")}`, "bad");
  return reason && reason !== "connected" ? badge(`Up: ${spaced(reason)}`, "warn") : badge("Up", "good");
}

/** @param {Health} health */
export function healthDetail({ state, reason, detail }) {
  if (!detail) return null;
  if (reason !== "sign_in") return el("p", state === "down" && !normalReason(reason) ? "failed" : "muted", detail);
  const code = QUICK_CONNECT_CODE.exec(detail)?.[0];
  return el("p", "caution sign-in", code && el("code", "", code), el("span", "", detail));
}
