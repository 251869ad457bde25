// Shows the chosen programme, and carries out what the operator presses.

import { attempt, messageOf, onSubmit, say } from "../lib/action.js";
import { hasStatus } from "../lib/api.js";
import { byId, el, fill, input, keyedList, select, typed } from "../lib/dom.js";
import { api } from "../lib/login.js";
import { recall, remember } from "../lib/memory.js";
import { clock } from "../lib/words.js";
import { choiceCards } from "./choices.js";
import { inOneLine, parts, position, readPosition } from "./words.js";

/** @import { Cue, Programme, Status } from "./types.js" */

const KEY = "semcast.programme";
const FILES = {
  published: "Viewers have what the files say.",
  changed: "The files have changed. Viewers get that once you publish.",
  faulty: "The files cannot be used as they are.",
  removed: "The files are gone. Publishing withdraws the programme.",
};

/** @type {Status} */
let status = { programmes: [], cues: [] };
/** When the chosen programme's clock read zero, by this page's own clock. @type {number | null} */
let zero = null;
let [asked, drawn, answeredAt] = [0, 0, 0];

const chosen = () => select("programme").value || undefined;
const showChoices = choiceCards((programme, { event, data }) => send({ programme, event, data }));
const showSent = keyedList(byId("sent"), (/** @type {Cue} */ cue) => String(cue.number), sentRow);
const showProgrammes = keyedList(
  byId("programme"),
  (/** @type {string} */ name) => name,
  (name) => new Option(name, name, false, name === recall(KEY)),
);

export async function refresh() {
  const turn = ++asked;
  let problem = "";
  try {
    const answer = await api("GET", "/v1/status");
    // A slow answer must not undo a newer one.
    if (turn < drawn) return;
    [status, drawn, answeredAt] = [answer, turn, performance.now()];
    draw();
  } catch (error) {
    if (hasStatus(error, 401)) return;
    problem = hasStatus(error, 0) ? "The origin does not answer. Trying again…" : messageOf(error);
  }
  byId("down").textContent = problem;
  byId("down").hidden = !problem;
  byId("link").textContent = problem ? "Not connected" : "Connected";
  byId("link").className = problem ? "badge bad" : "badge good";
}

function draw() {
  const usableFirst = [...status.programmes].sort((one, other) => Number(!one.published) - Number(!other.published));
  const before = chosen();
  showProgrammes(usableFirst.map((programme) => programme.name));
  // A programme that appears must not take the place of the one that is on air.
  if (status.programmes.some(({ name }) => name === before)) select("programme").value = before ?? "";
  const programme = status.programmes.find(({ name }) => name === chosen());
  const published = programme?.published;
  byId("heading").hidden = byId("publish").hidden = !programme;
  byId("clock").hidden = !published;
  byId("locator").textContent = published?.locator ?? "";
  byId("waiting").textContent = published?.waiting ? `${published.waiting.toLocaleString()} listening` : "";
  showChoices(programme?.name ?? "", published?.choices ?? []);
  if (programme) drawTables(programme);
  zero = typeof published?.position === "number" ? answeredAt - published.position * 1000 : null;
  drawClock();
  const cues = status.cues.filter((cue) => !cue.programme || cue.programme === programme?.name);
  showSent(cues);
  byId("none-sent").hidden = cues.length > 0;
}

/** @param {Programme} programme */
function drawTables({ published, files, faults }) {
  byId("version").textContent = published ? `version ${published.version}` : "";
  byId("files").textContent = FILES[files];
  byId("publish-button").classList.toggle("primary", files === "changed");
  fill(byId("faults"), ...faults.map((fault) => el("li", "caution", fault)));
}

function drawClock() {
  byId("position").textContent = zero === null ? "stopped" : position((performance.now() - zero) / 1000);
  byId("position").classList.toggle("good", zero !== null);
  byId("clock-stop").hidden = zero === null;
  // An empty field starts a clock at zero, and must not send a running one back there.
  input("clock-position").required = zero !== null;
  byId("clock-help").textContent =
    zero === null
      ? "Cues fire as they arrive. Set the clock, and each waits for its viewer's picture."
      : "Each cue waits until its viewer's picture reaches it.";
}

/** @param {Cue} cue */
function sentRow(cue) {
  const isTable = cue.data === null && cue.label === null;
  const { kind, fields } = isTable ? { kind: `tables, version ${cue.version}`, fields: [] } : parts(cue);
  const what = el("div", "", el("strong", "", kind), el("p", "muted", inOneLine(fields)));
  return el("li", "", el("time", "muted", clock(cue.time)), what, el("span", "muted", `#${cue.number}`));
}

/** @param {string} method @param {string} path @param {object} body */
async function act(method, path, body) {
  try {
    return await api(method, path, body);
  } catch (error) {
    if (hasStatus(error, 0)) throw new Error("The origin did not answer. Look under Sent before you try again.");
    throw error;
  } finally {
    refresh();
  }
}

/** @param {object} body */
async function send(body) {
  /** @type {Cue} */
  const cue = await act("POST", "/v1/cues", body);
  return `Sent at ${clock(cue.time)}`;
}

function moreFields() {
  try {
    const fields = JSON.parse(typed("free-more", HTMLTextAreaElement).value.trim() || "{}");
    if (fields && typeof fields === "object" && !Array.isArray(fields)) return fields;
  } catch {
    // The message below says what is wanted.
  }
  throw new Error('More fields are a JSON object, such as {"area": "North"}.');
}

onSubmit("free", async () => {
  const [event, text] = [input("free-event").value.trim(), input("free-text").value.trim() || undefined];
  const outcome = await send({ programme: chosen(), data: { event, text, ...moreFields() } });
  input("free-text").value = typed("free-more", HTMLTextAreaElement).value = "";
  return outcome;
});
onSubmit("publish", async () => {
  const { version } = await act("POST", "/v1/publish", { programme: chosen() });
  return version === null ? "Withdrawn." : `Published version ${version}.`;
});
onSubmit("clock", async () => {
  await act("PUT", "/v1/clock", { programme: chosen(), position: readPosition(input("clock-position").value) });
  input("clock-position").value = "";
});
byId("clock-stop").addEventListener("click", () =>
  attempt(byId("clock-note"), () => act("PUT", "/v1/clock", { programme: chosen(), position: null })),
);
byId("programme").addEventListener("change", () => {
  remember(KEY, chosen() ?? null);
  for (const id of ["free-note", "publish-note", "clock-note"]) say(byId(id), "");
  draw();
});
setInterval(() => zero !== null && drawClock(), 250);
