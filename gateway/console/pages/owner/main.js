// The owner's console: signs in, and then starts its parts.

import { attempt, onSubmit, say } from "../lib/action.js";
import { hasStatus, request } from "../lib/api.js";
import { byId, input } from "../lib/dom.js";
import { begin } from "../lib/login.js";
import { recall, remember, takeFromLink } from "../lib/memory.js";
import { listen } from "../lib/stream.js";
import { definitions } from "./definitions.js";
import { finder } from "./delay.js";
import { devices } from "./devices.js";
import { hybridcast } from "./hybridcast.js";
import * as live from "./live.js";
import { now, players } from "./now.js";
import { outlets } from "./outlets.js";
import { sources } from "./sources.js";
import { showTab } from "./tabs.js";
import "./pairing.js";
import "./try.js";

const KEY = "semcast.owner";

/** @param {boolean} signedIn */
function show(signedIn) {
  byId("gate").hidden = signedIn;
  for (const id of ["console", "tabs", "account"]) byId(id).hidden = !signedIn;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  if (!signedIn) input("token").focus();
}

/** @param {string} token */
async function signIn(token) {
  try {
    /** @type {import("../lib/types.js").Me} */
    const me = await request(token, "GET", "/v1/me");
    if (me.role !== "owner") throw new Error("That is a device's token. The console needs the owner's.");
  } catch (error) {
    show(false);
    if (!hasStatus(error, 401)) throw error;
    if (recall(KEY) === token) remember(KEY, null);
    throw new Error("The gateway does not accept that token.");
  }
  remember(KEY, token);
  input("token").value = "";
  const signal = begin(token, () => {
    remember(KEY, null);
    say(byId("sign-in-note"), "The owner's token has changed. Sign in again.", true);
    show(false);
  });
  live.clear();
  listen({ last: String(live.KEPT), raw: "true" }, onEvent, signal);
  for (const feed of [players, now, devices, hybridcast, sources, outlets, definitions]) feed.start(signal);
  show(true);
}

/** @param {import("../lib/types.js").TvEvent} event */
function onEvent(event) {
  live.add(event);
  finder.saw(event);
  if (!event.replayed && ["tv.programme", "tv.playback", "tv.source"].includes(event.type)) now.refresh();
}

/** @param {string | null} token */
function enter(token) {
  if (!token) return;
  // If the gateway is down, the form is ready for another try.
  input("token").value = token;
  attempt(byId("sign-in-note"), () => signIn(token));
}

onSubmit("sign-in", () => signIn(input("token").value.trim()));
byId("sign-out").addEventListener("click", () => {
  remember(KEY, null);
  location.reload();
});
addEventListener("hashchange", () => {
  enter(takeFromLink("token"));
  showTab();
});

const known = takeFromLink("token") ?? recall(KEY);
if (known) enter(known);
else show(false);
showTab();
