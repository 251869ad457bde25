// Hybridcast Connect: the addresses of companion apps, and the TV that the gateway follows.

import { attempt, onSubmit } from "../lib/action.js";
import { badge, button, byId, el, facts, input, keyedList } from "../lib/dom.js";
import { api } from "../lib/login.js";
import { openRevoke } from "./devices.js";
import { poll } from "./poll.js";
import { countWaiting } from "./tabs.js";

/**
 * @typedef {{address: string, name: string, approved_at: string | null, connections: number}} App
 * @typedef {{name: string, model: string | null, url: string}} Tv
 * @typedef {{name: string, resource: {service_id: number}}} Channel
 * @typedef {{tv: Tv, connected: boolean, problem: string | null, channel: Channel | null}} Followed
 * @typedef {{receiver: {name: string, apps: App[]} | null, companion: {found: Tv[], following: Followed | null} | null}} Roles
 */

/** @param {string} method @param {string} path @param {unknown} [body] */
async function change(method, path, body) {
  const answer = await api(method, `/v1/hybridcast/${path}`, body);
  await hybridcast.refresh();
  return answer;
}

/** @param {App} app */
function appCard({ address, name, approved_at, connections }) {
  const path = `apps/${encodeURIComponent(address)}`;
  /** @param {string} method @param {string} done */
  const act = (method, done) => () => attempt(byId("companions-note"), () => change(method, path).then(() => done));
  const presence = connections ? badge("Connected", "good") : badge("Offline");
  const actions = approved_at
    ? [button("Revoke", () => openRevoke(`Revoke ${address}?`, () => change("DELETE", path)), "danger")]
    : [button("Approve", act("PUT", `Approved ${address}.`), "primary"), button("Dismiss", act("DELETE", ""))];
  return el(
    "li",
    "card stack",
    el("div", "row", el("h3", "", address), approved_at ? presence : badge("Waiting for approval", "warn")),
    name !== address && facts([[approved_at ? "name" : "calls itself", name]]),
    el("div", "row", ...actions),
  );
}

/** @param {string} tv */
async function follow(tv) {
  /** @type {Followed} */
  const followed = await change("PUT", "tv", { tv });
  return `Following ${followed.tv.name}.`;
}

/** @param {Followed | {tv: Tv}} one */
function tvCard(one) {
  const { tv } = one;
  const followed = "connected" in one && one;
  const channel = followed ? followed.channel : null;
  /** @type {[string, string][]} */
  const about = [];
  if (channel) about.push(["channel", channel.name || `service ${channel.resource.service_id}`]);
  if (tv.model) about.push(["model", tv.model]);
  if (tv.url) about.push(["address", new URL(tv.url).host]);
  const action = followed
    ? button("Forget", () => attempt(byId("tvs-note"), () => change("DELETE", "tv")), "danger")
    : button("Follow", () => attempt(byId("tvs-note"), () => follow(tv.url)), "primary");
  const presence = followed && (followed.connected ? badge("Connected", "good") : badge("Not connected", "bad"));
  return el(
    "li",
    "card stack",
    el("div", "row", el("h3", "", tv.name), presence),
    facts(about),
    followed && followed.problem !== null && el("p", "failed", followed.problem),
    el("div", "row", action),
  );
}

const drawApps = keyedList(byId("companion-list"), (/** @type {App} */ app) => app.address, appCard);
const drawTvs = keyedList(byId("tv-list"), (/** @type {Followed | {tv: Tv}} */ one) => one.tv.url, tvCard);

export const hybridcast = poll(
  "/v1/hybridcast",
  "hybridcast-problem",
  (/** @type {Roles} */ { receiver, companion }) => {
    const apps = receiver?.apps ?? [];
    const waiting = apps.filter((app) => !app.approved_at);
    byId("companions").hidden = !receiver;
    byId("companions-none").hidden = apps.length > 0;
    byId("receiver-name").textContent = receiver?.name ?? "";
    drawApps([...waiting, ...apps.filter((app) => app.approved_at)]);
    countWaiting("companions", waiting.length);

    const following = companion?.following;
    const others = (companion?.found ?? []).filter((tv) => tv.url !== following?.tv.url);
    byId("tvs").hidden = !companion;
    drawTvs([...(following ? [following] : []), ...others.map((tv) => ({ tv }))]);
  },
);

byId("tvs-search").addEventListener("click", () =>
  attempt(byId("tvs-note"), async () => {
    const found = await change("POST", "search");
    return found.length ? `Found ${found.length}.` : "No TV answers.";
  }),
);

onSubmit("tvs", async () => {
  const outcome = await follow(input("tvs-url").value);
  input("tvs-url").value = "";
  return outcome;
});
