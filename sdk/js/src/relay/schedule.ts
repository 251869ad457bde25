import { binary, type PlayerMessage } from "./message.js";

const LOOK_MS = 100;
/** As in the gateway, a smaller jump neither skips nor repeats. Players make them to cross gaps. */
const SEEK_SECONDS = 2;
/** How far the picture may be past a message that the player finds late. */
const LATE_SECONDS = 5;
const MAX_WAITING = 100_000;
const MAX_REMEMBERED = 20_000;
const HAVE_CURRENT_DATA = 2;

export interface Entry {
  message: PlayerMessage;
  /** Its own name comes first; the others are those that a repeat of it may have had. */
  keys: [string, ...string[]];
}

/** Known by its labels, its bytes and its time, which may differ a little when a segment is read again. */
export function byContent(message: PlayerMessage): Entry {
  const content = JSON.stringify(message.labels) + digest(message.privateData);
  const key = (offset: number) => `${Math.round(message.time * 50) + offset} ${content}`;
  return { message, keys: [key(0), key(-1), key(1)] };
}

/** Known by a name, so that its time may be corrected while it waits. */
export function byName(name: string, message: PlayerMessage): Entry {
  return { message, keys: [name] };
}

/** Holds messages until the picture reaches them, and gives each once. */
export class Schedule {
  readonly #waiting = new Map<string, Entry>();
  readonly #given = new Set<string>();
  #listed: Entry[] = [];
  #last?: { position: number; at: number; rate: number };
  /** The picture has run without a seek from here. */
  #from = 0;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(
    private readonly media: () => HTMLMediaElement | null | undefined,
    private readonly deliver: (message: PlayerMessage) => void,
    /** Called before each look at the picture. */
    private readonly refresh?: () => void,
  ) {
    this.#after(0);
  }

  add(entry: Entry): void {
    if (!Number.isFinite(entry.message.time) || this.#wasGiven(entry)) return;
    this.#waiting.set(entry.keys[0], entry);
    trim(this.#waiting, MAX_WAITING);
  }

  /** Adds a whole list, and withdraws what only the list before it had. */
  list(entries: Entry[]): void {
    for (const { keys } of this.#listed) this.#waiting.delete(keys[0]);
    this.#listed = entries;
    for (const entry of entries) this.add(entry);
  }

  /** For another stream. */
  reset(): void {
    this.#waiting.clear();
    this.#given.clear();
    this.#listed = [];
    this.#last = undefined;
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.reset();
  }

  #after(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#look(), ms);
  }

  #look(): void {
    this.#after(LOOK_MS);
    this.refresh?.();
    const video = this.media();
    if (!video || video.seeking || video.readyState < HAVE_CURRENT_DATA) {
      if (this.#last) this.#last.at = performance.now();
      return;
    }
    const [position, rate] = [video.currentTime, video.paused ? 0 : video.playbackRate];
    if (!this.#advance(position, rate)) return;

    const oldest = video.seekable.length ? video.seekable.start(0) - LATE_SECONDS : -Infinity;
    const due: Entry[] = [];
    let next = Infinity;
    for (const [key, entry] of this.#waiting) {
      const { time, duration = 0 } = entry.message;
      if (time > position) next = Math.min(next, time);
      else if (time >= this.#from || time + duration > position) due.push(entry);
      else if (time + duration < oldest) this.#waiting.delete(key);
    }
    if (rate > 0) this.#after(Math.min(LOOK_MS, Math.ceil((1000 * (next - position)) / rate)));
    for (const entry of due.sort((a, b) => a.message.time - b.message.time)) {
      // The receiver of an earlier one may have stopped the relay.
      if (!this.#waiting.delete(entry.keys[0]) || this.#wasGiven(entry)) continue;
      this.#given.add(entry.keys[0]);
      trim(this.#given, MAX_REMEMBERED);
      this.deliver(entry.message);
    }
  }

  /** Whether the picture has played since the last look. */
  #advance(position: number, rate: number): boolean {
    const [last, at] = [this.#last, performance.now()];
    const played = ((last ? at - last.at : 2 * LOOK_MS) / 1000) * Math.max(rate, last?.rate ?? 0);
    const isSeek = !last || position > last.position + played + SEEK_SECONDS || position < last.position - SEEK_SECONDS;
    this.#from = isSeek ? position - played : Math.max(Math.min(this.#from, position), last.position - LATE_SECONDS);
    this.#last = { position, at, rate };
    return played > 0;
  }

  #wasGiven({ keys }: Entry): boolean {
    return keys.some((key) => this.#given.has(key));
  }
}

function trim(keys: Map<string, unknown> | Set<string>, size: number): void {
  if (keys.size > size) keys.delete(keys.keys().next().value as string);
}

/** Keeps keys short, whatever the size of the cover art. */
function digest(bytes: Uint8Array): string {
  if (bytes.length <= 32) return binary(bytes);
  return `${bytes.length}:${bytes.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 0x811c9dc5)}`;
}
