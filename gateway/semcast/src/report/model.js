// The page's data, as events and as tracks.

/**
 * @typedef {keyof typeof KINDS} Kind
 * @typedef {{type: string, subject?: string, reason?: string, carrier?: string, scheme?: string, duration?: string,
 *   data: any}} Told
 * @typedef {{number: number, at: number, until: number, service: number | null, kind: Kind, told: Told,
 *   isShown: boolean, text?: string}} Item
 * @typedef {{label: string, kind: Kind, items: Item[]}} Track
 * @typedef {{name: string, services: Record<string, string | null>, played: number | null, summary: string,
 *   notes: string[]}} About
 */

export const KINDS = {
  programme: "Programme",
  content: "Content",
  playback: "Playback",
  chapter: "Chapter",
  part: "Part",
  break: "Break",
  wind: "Wind",
  app: "Application",
  sem: "Converted",
  plain: "Plain",
  failed: "Failed",
};
/** Applications of one service that get a track each. The others share one. */
const MAX_APP_TRACKS = 12;
const TWO_DAYS = 172800;
/** @type {Kind[]} */
const LASTING = ["programme", "content", "playback", "chapter", "break", "wind", "app"];
const PARTS = ["intro", "recap", "credits", "preview"];

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} text
 * @param {Kind} [kind] gives it a dot of that colour
 */
export function make(tag, text, kind) {
  const element = document.createElement(tag);
  element.textContent = text;
  if (kind) {
    element.className = "dot";
    element.style.setProperty("--colour", `var(--${kind})`);
  }
  return element;
}

export class Recording {
  /** @param {About} about @param {[number | null, number | null, Told][]} rows */
  constructor(about, rows) {
    this.about = about;
    const times = rows.flatMap(([at]) => at ?? []);
    const first = times.reduce((one, other) => Math.min(one, other), Infinity);
    const last = times.reduce((one, other) => Math.max(one, other), about.played ?? -Infinity);
    this.hasClock = last > 0 || first < last;
    /** @type {Item[]} */
    this.items = rows.map(([at, service, told], number) => {
      const place = this.hasClock ? (at ?? (about.played === null ? first : 0)) : number + 1;
      return { number, at: place, until: place, service, kind: kindOf(told), told, isShown: true };
    });
    this.items.sort((one, other) => one.at - other.at);
    // A live stream's timeline began long before the part that was read.
    const isFar = about.played === null && first > Math.max(last - first, 60);
    this.start = this.hasClock ? (isFar ? Math.floor(first) : Math.min(first, 0)) : 1;
    this.zero = this.hasClock && this.start > TWO_DAYS ? this.start : 0;
    this.end = this.hasClock ? Math.max(last, this.start + 0.01) : rows.length + 1;
    if (this.hasClock && about.played === null) this.end += Math.max((this.end - this.start) / 25, 1);
    this.services = this.makeTracks();
  }

  /** @param {number | null} id */
  serviceName(id) {
    return id === null ? "" : `${id} ${this.about.services[id] ?? ""}`.trim();
  }

  /** @param {number} at @param {number} [digits] of a second */
  timeOf(at, digits = 3) {
    if (!this.hasClock) return `#${Math.round(at)}`;
    const seconds = Number(Math.abs(at - this.zero).toFixed(digits));
    const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
    const start = hours ? `${hours}:${String(minutes).padStart(2, "0")}` : minutes;
    return `${at < this.zero && seconds ? "−" : ""}${start}:${(seconds % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0")}`;
  }

  /** An event that tells a state, such as a programme or a break, lasts until the next event of its own. */
  makeTracks() {
    /** @type {Map<number | null, Map<string, Track>>} */
    const services = new Map();
    /** @type {Map<string, Item>} */
    const latest = new Map();
    for (const item of this.items) {
      const { kind, told } = item;
      const tracks = services.get(item.service) ?? new Map();
      services.set(item.service, tracks);
      const own = kind === "app" ? `app ${told.data.app}` : kind;
      const isCrowded = kind === "app" && !tracks.has(own) && tracks.size >= MAX_APP_TRACKS;
      const label = isCrowded ? "Other applications" : kind === "app" ? String(told.data.name) : KINDS[kind];
      const key = isCrowded ? kind : own;
      if (!tracks.has(key)) tracks.set(key, { label, kind, items: [] });
      tracks.get(key).items.push(item);
      if (!lasts(kind)) {
        item.until += this.hasClock ? Number(told.duration ?? 0) : 0;
        continue;
      }
      const before = latest.get(`${item.service} ${own}`);
      if (before && before.until > item.at) before.until = item.at;
      latest.set(`${item.service} ${own}`, item);
      const { state, locator, level } = told.data;
      const isOver = ["end", "released", "stopped"].includes(state) || locator === null || level === "OFF";
      if (!isOver) item.until = this.end;
    }
    const order = Object.keys(KINDS);
    const inOrder = (/** @type {Iterable<Track>} */ tracks) =>
      [...tracks].sort((one, other) => order.indexOf(one.kind) - order.indexOf(other.kind));
    const all = [...services].map(([id, tracks]) => ({ id, tracks: inOrder(tracks.values()) }));
    return all.sort((one, other) => (one.id ?? -1) - (other.id ?? -1));
  }
}

/** @param {Kind} kind */
export function lasts(kind) {
  return LASTING.includes(kind);
}

/** @param {Told} told @returns {Kind} */
function kindOf(told) {
  const kind = told.type.slice("tv.".length);
  // A broadcaster may use the same subjects with other data.
  if (kind === "sem" && told.carrier === "film") {
    if (told.subject === "chapter" && Number.isInteger(told.data.position)) return "chapter";
    if (told.subject === "wind" && typeof told.data.level === "string") return "wind";
    if (PARTS.includes(told.subject ?? "")) return "part";
  }
  if (kind in KINDS) return /** @type {Kind} */ (kind);
  return told.reason ? "failed" : "plain";
}

/** An event in one line. @param {Item} item */
export function wordsOf({ kind, told }) {
  const { data, subject } = told;
  if (kind === "programme") return data.title || "(no title)";
  if (kind === "content") return `${data.locator ?? "none"} (${data.cause})`;
  if (kind === "playback") return [data.state, data.series, data.title].filter(Boolean).join("  ");
  if (kind === "chapter") return `chapter ${data.position}  ${data.name ?? ""}`;
  if (kind === "part") return told.duration ? `${subject}, ${Number(told.duration)} s` : subject;
  if (kind === "wind") return `wind ${data.level}`;
  if (kind === "break") return data.duration ? `${data.state}, ${data.duration} s` : data.state;
  if (kind === "app") return `${data.name}: ${data.state} (${data.cause})`;
  if (kind === "failed") return `${told.reason}: ${data.detail ?? ""}`;
  if (kind === "plain") {
    const frames = data.frames?.map((/** @type {any} */ frame) => `${frame.id} ${frame.text ?? ""}`).join("  ");
    const decoded = data.attributes ?? data.cue;
    const bytes = decoded ? JSON.stringify(decoded) : (frames ?? data.text ?? data.base64 ?? String(data));
    return [told.carrier, data.name, bytes || told.scheme].filter(Boolean).join("  ");
  }
  if (!subject || typeof data !== "object") return JSON.stringify(data);
  const others = Object.entries(data).filter(([, value]) => value !== subject);
  return [subject, ...others.map(([key, value]) => `${key}=${JSON.stringify(value)}`)].join("  ");
}
