// The stage: signs in as a TV, and runs the programme's applications.

import { attempt, onSubmit, say } from "../lib/action.js";
import { hasStatus, request } from "../lib/api.js";
import { addressOf, nameOf, watchApps } from "../lib/apps.js";
import { byId, input } from "../lib/dom.js";
import { begin } from "../lib/login.js";
import { recall, remember, takeFromLink } from "../lib/memory.js";
import { pair } from "../lib/pair.js";
import { listen } from "../lib/stream.js";
import { isMessage, playbackSummary } from "../lib/words.js";
import { offer } from "./ask.js";
import * as frames from "./frames.js";

/** @import { App, Me, TvEvent } from "../lib/types.js" */

const KEY = "semcast.stage";
/** The console's, so that signing out there leaves no copy of the owner's token. */
const OWNER_KEY = "semcast.owner";

/** The owner's token also gets what is meant for phones. @param {{destination?: string | null}} one */
const isForTv = (one) => one.destination !== "devices";

/** @param {boolean} signedIn */
function show(signedIn) {
  byId("gate").hidden = signedIn;
  byId("idle").hidden = byId("account").hidden = !signedIn;
  if (!signedIn) input("code").focus();
}

/** @param {Map<string, App>} all */
function draw(all) {
  const entries = [...all].filter(([, app]) => isForTv(app));
  const apps = entries.map(([, app]) => app);
  document.body.classList.toggle("playing", frames.show(entries));
  offer(apps);
  const shut = apps.find((app) => app.state === "active" && !addressOf(app));
  say(byId("idle-note"), shut ? `“${nameOf(shut)}” has no address that the stage may open.` : "", true);
}

/** @param {string} token */
function start(token) {
  const signal = begin(token, () => {
    for (const key of [KEY, OWNER_KEY]) if (recall(key) === token) remember(key, null);
    say(byId("pair-note"), "The gateway no longer accepts this stage. Ask for a new code to pair it again.", true);
    show(false);
  });
  const apps = watchApps(draw, signal);
  /** @param {TvEvent} event */
  function onEvent(event) {
    apps.saw(event);
    if (event.type === "tv.playback") byId("playback").textContent = playbackSummary(event.data);
    if (isMessage(event) && event.app !== undefined && isForTv(event)) frames.hand(event);
  }
  listen({ type: "tv.app,tv.sem,tv.message,tv.playback" }, onEvent, signal, apps.refresh);
  show(true);
}

/** @param {string} token */
async function signIn(token) {
  /** @type {Me} */
  const { role } = await request(token, "GET", "/v1/me").catch((error) => {
    throw hasStatus(error, 401) ? new Error("The gateway does not accept that token.") : error;
  });
  if (role === "device") throw new Error("That is for a device. The stage needs a code from: semcast pair --role tv");
  remember(KEY, role === "tv" ? token : null);
  if (role === "owner") remember(OWNER_KEY, token);
  input("code").value = "";
  start(token);
}

const pairAsTyped = async () => signIn(await pair(input("code").value, input("name").value));

/** Typing with a remote is slow, so a link's code is used at once. @returns {boolean} Whether there was a link. */
function followLink() {
  const [token, code] = [takeFromLink("token"), takeFromLink("code")];
  if (!token && !code) return false;
  input("code").value = code ?? "";
  show(false);
  attempt(byId("pair-note"), () => (token ? signIn(token) : pairAsTyped()));
  return true;
}

onSubmit("pair", pairAsTyped);
addEventListener("hashchange", followLink);
if (!followLink()) {
  const token = recall(KEY) ?? recall(OWNER_KEY);
  if (token) start(token);
  else show(false);
}
