// Cues and times, put for an operator.

import { clip, spaced } from "../lib/words.js";

/** @param {unknown} value @returns {string} */
const plain = (value) => (typeof value === "string" ? value : JSON.stringify(value));

/** What kind of cue it is, and the fields that tell it from others of its kind. @param {{data?: unknown, label?: string | null}} cue */
export function parts({ data, label }) {
  if (typeof data !== "object" || !data) return { kind: clip(label ?? plain(data), 80), fields: [] };
  const all = Object.entries(data);
  const named = ["event", "@type"].map((key) => all.find(([name]) => name === key)).find(Boolean);
  const fields = all.filter((field) => field !== named);
  return {
    kind: named ? clip(spaced(plain(named[1])), 80) : "cue",
    fields: fields.map(([name, value]) => ({ name: spaced(name), text: plain(value) })),
  };
}

/** @param {{text: string}[]} fields */
export const inOneLine = (fields) => clip(fields.map((field) => field.text).join(" · "), 120);

/** @param {number} seconds */
export function position(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const two = (/** @type {number} */ number) => String(number).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}

/** Seconds, from `83.5`, `83,5`, `1:23.5` or `0:01:23`. @param {string} typed */
export function readPosition(typed) {
  const text = typed.normalize("NFKC").trim().replace(",", ".") || "0";
  if (!/^\d+(:[0-5]?\d){0,2}(\.\d+)?$/.test(text)) throw new Error("Write the time as 83.5, 1:23 or 0:01:23.");
  return text.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
}
