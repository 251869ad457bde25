// Keeps the applications that are not released, from the gateway's list and its `tv.app` events.

import { api } from "./login.js";
import { clip, sourceOf } from "./words.js";

/** @import { App, TvEvent } from "./types.js" */

const GATHER_MS = 20;
const RETRY_MS = 2000;

/** An id is unique only within its source. @param {{source: string, app?: string}} one An application or event. */
export const keyOf = (one) => `${sourceOf(one)} ${one.app}`;
/** @param {App} app */
export const nameOf = (app) => clip(app.name || `Application ${app.app}`, 80);

/**
 * The address to open: http(s) elsewhere, or a carousel's file on this gateway. Null for anything else.
 * @param {App} app
 */
export function addressOf({ url }) {
  if (typeof url !== "string") return null;
  const isPath = url.startsWith("/apps/");
  try {
    const { protocol, origin, pathname, href } = new URL(url, isPath ? location.origin : undefined);
    if (!/^https?:$/.test(protocol)) return null;
    return origin !== location.origin || pathname.startsWith("/apps/") ? href : null;
  } catch {
    return null;
  }
}

/** @param {(apps: Map<string, App>) => void} onChange @param {AbortSignal} signal */
export function watchApps(onChange, signal) {
  /** @type {Map<string, App>} */
  let apps = new Map();
  /** What was heard since the list was asked for, which its answer must not undo. @type {App[]} */
  let heard = [];
  let round = 0;
  let timer = 0;

  /** @param {App} app */
  function apply(app) {
    if (app.state === "released") apps.delete(keyOf(app));
    else apps.set(keyOf(app), app);
  }

  /** Call it whenever the link opens: a gateway that restarted has no applications, and no event says so. */
  function refresh(wait = GATHER_MS) {
    const mine = ++round;
    clearTimeout(timer);
    timer = setTimeout(async () => {
      heard = [];
      /** @type {App[] | null} */
      const listed = await api("GET", "/v1/apps").catch(() => null);
      if (mine !== round || signal.aborted) return;
      if (!listed) return refresh(RETRY_MS);
      apps = new Map();
      for (const app of [...listed, ...heard]) apply(app);
      onChange(apps);
    }, wait);
  }

  /** @param {TvEvent} event */
  function saw(event) {
    const isApp = event.type === "tv.app";
    if (event.type === "tv.gap" || (isApp && event.replayed)) refresh();
    // An application that started in the past may be long over, so only the list may open it.
    if (!isApp || (event.replayed && event.data.state !== "released")) return;
    /** @type {App} */
    const app = { ...event.data, source: event.source, destination: event.destination ?? null };
    heard = [...heard.filter((one) => keyOf(one) !== keyOf(app)), app].slice(-256);
    apply(app);
    onChange(apps);
  }

  onChange(apps);
  signal.addEventListener("abort", () => {
    clearTimeout(timer);
    onChange(new Map());
  });
  return { refresh, saw };
}
