import { fromBase64, lasting, type PlayerMessage, utf8 } from "./message.js";

/** dash.js turns any attribute that looks like a number into one. */
type Text = string | number;

interface Announcer {
  InbandEventStream?: { schemeIdUri?: string }[];
}

interface MpdEvent {
  id?: Text;
  presentationTime?: Text;
  duration?: Text;
  contentEncoding?: string;
  messageData?: Text;
  __cdata?: Text;
  __text?: Text;
  Signal?: { Binary?: { __text?: Text } };
}

interface EventStream {
  schemeIdUri?: string;
  value?: Text;
  timescale?: Text;
  presentationTimeOffset?: Text;
  Event?: MpdEvent[];
}

/** An MPD as dash.js has parsed it. */
export interface Mpd {
  Period?: {
    start?: number;
    duration?: number;
    EventStream?: EventStream[];
    AdaptationSet?: (Announcer & { Representation?: Announcer[] })[];
  }[];
}

/** Read here, since dash.js itself keeps only one of the events that share an id or have none. */
export function inlineEvents(mpd: Mpd): PlayerMessage[] {
  let end = 0;
  return (mpd.Period ?? []).flatMap((period) => {
    const start = period.start ?? end;
    end = start + (period.duration ?? Number.NaN);
    return (period.EventStream ?? []).flatMap((stream) => (stream.Event ?? []).map((one) => read(one, stream, start)));
  });
}

export function inbandSchemes(mpd: Mpd): string[] {
  return (mpd.Period ?? [])
    .flatMap((period) => period.AdaptationSet ?? [])
    .flatMap((set) => [set, ...(set.Representation ?? [])])
    .flatMap((announcer) => announcer.InbandEventStream ?? [])
    .flatMap((stream) => stream.schemeIdUri ?? []);
}

function read(event: MpdEvent, stream: EventStream, periodStart: number): PlayerMessage {
  const timescale = Number(stream.timescale) || 1;
  const cue = event.Signal?.Binary?.__text;
  const text = String(cue ?? event.messageData ?? event.__cdata ?? event.__text ?? "");
  return {
    privateData: cue !== undefined || event.contentEncoding === "base64" ? fromBase64(text) : utf8(text),
    labels: { scheme: stream.schemeIdUri, schemevalue: stream.value?.toString(), messageid: event.id?.toString() },
    carrier: "mpd",
    time: periodStart + (Number(event.presentationTime ?? 0) - Number(stream.presentationTimeOffset ?? 0)) / timescale,
    ...lasting(Number(event.duration) / timescale),
  };
}
