// The operator's page: signs in, and then keeps the desk up to date.

import { attempt, onSubmit, say } from "../lib/action.js";
import { hasStatus, request } from "../lib/api.js";
import { byId, input } from "../lib/dom.js";
import { begin } from "../lib/login.js";
import { takeFromLink } from "../lib/memory.js";
import { refresh } from "./desk.js";

const KEY = "semcast.operator";
const EVERY_MS = 2000;

/** A programme's own pages share this address, so the token stays in this tab. @param {(tab: Storage) => unknown} use */
function inTab(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

/** @param {boolean} signedIn */
function show(signedIn) {
  byId("gate").hidden = signedIn;
  byId("desk").hidden = byId("account").hidden = !signedIn;
  if (!signedIn) input("token").focus();
}

/** @param {AbortSignal} signal */
async function keepUp(signal) {
  while (!signal.aborted) {
    if (!document.hidden) await refresh();
    await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
  }
}

/** @param {string} token */
async function signIn(token) {
  try {
    await request(token, "GET", "/v1/status");
  } catch (error) {
    show(false);
    if (hasStatus(error, 0)) throw new Error("The origin does not answer.");
    throw hasStatus(error, 401) ? new Error("The origin does not accept that token.") : error;
  }
  inTab((tab) => tab.setItem(KEY, token));
  input("token").value = "";
  const signal = begin(token, () => {
    inTab((tab) => tab.removeItem(KEY));
    say(byId("sign-in-note"), "The token has changed. Sign in again.", true);
    show(false);
  });
  await refresh();
  show(true);
  keepUp(signal);
}

/** @param {unknown} token */
function enter(token) {
  if (typeof token !== "string") return false;
  input("token").value = token;
  attempt(byId("sign-in-note"), () => signIn(token));
  return true;
}

onSubmit("sign-in", () => signIn(input("token").value.trim()));
byId("sign-out").addEventListener("click", () => {
  inTab((tab) => tab.removeItem(KEY));
  location.reload();
});
addEventListener("hashchange", () => enter(takeFromLink("token")));

if (!enter(takeFromLink("token") ?? inTab((tab) => tab.getItem(KEY)))) show(false);
