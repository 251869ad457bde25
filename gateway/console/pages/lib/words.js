// Events and numbers, put for people.

/** @import { Filter, TvEvent } from "./types.js" */

export const FILTERS = /** @type {const} */ (["subject", "type", "source"]);
const LONGEST = 240;
const MOST_FIELDS = 12;
/** @type {Record<string, string[]>} */
const TOLD_ELSEWHERE = {
  "tv.programme": ["title", "genre_codes"],
  "tv.source": ["state"],
  "tv.app": ["name", "state"],
  "tv.content": ["locator", "position"],
  "tv.message": ["base64"],
};
const CLOCK = new Intl.DateTimeFormat([], { timeStyle: "medium", hourCycle: "h23" });

/** @param {string} text @param {number} [length] */
export const clip = (text, length = LONGEST) => (text.length > length ? `${text.slice(0, length)}…` : text);
/** @param {string} name */
export const spaced = (name) => name.replaceAll("_", " ");
/** @param {string | number} time */
export const clock = (time) => CLOCK.format(new Date(time));
/** @param {string} time */
export const date = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
/** @param {number} ms */
export const seconds = (ms) => `${ms / 1000} s`;
/** A place in a programme, as a player shows it. @param {number} at Seconds. */
export function position(at) {
  const [hours, minutes, rest] = [at / 3600, (at / 60) % 60, at % 60].map((part) => String(Math.floor(part)));
  return `${at < 3600 ? minutes : `${hours}:${minutes?.padStart(2, "0")}`}:${rest?.padStart(2, "0")}`;
}
/** @param {number} count @param {string} noun */
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
/** @param {unknown} value */
export const pretty = (value) => JSON.stringify(value, null, 2);
/** @param {{source: string}} event */
export const sourceOf = (event) => decodeURIComponent(event.source.replace("/sources/", ""));
/** @param {TvEvent} event @returns {string | undefined} */
export const failureOf = (event) => (event.type === "tv.message" ? (event.reason ?? event.data?.reason) : undefined);
/** @param {TvEvent} event */
export const isMessage = (event) => event.type === "tv.sem" || event.type === "tv.message";

/** What a filter lets through. @param {Filter} filter */
export function passes(filter) {
  const lists = FILTERS.flatMap((key) => (filter[key]?.length ? `${key} ${filter[key].join(", ")}` : []));
  return lists.join("; ") || "everything";
}

/** @param {TvEvent} event */
export function headline(event) {
  switch (event.type) {
    case "tv.sem":
      return clip(spaced(event.subject ?? "Event"), 80);
    case "tv.message":
      return failureOf(event) ? "Not converted" : "Message";
    case "tv.programme":
      return clip(event.data.title || "New programme");
    case "tv.source":
      return `Source ${event.data.state}`;
    case "tv.app":
      return `${clip(event.data.name || "Application", 80)} is ${event.data.state}`;
    case "tv.content":
      if (!event.data.locator) return event.data.watermark ? "Unknown watermark" : "Content lost";
      return `Playing ${clip(event.data.locator, 80)} at ${position(event.data.position ?? 0)}`;
    case "tv.gap":
      return "Some events are no longer kept";
    default:
      return clip(event.subject ?? event.type);
  }
}

/** @param {unknown} value @returns {value is Record<string, unknown>} */
const isRecord = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
/** @param {unknown} value */
const flat = (value) => (typeof value === "string" ? value : JSON.stringify(value));

/** @param {unknown} value */
function brief(value) {
  if (!isRecord(value)) return clip(flat(value));
  return clip(Array.from(Object.entries(value), ([key, inner]) => `${spaced(key)} ${flat(inner)}`).join(" · "));
}

/** What an event's data adds to its headline. @param {TvEvent} event @returns {[string, string][]} */
export function fields(event) {
  if (!isRecord(event.data)) return [["value", brief(event.data)]];
  const skipped = TOLD_ELSEWHERE[event.type] ?? [];
  return Object.entries(event.data)
    .filter(([key, value]) => !skipped.includes(key) && value !== null && value !== "")
    .filter(([key, value]) => !(["event", "@type"].includes(key) && value === event.subject))
    .slice(0, MOST_FIELDS)
    .map(([key, value]) => [clip(spaced(key), 40), brief(value)]);
}
