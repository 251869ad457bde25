import { readId3 } from "./id3.js";
import { fromAttribute, isEm, lasting, utf8 } from "./message.js";
import { byContent, byName, type Entry, Schedule } from "./schedule.js";
import { deliverTo, type RelayOptions, type Sink } from "./sink.js";

/** The part of an hls.js instance that the relay uses. */
export interface HlsPlayer {
  readonly media: HTMLMediaElement | null;
  readonly latestLevelDetails?: { dateRanges: object } | null;
  on(event: never, listener: never): void;
  off(event: never, listener: never): void;
}

interface Sample {
  data: Uint8Array;
  pts: number;
  duration: number;
  type: string;
}

interface DateRange {
  attr: Record<string, string>;
  startTime: number;
  duration: number | null;
}

/** Relays the ID3 tags and date ranges of an hls.js player. Gives a function that stops. */
export function relayHls(hls: HlsPlayer, sink: Sink, options: RelayOptions = {}): () => void {
  const schedule = new Schedule(() => hls.media, deliverTo(sink, options));

  const readSamples = (_: string, { samples }: { samples: Sample[] }) => {
    for (const { data, pts: time, duration, type } of samples) {
      const [carrier, scheme] = type === "org.id3" ? (["id3", "id3"] as const) : (["emsg", type] as const);
      for (const privateData of readId3(data)) {
        schedule.add(byContent({ privateData, labels: { scheme }, carrier, time, ...lasting(duration) }));
      }
    }
  };
  const readRanges = (_: string, { details }: { details?: { dateRanges: object } | null }) => {
    for (const range of Object.values(details?.dateRanges ?? {})) if (range) schedule.add(entryOf(range));
  };
  const listeners = Object.entries({
    hlsFragParsingMetadata: readSamples,
    hlsLevelUpdated: readRanges,
    hlsLevelPtsUpdated: readRanges,
    hlsManifestLoading: () => schedule.reset(),
    hlsDestroying: () => schedule.stop(),
  }) as [never, never][];

  for (const [event, listener] of listeners) hls.on(event, listener);
  readRanges("", { details: hls.latestLevelDetails });
  return () => {
    for (const [event, listener] of listeners) hls.off(event, listener);
    schedule.stop();
  };
}

function entryOf({ attr, startTime, duration }: DateRange): Entry {
  const em = fromAttribute(attr["X-SEM"] ?? "");
  return byName(JSON.stringify([attr.ID, attr["START-DATE"]]), {
    privateData: isEm(em) ? em : utf8(JSON.stringify(attr)),
    labels: { scheme: attr.CLASS ?? "daterange", messageid: attr.ID },
    carrier: "daterange",
    time: startTime,
    ...lasting(duration),
  });
}
