// Draws the tracks, and moves and scales the part of the recording that they show.

import { byId, lasts, make, wordsOf } from "./model.js";

/** @import { Item, Recording, Track } from "./model.js" */

const TRACK_HEIGHT = 24;
/** Pixels at each end of a track, so that a mark at the very edge is whole. */
const MARGIN = 6;
const STEPS = [
  0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600,
];

export class Timeline {
  /** @param {Recording} recording @param {() => void} onMove @param {(item: Item) => void} onPick */
  constructor(recording, onMove, onPick) {
    this.recording = recording;
    this.onMove = onMove;
    this.onPick = onPick;
    this.from = recording.start;
    this.to = recording.end;
    /** @type {Item | undefined} */
    this.picked = undefined;
    /** @type {Map<HTMLCanvasElement, Track | undefined>} */
    this.canvases = new Map();
    /** Only these are drawn, since a multiplex can have hundreds of tracks. @type {Set<Element>} */
    this.inSight = new Set();
    this.isDrawDue = false;
    this.watcher = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) this.inSight[isIntersecting ? "add" : "delete"](target);
      this.draw();
    });
    this.addTrack(byId("tracks"), undefined).classList.add("axis");
    this.groups = recording.services.map(({ id, tracks }) => {
      const group = byId("tracks").appendChild(make("div", ""));
      if (id !== null) group.append(make("h2", `Service ${recording.serviceName(id)}`));
      return { group, rows: tracks.map((track) => ({ track, row: this.addTrack(group, track) })) };
    });
    new ResizeObserver(() => this.draw()).observe(byId("tracks"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  /** Hides the tracks on which the filter has left nothing. */
  refilter() {
    for (const { group, rows } of this.groups) {
      const empty = rows.filter(({ track }) => !track.items.some((item) => item.isShown));
      for (const one of rows) one.row.style.display = "";
      for (const one of empty) one.row.style.display = "none";
      group.hidden = empty.length === rows.length;
    }
    this.draw();
  }

  /** @param {number} factor @param {number} [about] the time that stays in place */
  zoom(factor, about) {
    const isInView = this.picked && this.picked.at >= this.from && this.picked.at <= this.to;
    const fixed = about ?? (isInView ? this.picked?.at : undefined) ?? (this.from + this.to) / 2;
    const span = Math.max((this.to - this.from) * factor, this.recording.hasClock ? 0.02 : 4);
    this.show(fixed - ((fixed - this.from) / (this.to - this.from)) * span, span);
  }

  /** @param {number} share of the view's width */
  pan(share) {
    this.show(this.from + share * (this.to - this.from), this.to - this.from);
  }

  /** @param {number} from @param {number} span */
  show(from, span) {
    const { start, end } = this.recording;
    this.from = Math.max(start, Math.min(from, end - span));
    this.to = Math.min(end, this.from + span);
    this.draw();
    this.onMove();
  }

  draw() {
    if (this.isDrawDue) return;
    this.isDrawDue = true;
    requestAnimationFrame(() => {
      this.isDrawDue = false;
      const style = getComputedStyle(document.body);
      const colour = (/** @type {string} */ name) => style.getPropertyValue(`--${name}`);
      for (const [canvas, track] of this.canvases) {
        const pen = this.inSight.has(canvas) && canvas.getContext("2d");
        if (!pen) continue;
        const width = canvas.clientWidth;
        [canvas.width, canvas.height] = [width * devicePixelRatio, TRACK_HEIGHT * devicePixelRatio];
        pen.scale(devicePixelRatio, devicePixelRatio);
        pen.font = "12px system-ui, sans-serif";
        this.drawGrid(pen, width, colour("line"), track ? undefined : colour("muted"));
        if (track) this.drawTrack(pen, width, track, colour(track.kind), colour("text"));
      }
    });
  }

  /** @param {CanvasRenderingContext2D} pen @param {number} width @param {string} line @param {string} [ink] */
  drawGrid(pen, width, line, ink) {
    const least = ((this.to - this.from) * 85) / width;
    const round = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
    const steps = this.recording.hasClock ? STEPS : [1, 2, 5, 10].map((times) => times * round);
    const step = steps.find((one) => one >= least) ?? Math.ceil(least / 3600) * 3600;
    const { zero } = this.recording;
    const first = Math.ceil((this.from - zero) / step);
    for (let count = 0; count < width / 85 + 1; count++) {
      const at = zero + (first + count) * step;
      const x = Math.round(this.xOf(at, width));
      pen.fillStyle = line;
      pen.fillRect(x, ink ? 8 : 0, 1, TRACK_HEIGHT);
      const label = this.recording.timeOf(at, Math.max(0, -Math.floor(Math.log10(step))));
      pen.fillStyle = ink ?? line;
      if (ink && x + 4 + pen.measureText(label).width < width) pen.fillText(label, x + 4, 18);
    }
  }

  /** @param {CanvasRenderingContext2D} pen @param {number} width @param {Track} track @param {string} colour @param {string} ink */
  drawTrack(pen, width, track, colour, ink) {
    // Each pixel is painted once, however many events share it.
    let [markedAt, filledTo] = [-Infinity, -Infinity];
    const items = track.items.filter((item) => item.isShown && item.until >= this.from && item.at <= this.to);
    items.forEach((item, place) => {
      const x = Math.round(Math.max(this.xOf(item.at, width), -2));
      const end = Math.round(Math.min(this.xOf(item.until, width), width));
      pen.fillStyle = colour;
      if (end > Math.max(x, filledTo)) {
        const isFaint = !lasts(item.kind) || ["ready", "suspended", "paused"].includes(item.told.data.state);
        pen.globalAlpha = isFaint ? 0.14 : 0.34;
        pen.fillRect(Math.max(x, filledTo), 2, end - Math.max(x, filledTo), TRACK_HEIGHT - 4);
        pen.globalAlpha = 1;
        filledTo = end;
      }
      if (x > markedAt) pen.fillRect(x - 1, 2, 2, TRACK_HEIGHT - 4);
      markedAt = x;
      const next = Math.min(this.xOf(items[place + 1]?.at ?? Infinity, width), width);
      const room = (lasts(item.kind) ? Math.min(end, next) : next) - Math.max(x, 0) - 10;
      const label = room < 24 ? "" : labelOf(item);
      if (label && (lasts(item.kind) || pen.measureText(label).width <= room)) {
        pen.save();
        pen.beginPath();
        pen.rect(Math.max(x, 0), 0, room + 6, TRACK_HEIGHT);
        pen.clip();
        pen.fillStyle = ink;
        pen.fillText(label, Math.max(x, 0) + 5, 16);
        pen.restore();
      }
    });
    if (this.picked && items.includes(this.picked)) {
      pen.fillStyle = ink;
      pen.fillRect(Math.round(this.xOf(this.picked.at, width)) - 2, 0, 4, TRACK_HEIGHT);
    }
  }

  /** @param {number} at @param {number} width */
  xOf(at, width) {
    return MARGIN + ((at - this.from) / (this.to - this.from)) * (width - 2 * MARGIN);
  }

  /** @param {HTMLElement} parent @param {Track | undefined} track */
  addTrack(parent, track) {
    const [row, label, canvas] = [make("div", ""), make("span", track?.label ?? "", track?.kind), make("canvas", "")];
    row.className = "track";
    label.title = track?.label ?? "";
    row.append(label, canvas);
    this.canvases.set(canvas, track);
    this.watcher.observe(canvas);
    this.listen(canvas, track);
    return parent.appendChild(row);
  }

  /** @param {HTMLCanvasElement} canvas @param {Track | undefined} track */
  listen(canvas, track) {
    const shareOf = (/** @type {number} */ pixels) => pixels / (canvas.clientWidth - 2 * MARGIN);
    const timeAt = (/** @type {MouseEvent} */ event) =>
      this.from + shareOf(event.offsetX - MARGIN) * (this.to - this.from);
    const itemAt = (/** @type {MouseEvent} */ event) => {
      const [at, reach] = [timeAt(event), shareOf(8) * (this.to - this.from)];
      const near = (track?.items ?? []).filter(
        (item) => item.isShown && item.at - reach <= at && at <= item.until + reach,
      );
      return near.sort((one, other) => Math.abs(one.at - at) - Math.abs(other.at - at))[0];
    };
    /** @type {{x: number, hasMoved: boolean} | undefined} */
    let grip;
    canvas.addEventListener("pointerdown", (event) => {
      grip = { x: event.clientX, hasMoved: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!grip || !event.buttons) {
        const item = itemAt(event);
        canvas.title = item ? `${this.recording.timeOf(item.at)}  ${wordsOf(item).slice(0, 200)}` : "";
      } else if (grip.hasMoved || Math.abs(grip.x - event.clientX) > 3) {
        this.pan(shareOf(grip.x - event.clientX));
        grip = { x: event.clientX, hasMoved: true };
      }
    });
    canvas.addEventListener("click", (event) => {
      const item = grip?.hasMoved ? undefined : itemAt(event);
      if (item) this.onPick(item);
    });
    canvas.addEventListener("dblclick", (event) => this.zoom(1 / 4, timeAt(event)));
    canvas.addEventListener("wheel", (event) => {
      // The wheel alone scrolls the tracks. A pinch on a touchpad comes with Ctrl.
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(2 ** Math.max(-1, Math.min(event.deltaY / 100, 1)), timeAt(event));
    });
  }
}

/** What is written beside an event's mark. @param {Item} item @returns {string} */
function labelOf({ kind, told }) {
  if (kind === "programme") return told.data.title;
  if (kind === "content") return told.data.locator ?? "";
  if (kind === "playback") return told.data.title ?? told.data.state;
  if (kind === "chapter") return told.data.name || String(told.data.position);
  if (kind === "wind") return told.data.level;
  if (kind === "break") return "";
  if (kind === "app") return told.data.state;
  return told.subject ?? told.reason ?? told.carrier ?? "";
}
