// The devices, and what the owner can do to each.

import { attempt, onSubmit } from "../lib/action.js";
import { badge, button, byId, el, facts, input, keyedList } from "../lib/dom.js";
import { delayIn } from "../lib/finder.js";
import { api } from "../lib/login.js";
import { FILTERS, passes, seconds } from "../lib/words.js";
import { offerDevices } from "./delay.js";
import { formDialog } from "./dialog.js";
import { noticePairing } from "./pairing.js";
import { poll } from "./poll.js";
import { countWaiting } from "./tabs.js";

/** @import { Device } from "../lib/types.js" */

const openEdit = formDialog("edit");
export const openRevoke = formDialog("revoke");

/** @param {Device} device */
const pathOf = (device) => `/v1/devices/${encodeURIComponent(device.id)}`;

/** @param {string} method @param {string} path @param {unknown} [body] */
async function change(method, path, body) {
  const answer = await api(method, path, body);
  await devices.refresh();
  return answer;
}

/** @param {Device} device */
function edit(device) {
  input("edit-name").value = device.name;
  input("edit-delay").value = String(device.delay_ms / 1000);
  for (const key of FILTERS) input(`edit-${key}`).value = device.filter[key]?.join(", ") ?? "";
  openEdit(`Edit ${device.name}`, () => {
    /** @type {Device["filter"]} */
    const filter = {};
    for (const key of FILTERS) {
      const list = input(`edit-${key}`)
        .value.split(",")
        .flatMap((item) => item.trim() || []);
      if (list.length) filter[key] = list;
    }
    const name = input("edit-name").value.trim();
    return change("PATCH", pathOf(device), { name, delay_ms: delayIn(input("edit-delay")), filter });
  });
}

/** @param {Device} device */
function approve(device) {
  attempt(byId("devices-note"), async () => {
    await change("POST", `${pathOf(device)}/approve`);
    return `Approved ${device.name}.`;
  });
}

/** @param {Device} device */
function test(device) {
  attempt(byId("devices-note"), async () => {
    await api("POST", `${pathOf(device)}/test`, { subject: input("test-subject").value.trim() || undefined });
    return `Sent a test event to ${device.name}${device.connected ? "" : ", which is offline"}.`;
  });
}

/** @param {Device} device */
function librarySwitch(device) {
  const library = !device.library;
  const toggle = () =>
    attempt(byId("devices-note"), async () => {
      await change("PATCH", pathOf(device), { library });
      return `${device.name} may ${library ? "now" : "no longer"} use the library.`;
    });
  const node = button("May use the library", toggle, "switch");
  node.setAttribute("role", "switch");
  node.setAttribute("aria-checked", String(!library));
  const effect = "The gateway then looks up the films that it reports, and fires their chapters and cues.";
  return el("div", "", node, el("p", "muted hint", effect));
}

/** @param {Device} device */
function card(device) {
  const waiting = device.state === "waiting";
  const presence = device.connected ? badge("Connected", "good") : badge("Offline");
  /** @type {[string, string][]} */
  const about = [];
  if (!waiting) about.push(["delay", seconds(device.delay_ms)], ["gets", passes(device.filter)]);
  if (device.url) about.push(["address", device.url]);
  const revoke = () => openRevoke(`Revoke ${device.name}?`, () => change("DELETE", pathOf(device)));
  const actions = waiting
    ? [button("Approve", () => approve(device), "primary")]
    : [button("Send test", () => test(device)), button("Edit", () => edit(device)), button("Revoke", revoke, "danger")];
  return el(
    "li",
    "card stack",
    el(
      "div",
      "row",
      el("h3", "", device.name),
      waiting ? badge("Waiting for approval", "warn") : presence,
      device.role === "tv" && badge("TV app"),
    ),
    facts(about),
    device.role === "tv" && !waiting && librarySwitch(device),
    device.problem && el("p", "failed", device.problem),
    el("div", "row", ...actions),
  );
}

const drawList = keyedList(byId("device-list"), (/** @type {Device} */ device) => device.id, card);

export const devices = poll("/v1/devices", "devices-problem", (/** @type {Device[]} */ all) => {
  const waiting = all.filter((device) => device.state === "waiting");
  const paired = all.filter((device) => device.state === "paired");
  drawList([...waiting, ...paired]);
  byId("devices-none").hidden = all.length > 0;
  byId("test-options").hidden = paired.length === 0;
  countWaiting("devices", waiting.length);
  offerDevices(paired);
  noticePairing(paired);
});

onSubmit("add", async () => {
  const name = input("add-name").value.trim() || undefined;
  /** @type {Device} */
  const device = await change("POST", "/v1/devices", { url: input("add-url").value.trim(), name });
  input("add-url").value = input("add-name").value = "";
  return `Added ${device.name}.`;
});
