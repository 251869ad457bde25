import { browser } from "./browser-platform.js";
import { Client, type Credentials, type Offer, type Paired, pairOn } from "./client.js";

export type { App, AppState, Launch, OnSource, TriggerOptions } from "./apps.js";
export type { Client, Credentials, Labels, Me, Now, Offer, Paired, Role } from "./client.js";
export { type ErrorKind, SemcastError } from "./errors.js";
export type {
  AppEvent,
  BreakEvent,
  Content,
  ContentEvent,
  Envelope,
  GapEvent,
  PlainEvent,
  PlaybackEvent,
  Programme,
  ProgrammeEvent,
  SemEvent,
  Sequence,
  SourceEvent,
  TvEvent,
} from "./events.js";
export type { FollowOptions } from "./follow.js";
export type { ItemKind, Playback, PlaybackAccepted, PlaybackReport } from "./playback.js";
export { type DashOptions, type DashPlayer, relayDash } from "./relay/dash.js";
export { type HlsPlayer, relayHls } from "./relay/hls.js";
export type { PlayerMessage } from "./relay/message.js";
export type { RelayOptions, Sink } from "./relay/sink.js";
export { relayTrack, type TrackOptions } from "./relay/track.js";
export type { Filter, SubscribeOptions, Subscription } from "./subscription.js";

/** Checks the address and the token, and gives a client. */
export function connect(credentials: Credentials): Promise<Client> {
  return Client.connect(credentials, browser);
}

/** Exchanges a pairing code for a token. */
export function pair(offer: Offer): Promise<Paired> {
  return pairOn(browser, offer);
}
