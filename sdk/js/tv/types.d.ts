/** The global that `semcast-tv.js` defines. */
declare var SemcastTV: SemcastTV.Api;

declare namespace SemcastTV {
  interface Api {
    connect(options: Options): Link;
    /** Exchanges a code from `semcast pair --role tv` for a token. */
    pair(url: string, code: string, name: string, done: (problem: Problem | null, token?: string) => void): void;
  }

  interface Options {
    url: string;
    token: string;
    onReply?(reply: Reply): void;
    /** The event that a message became, once it is stored. */
    onEvent?(event: { type: string; subject?: string; data: unknown }): void;
    onStatus?(connected: boolean): void;
    onError?(problem: Problem): void;
    /** Messages that may wait; 100 by default. The oldest is dropped. */
    maxQueue?: number;
    /** A message that has waited longer is dropped; 30 s by default. */
    maxAgeMs?: number;
    /** How long the link may be silent before it is tested; 15 s by default. */
    quietMs?: number;
  }

  interface Link {
    send(privateData: object | string, labels?: Labels): void;
    /** `selector` is the receiver's own, such as `{source: {event_message_tag: 80}}`. Gives a function that stops. */
    forwardHybridcast(selector: object, streamEvent?: HybridcastEvents): () => void;
    /** `video` is the `video/broadcast` object. Gives a function that stops. */
    forwardHbbtv(video: HbbtvVideo, targetUrl: string, eventName: string): () => void;
    /** Makes a source's events follow the picture. Gives a function that stops. */
    follow(video: HTMLMediaElement, options?: FollowOptions): () => void;
    close(): void;
  }

  interface FollowOptions {
    /** The gateway's name for the stream; not needed where it has only one. */
    source?: string;
    /** Seconds on the presentation's timeline, where `currentTime` is not that. */
    position?(): number;
    /** For a live stream, the time of the picture. Null while it is unknown. */
    date?(): Date | null | undefined;
    /** How often to report while nothing happens; 3 s by default. */
    everyMs?: number;
  }

  interface Follower {
    report(): void;
    stop(): void;
    /** Why the last report was refused. */
    refusal?: string;
  }

  interface Reply {
    device: string;
    name: string;
    data: unknown;
  }

  interface Problem {
    reason: string;
    detail: string;
    /** The link has stopped for good. */
    fatal?: boolean;
  }

  interface Labels {
    scheme?: string;
    schemevalue?: string;
    messageid?: string;
  }

  type HybridcastListener = (message: { message_id: number; private_data_byte?: string | null }) => void;
  interface HybridcastEvents {
    addGeneralEventMessageListener(selector: object, listener: HybridcastListener): void;
    removeGeneralEventMessageListener(selector: object, listener: HybridcastListener): void;
  }

  type HbbtvListener = (event: { name: string; data?: string; text?: string; status: string }) => void;
  interface HbbtvVideo {
    addStreamEventListener(targetUrl: string, eventName: string, listener: HbbtvListener): void;
    removeStreamEventListener(targetUrl: string, eventName: string, listener: HbbtvListener): void;
  }
}

interface Navigator {
  receiverDevice?: { streamEvent: SemcastTV.HybridcastEvents };
}
