import { readId3, TIMESTAMP_OWNER } from "./id3.js";
import { fromAttribute, lasting, type PlayerMessage, utf8 } from "./message.js";
import { byContent, byName, type Entry, Schedule } from "./schedule.js";
import { deliverTo, type RelayOptions, type Sink } from "./sink.js";

const DATE_RANGE = "com.apple.quicktime.HLS";

export interface TrackOptions extends RelayOptions {
  /** By default, every metadata track that the element has or gets. */
  track?: TextTrack;
}

/** WebVTT has `text`, HbbTV has `data`, and Safari and hls.js have a `value` for each frame or attribute. */
interface Cue extends TextTrackCue {
  text?: string;
  data?: unknown;
  type?: string;
  value?: { key?: string; info?: string; data?: unknown };
}

/** Relays the cues of an element's metadata tracks. Gives a function that stops. */
export function relayTrack(video: HTMLMediaElement, sink: Sink, options: TrackOptions = {}): () => void {
  const read = new WeakMap<Cue, { times: string; entries: Entry[] }>();

  function entriesOf(cue: Cue): Entry[] {
    const times = `${cue.startTime} ${cue.endTime}`;
    if (read.get(cue)?.times !== times) read.set(cue, { times, entries: readCue(cue) });
    return read.get(cue)?.entries ?? [];
  }

  function refresh(): void {
    const tracks = options.track ? [options.track] : [...video.textTracks].filter(({ kind }) => kind === "metadata");
    // A disabled track loads no cues.
    for (const track of tracks) if (track.mode === "disabled") track.mode = "hidden";
    schedule.list(tracks.flatMap((track) => [...(track.cues ?? [])].flatMap(entriesOf)));
  }

  const schedule = new Schedule(() => video, deliverTo(sink, options), refresh);
  const reset = () => schedule.reset();
  video.addEventListener("emptied", reset);
  return () => {
    video.removeEventListener("emptied", reset);
    schedule.stop();
  };
}

function readCue(cue: Cue): Entry[] {
  const { key, info, data } = cue.value ?? {};
  if (key === "PRIV" && info === TIMESTAMP_OWNER) return [];
  const isRange = cue.type === DATE_RANGE;
  const message = (privateData: Uint8Array): PlayerMessage => ({
    privateData,
    labels: {
      scheme: isRange ? "daterange" : key ? "id3" : cue.track?.inBandMetadataTrackDispatchType || "track",
      schemevalue: key ?? (cue.track?.label || undefined),
      messageid: cue.id || undefined,
    },
    carrier: "track",
    time: cue.startTime,
    ...lasting(cue.endTime - cue.startTime),
  });
  const bytes =
    key === "X-SEM" && typeof data === "string" ? fromAttribute(data) : bytesOf(data ?? cue.data ?? cue.text);
  if (isRange && cue.id) return [byName(`${cue.id} ${key}`, message(bytes))];
  return (key ? [bytes] : readId3(bytes)).map((one) => byContent(message(one)));
}

function bytesOf(data: unknown): Uint8Array {
  if (data instanceof ArrayBuffer) return new Uint8Array(data);
  if (data instanceof Uint8Array) return data;
  return utf8(typeof data === "string" ? data : (JSON.stringify(data) ?? ""));
}
