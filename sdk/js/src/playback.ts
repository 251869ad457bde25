export type ItemKind = "film" | "episode" | "live" | "music" | "other";

/** What a player is doing, as a `tv.playback` event tells it. A field is null where it is unknown. */
export interface Playback {
  /** `stopped` comes with what was playing, and where it stopped. */
  state: "playing" | "paused" | "stopped";
  title: string | null;
  /** An episode's series. */
  series: string | null;
  kind: ItemKind | null;
  /** Seconds. */
  position: number | null;
  /** Seconds. */
  duration: number | null;
  /** 1 for the usual speed. A pause does not change it. */
  rate: number | null;
  /** By provider, such as `{imdb: "tt0078748"}`. */
  ids: Record<string, string> | null;
}

/** A report that leaves out the item's fields speaks of the same item as the last. */
export interface PlaybackReport {
  state: Playback["state"] | "buffering";
  /** Seconds. Without it, the playhead runs on. */
  position?: number;
  /** A stream or a recording to steer, from which the events then come. */
  source?: string;
  /** The item's path or URL, by which the gateway finds it in its library. */
  file?: string;
  title?: string;
  kind?: ItemKind;
  /** Seconds. */
  duration?: number;
  rate?: number;
  ids?: Record<string, string>;
}

export interface PlaybackAccepted {
  /** Why a part of the report has no effect, in words. */
  warnings: string[];
}
