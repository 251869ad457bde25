// The phone page: pairs, and then listens as a device.

import { onSubmit, say } from "../lib/action.js";
import { watchApps } from "../lib/apps.js";
import { byId, input } from "../lib/dom.js";
import { api, begin } from "../lib/login.js";
import { recall, remember, takeFromLink } from "../lib/memory.js";
import { pair } from "../lib/pair.js";
import { listen } from "../lib/stream.js";
import { offer } from "./apps.js";
import * as delay from "./delay.js";
import * as stage from "./stage.js";
import "./reply.js";

/** @import { Me, TvEvent } from "../lib/types.js" */

const KEY = "semcast.device";
const REFRESH_MS = 5000;

/** @param {boolean} paired */
function show(paired) {
  byId("gate").hidden = paired;
  byId("paired").hidden = byId("account").hidden = !paired;
  if (!paired) input(input("code").value ? "name" : "code").focus();
}

function revoked() {
  remember(KEY, null);
  say(byId("pair-note"), "This device was removed from the gateway. Ask for a new code to pair it again.", true);
  show(false);
}

/** The owner can rename this device or change its delay, and no event says so. */
async function refresh() {
  /** @type {Me | null} */
  const me = await api("GET", "/v1/me").catch(() => null);
  if (!me?.device) return;
  byId("device-name").textContent = me.device.name;
  byId("reply").hidden = me.role !== "device";
  delay.show(me.device.delay_ms);
}

/** @param {string} token */
function start(token) {
  const signal = begin(token, revoked);
  stage.clear();
  delay.reset();
  const apps = watchApps(offer, signal);
  /** @param {TvEvent} event */
  function onEvent(event) {
    stage.add(event);
    delay.saw(event);
    apps.saw(event);
  }
  listen({ last: String(stage.KEPT) }, onEvent, signal, apps.refresh);
  const timer = setInterval(() => document.hidden || refresh(), REFRESH_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  refresh();
  show(true);
}

onSubmit("pair", async () => {
  const token = await pair(input("code").value, input("name").value);
  remember(KEY, token);
  input("code").value = "";
  start(token);
});

/** @returns {boolean} Whether the link had a code. */
function offerCode() {
  const code = takeFromLink("code");
  if (!code) return false;
  input("code").value = code;
  say(byId("pair-note"), "");
  show(false);
  return true;
}

addEventListener("hashchange", offerCode);
if (!offerCode()) {
  const token = recall(KEY);
  if (token) start(token);
  else show(false);
}
