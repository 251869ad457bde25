// Shows a pairing code until it is used or runs out.

import { onSubmit, say } from "../lib/action.js";
import { byId, select, typed } from "../lib/dom.js";
import { api } from "../lib/login.js";
import { drawQr } from "./qr.js";

/** @import { Device, PairingCode } from "../lib/types.js" */

const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

/** The code on show, with the devices that there were before it. @type {{ends: number, known: Set<string>} | null} */
let offer = null;
let ticker = 0;

/** @param {string} why */
function withdraw(why) {
  offer = null;
  clearInterval(ticker);
  byId("offer").hidden = true;
  say(byId("invite-note"), why);
}

function tick() {
  const left = Math.ceil(((offer?.ends ?? 0) - Date.now()) / 1000);
  if (left <= 0) return withdraw("The code has expired. Make a new one.");
  byId("offer-left").textContent = `Works once, for ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}`;
}

/** @param {Device[]} paired */
export function noticePairing(paired) {
  const arrival = paired.find((device) => offer && !device.url && !offer.known.has(device.id));
  if (arrival) withdraw(`Paired ${arrival.name}.`);
}

onSubmit("invite", async () => {
  /** @type {Device[]} */
  const before = await api("GET", "/v1/devices");
  /** @type {PairingCode} */
  const made = await api("POST", "/v1/pairing-codes", { role: select("invite-role").value });
  offer = { ends: Date.now() + made.expires_in * 1000, known: new Set(before.map((device) => device.id)) };
  drawQr(typed("offer-qr", HTMLCanvasElement), made.qr);
  const link = typed("offer-link", HTMLAnchorElement);
  link.href = made.url;
  link.textContent = `${link.host}${link.pathname}`;
  typed("offer-stage", HTMLAnchorElement).href = `${link.origin}/stage${link.hash}`;
  byId("offer-tv").hidden = made.role !== "tv";
  byId("offer-code").textContent = made.code;
  byId("offer-loopback").hidden = !LOOPBACK.test(link.hostname);
  byId("offer").hidden = false;
  clearInterval(ticker);
  ticker = setInterval(tick, 1000);
  tick();
});
