import { SemcastError } from "./errors.js";
import { parse } from "./http.js";
import { Link, type LinkOptions } from "./link.js";

const EVENTS = ["loadedmetadata", "playing", "pause", "waiting", "seeking", "seeked", "ratechange", "ended", "emptied"];
const HAVE_FUTURE_DATA = 3;
const MAX_RATE = 16;

export interface FollowOptions {
  /** The gateway's name for the stream; not needed where it has only one. */
  source?: string;
  /** Seconds on the presentation's timeline, where `currentTime` is not that. */
  position?(): number;
  /** For a live stream, the time of the picture, such as `() => hls.playingDate`. Null while it is unknown. */
  date?(): Date | null | undefined;
  /** How often to report while nothing happens; 3 s by default. */
  everyMs?: number;
  onStatus?(connected: boolean): void;
  /** A refused report, once until the answer changes. After `unauthorized`, following has stopped. */
  onError?(error: SemcastError): void;
}

type Place = { position: number } | { date: string };

/** @internal */
export function follow(
  gateway: Pick<LinkOptions, "dial" | "checkToken">,
  video: HTMLMediaElement,
  options: FollowOptions,
): Promise<() => void> {
  const { source, everyMs = 3000 } = options;
  const listening = new AbortController();
  let place: Place | undefined;
  let refusal: string | undefined;
  let timer: ReturnType<typeof setInterval> | undefined;

  return new Promise((resolve, reject) => {
    const link = new Link({
      ...gateway,
      // Each report is answered, so a link that misses several is dead.
      quietMs: Math.max(3 * everyMs, 5000),
      onText(text) {
        const frame = parse(text);
        if (frame?.type === "ack") refusal = undefined;
        if (frame?.type !== "error" || refusal === frame.detail) return;
        refusal = frame.detail;
        options.onError?.(new SemcastError("refused", frame.detail ?? "the report was refused", frame.reason));
      },
      onStatus(connected) {
        if (connected) {
          timer ??= setInterval(report, everyMs);
          resolve(stop);
          report();
        }
        options.onStatus?.(connected);
      },
      onFatal(error) {
        stop();
        if (timer === undefined) reject(error);
        else options.onError?.(error);
      },
    });

    function send(isHeld: boolean): void {
      const present = placeOf(video, options);
      place = present ?? place;
      const paused = isHeld || !present || !isMoving(video);
      // A stall or a seek holds the source, but the room should not take it for a pause.
      const buffering = (paused && !isHeld && !video.paused && !video.ended) || undefined;
      const rate = Math.min(Math.max(video.playbackRate, 0), MAX_RATE);
      if (place) link.send(JSON.stringify({ source, ...place, paused, buffering, rate }));
    }

    function report(): void {
      send(false);
    }

    /** A programme that nobody watches should not play on, while a live one goes on regardless. */
    function leave(): void {
      if (!options.date) send(true);
    }

    function stop(): void {
      if (listening.signal.aborted) return;
      listening.abort();
      clearInterval(timer);
      leave();
      link.stop();
    }

    for (const name of EVENTS) video.addEventListener(name, report, { signal: listening.signal });
    globalThis.addEventListener?.("pagehide", leave, { signal: listening.signal });
    link.start();
  });
}

function placeOf(video: HTMLMediaElement, options: FollowOptions): Place | undefined {
  if (!video.readyState) return undefined;
  if (options.date) {
    const date = options.date()?.toJSON();
    return date ? { date } : undefined;
  }
  const position = options.position?.() ?? video.currentTime;
  return Number.isFinite(position) ? { position: Math.max(position, 0) } : undefined;
}

/** A picture that waits for data stands still, though `paused` is false. */
function isMoving(video: HTMLMediaElement): boolean {
  return !video.paused && !video.ended && !video.seeking && video.readyState >= HAVE_FUTURE_DATA;
}
