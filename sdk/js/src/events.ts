import type { AppState } from "./apps.js";
import type { Playback } from "./playback.js";

/** 20 digits, so two of them compare as strings. */
export type Sequence = string;

/** A CloudEvents 1.0 object. Attributes that this release does not know are kept, as `unknown`. */
export interface Envelope<Type extends string, Data> {
  specversion: "1.0";
  id: string;
  type: Type;
  /** `/sources/NAME`, with the name percent-encoded. */
  source: string;
  /** The `event` or `@type` of an sEM, such as `goal`. */
  subject?: string;
  /** RFC 3339. */
  time: string;
  /** Absent only on a gap. */
  sequence?: Sequence;
  /** The event was already due when the link opened. A lamp should not flash for it. */
  replayed?: boolean;
  carrier?: string;
  scheme?: string;
  schemevalue?: string;
  messageid?: string;
  service?: number;
  /** Decimal seconds on the carrier's timeline. */
  mediatime?: string;
  /** Decimal seconds. */
  duration?: string;
  programid?: string;
  dataschema?: string;
  destination?: "tv" | "devices";
  /** The application that a message is for. */
  app?: string;
  /** Of a trigger that is handed to a directly executed application. */
  contentid?: string;
  /** Why a message was not converted. */
  reason?: string;
  data: Data;
  [attribute: string]: unknown;
}

export interface Programme {
  service_id: number;
  event_id: number | null;
  title: string;
  description: string;
  start: string | null;
  /** Seconds. */
  duration: number | null;
  genres: string[];
}

export interface Content {
  /** Null when it is lost, or when nothing knows its watermark. */
  locator: string | null;
  /** Seconds into the content. */
  position?: number | null;
  /** `recognised`, `seek` or `resumed`; with no locator, `silence`, `unrecognised`, `ended` or `unresolved`. */
  cause?: string;
  watermark?: {
    content_id?: string;
    channel?: string;
    time?: number;
    uri?: string;
    vp1?: { payload: string; server: number; interval: number; query: boolean };
  };
}

/** A converted message. Its data is the broadcaster's, and nothing checks it against `Sem`. */
export type SemEvent<Sem = unknown> = Envelope<"tv.sem", Sem>;
/** A message that was not convertible, or whose conversion failed. */
export type PlainEvent = Envelope<"tv.message", { base64: string; text?: string; reason?: string; detail?: string }>;
export type ProgrammeEvent = Envelope<"tv.programme", Programme>;
export type BreakEvent = Envelope<"tv.break", { state: "start" | "end"; duration?: number | null }>;
export type AppEvent = Envelope<"tv.app", AppState>;
export type ContentEvent = Envelope<"tv.content", Content>;
/** A player's state or item changed. The subject is the state. */
export type PlaybackEvent = Envelope<"tv.playback", Playback>;
export type SourceEvent = Envelope<"tv.source", { state: "up" | "down"; reason: string; detail?: string }>;
/** Events in this range, both ends included, are no longer kept. It passes every filter. */
export type GapEvent = Envelope<"tv.gap", { from: Sequence; to: Sequence }>;

/** Test `type` to narrow it. Later releases add types, so let a `switch` ignore those that it does not name. */
export type TvEvent<Sem = unknown> =
  | SemEvent<Sem>
  | PlainEvent
  | ProgrammeEvent
  | BreakEvent
  | AppEvent
  | ContentEvent
  | PlaybackEvent
  | SourceEvent
  | GapEvent;

const KNOWN = new Set<unknown>([
  "tv.sem",
  "tv.message",
  "tv.programme",
  "tv.break",
  "tv.app",
  "tv.content",
  "tv.playback",
  "tv.source",
  "tv.gap",
] satisfies TvEvent["type"][]);

/** What a frame holds. An event of an unknown type still moves the cursor. */
export function readFrame(text: string): { event?: TvEvent; cursor?: Sequence } {
  let frame: Partial<Envelope<string, { to?: unknown } | null>> | null;
  try {
    frame = JSON.parse(text);
  } catch {
    return {};
  }
  const cursor = frame?.type === "tv.gap" ? frame.data?.to : frame?.sequence;
  if (typeof cursor !== "string" || !/^\d{20}$/.test(cursor)) return {};
  return KNOWN.has(frame?.type) ? { event: frame as TvEvent, cursor } : { cursor };
}
