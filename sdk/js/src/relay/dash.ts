import { readId3 } from "./id3.js";
import { lasting } from "./message.js";
import { inbandSchemes, inlineEvents, type Mpd } from "./mpd.js";
import { byContent, Schedule } from "./schedule.js";
import { deliverTo, type RelayOptions, type Sink } from "./sink.js";

const MPD_VALIDITY = "urn:mpeg:dash:event:2012";
const ID3_SCHEMES = ["https://aomedia.org/emsg/ID3", "https://developer.apple.com/streaming/emsg-id3"];

/** The part of a dash.js `MediaPlayer` that the relay uses. */
export interface DashPlayer {
  getVideoElement(): HTMLMediaElement;
  getManifest?(): object | null;
  on(type: string, listener: unknown, scope?: object, options?: object): void;
  off(type: string, listener: unknown, scope?: object): void;
}

export interface DashOptions extends RelayOptions {
  /** By default, every scheme that the MPD names. */
  schemes?: string[];
}

interface InbandEvent {
  id: number;
  calculatedPresentationTime: number;
  duration: number;
  presentationTimeDelta: number;
  messageData?: unknown;
  eventStream: { schemeIdUri: string; value?: string | number };
}

/** Relays the MPD events and `emsg` boxes of a dash.js player. Gives a function that stops. */
export function relayDash(player: DashPlayer, sink: Sink, options: DashOptions = {}): () => void {
  const schedule = new Schedule(() => onceReady(() => player.getVideoElement()), deliverTo(sink, options));
  const isWanted = (scheme = "") => scheme !== MPD_VALIDITY && (options.schemes?.includes(scheme) ?? true);
  const schemes = new Set<string>();
  const listeners: [string, (event: never) => void][] = [];

  function on<Event>(type: string, listener: (event: Event) => void, mode?: string): void {
    listeners.push([type, listener]);
    player.on(type, listener, undefined, { mode });
  }

  function readBox({ event }: { event: InbandEvent }): void {
    const { id, eventStream, messageData, calculatedPresentationTime: time } = event;
    // An MPD's own event may have the same scheme, and only a box has a delta.
    if (!Number.isFinite(event.presentationTimeDelta) || !ArrayBuffer.isView(messageData)) return;
    const bytes = new Uint8Array(messageData.buffer, messageData.byteOffset, messageData.byteLength).slice();
    const scheme = eventStream.schemeIdUri;
    const labels = { scheme, schemevalue: eventStream.value?.toString() || undefined, messageid: String(id) };
    for (const privateData of ID3_SCHEMES.includes(scheme) ? readId3(bytes) : [bytes]) {
      schedule.add(byContent({ privateData, labels, carrier: "emsg", time, ...lasting(event.duration) }));
    }
  }

  function readMpd({ data }: { data?: Mpd | null }): void {
    if (!data) return;
    schedule.list(
      inlineEvents(data)
        .filter(({ labels }) => isWanted(labels.scheme))
        .map(byContent),
    );
    for (const scheme of inbandSchemes(data)) {
      if (schemes.has(scheme) || !isWanted(scheme)) continue;
      schemes.add(scheme);
      // The second finds boxes that were read before the relay began. It cannot be trusted with their timing, since
      // dash.js starts all that wait when it is reset.
      for (const mode of ["eventModeOnReceive", "eventModeOnStart"]) on(scheme, (event: never) => readBox(event), mode);
    }
  }

  on("manifestLoaded", readMpd);
  on("streamTeardownComplete", () => schedule.reset());
  readMpd({ data: onceReady(() => player.getManifest?.()) });
  return () => {
    for (const [type, listener] of listeners.splice(0)) onceReady(() => player.off(type, listener));
    schedule.stop();
  };
}

/** dash.js throws until it has been initialised. */
function onceReady<T>(get: () => T): T | undefined {
  try {
    return get();
  } catch {
    return undefined;
  }
}
