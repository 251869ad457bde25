// Only type-checked: the real players must fit the relays' own descriptions of them.
import type { MediaPlayerClass } from "dashjs";
import type Hls from "hls.js";
import { type Client, relayDash, relayHls } from "../dist/index.js";

export function relay(hls: Hls, player: MediaPlayerClass, client: Client, video: HTMLVideoElement) {
  relayHls(hls, client);
  relayDash(player, client);
  return client.follow(video, { date: () => hls.playingDate });
}
