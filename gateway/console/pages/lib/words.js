// Events and numbers, put for people.

/** @import { Filter, Playback, TvEvent } from "./types.js" */

export const FILTERS = /** @type {const} */ (["subject", "type", "source"]);
const LONGEST = 240;
const MOST_FIELDS = 12;
/** @type {Record<string, string[]>} */
const TOLD_ELSEWHERE = {
  "tv.programme": ["title", "genre_codes"],
  "tv.source": ["state"],
  "tv.break": ["state"],
  "tv.app": ["name", "state"],
  "tv.content": ["locator", "position"],
  "tv.message": ["base64"],
};
const PLAYBACK_STATES = { playing: "Playing", paused: "Paused", stopped: "Stopped" };
/** Reasons for which a source is down with nothing wrong. */
const NORMAL_REASONS = new Map([
  ["off", "Switched off"],
  ["sign_in", "Waiting for sign-in"],
]);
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
/** A broadcaster may use the same subjects with other data. @param {TvEvent} event @param {string} subject */
const isFilmMoment = (event, subject) =>
  event.type === "tv.sem" && event.carrier === "film" && event.subject === subject;
/** @param {TvEvent} event */
export const isChapter = (event) => isFilmMoment(event, "chapter") && Number.isInteger(event.data?.position);
/** @param {TvEvent} event */
export const isWind = (event) => isFilmMoment(event, "wind") && typeof event.data?.level === "string";
/** @param {string | null} reason */
export const normalReason = (reason) => NORMAL_REASONS.get(reason ?? "");

/** @param {Playback} playback */
export const playbackState = ({ state }) => PLAYBACK_STATES[state];
/** Empty where the player names nothing. @param {Playback} playback */
export const itemName = ({ series, title }) => clip([series, title].filter(Boolean).join(": "));

/** As in "12:03 of 1:57:00". Empty where the position is unknown. @param {Playback} playback */
export function progress({ position: at, duration }) {
  if (at === null) return "";
  return duration ? `${position(at)} of ${position(duration)}` : position(at);
}

/** The state and the item, for a page that has one line for them. @param {Playback} playback */
export function playbackSummary(playback) {
  const parts = [playbackState(playback), itemName(playback)];
  return parts.filter(Boolean).join(playback.state === "playing" ? " " : " · ");
}

/** What a filter lets through. @param {Filter} filter */
export function passes(filter) {
  const lists = FILTERS.flatMap((key) => (filter[key]?.length ? `${key} ${filter[key].join(", ")}` : []));
  return lists.join("; ") || "everything";
}

/** @param {TvEvent} event */
export function headline(event) {
  switch (event.type) {
    case "tv.sem":
      if (isChapter(event)) return `Chapter ${event.data.position}`;
      if (isWind(event)) return clip(`Wind ${event.data.level.toLowerCase().replace(/^med$/, "medium")}`, 80);
      return clip(spaced(event.subject ?? "Event"), 80);
    case "tv.message":
      return failureOf(event) ? "Not converted" : "Message";
    case "tv.programme":
      return clip(event.data.title || "New programme");
    case "tv.source":
      return normalReason(event.data.reason) ?? `Source ${event.data.state}`;
    case "tv.playback":
      return event.data.state === "playing" ? playbackSummary(event.data) : playbackState(event.data);
    case "tv.break":
      return event.data.state === "start" ? "Break starts" : "Break ends";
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

/** @param {Playback} playback @returns {[string, string][]} */
function playbackFields(playback) {
  const { state, kind, rate, ids } = playback;
  /** @type {[string, string][]} */
  const all = [
    ["title", state === "playing" ? "" : itemName(playback)],
    ["position", progress(playback)],
    ["kind", kind ?? ""],
    ["speed", rate === null || rate === 1 ? "" : `${rate}×`],
    ["ids", brief(ids ?? {})],
  ];
  return all.filter(([, value]) => value);
}

/** The keys of an event's data that its headline has. @param {TvEvent} event */
function toldElsewhere(event) {
  if (isChapter(event)) return /^chapter \d+$/i.test(event.data.name) ? ["position", "name"] : ["position"];
  if (isWind(event)) return ["level"];
  if (event.type === "tv.source" && normalReason(event.data.reason)) return ["state", "reason"];
  return TOLD_ELSEWHERE[event.type] ?? [];
}

/** What an event's data adds to its headline. @param {TvEvent} event @returns {[string, string][]} */
export function fields(event) {
  if (event.type === "tv.playback") return playbackFields(event.data);
  if (!isRecord(event.data)) return [["value", brief(event.data)]];
  const skipped = toldElsewhere(event);
  return Object.entries(event.data)
    .filter(([key, value]) => !skipped.includes(key) && value !== null && value !== "")
    .filter(([key, value]) => !(["event", "@type"].includes(key) && value === event.subject))
    .slice(0, MOST_FIELDS)
    .map(([key, value]) => [clip(spaced(key), 40), brief(value)]);
}
