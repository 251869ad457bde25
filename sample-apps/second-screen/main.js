import { connect, pair, SemcastError } from "semcast";
import { goalsAfter, isPlay } from "./match.js";

const STORED = "semcast-second-screen";
const element = (/** @type {string} */ id) => /** @type {HTMLInputElement} */ (document.getElementById(id));
const choices = [...element("choices").querySelectorAll("button")];

/** All outside text goes in through here, as text. @param {string} id @param {string} text */
function write(id, text) {
  element(id).textContent = text;
}

/** @param {import("semcast").Credentials} credentials */
async function follow(credentials) {
  const gateway = await connect(credentials);
  for (const choice of choices) choice.onclick = () => vote(gateway, choice);
  // A score board wants the past too, so that a phone that joins late has every scorer.
  const events = await gateway.subscribe({
    type: "tv.sem",
    after: "0",
    onStatus: (connected) => write("status", connected ? "Connected" : "Reconnecting…"),
  });
  [element("pairing").hidden, element("match").hidden] = [true, false];
  /** @type {import("./match.js").Play[]} */
  let goals = [];
  for await (const event of events) {
    if (event.type === "tv.gap") write("status", "Connected; some scorers may be missing");
    if (event.type !== "tv.sem" || !isPlay(event.data)) continue;
    goals = goalsAfter(goals, event.data);
    draw(event.data, goals);
  }
}

/** @param {import("./match.js").Play} play @param {import("./match.js").Play[]} goals */
function draw(play, goals) {
  for (const id of ["home", "vote-home"]) write(id, play.homeTeam);
  for (const id of ["away", "vote-away"]) write(id, play.awayTeam);
  write("score", `${play.score.home}–${play.score.away}`);
  write("latest", line(play.time, play.event.replaceAll("_", " "), play.athlete));
  const row = (/** @type {import("./match.js").Play} */ goal) =>
    Object.assign(document.createElement("li"), { textContent: line(goal.time, goal.athlete, goal.team) });
  element("scorers").replaceChildren(...goals.map(row));
  for (const choice of choices) choice.disabled = false;
}

/** @param {unknown[]} parts */
function line(...parts) {
  return parts.filter((part) => typeof part === "string").join(" · ");
}

/** @param {import("semcast").Client} gateway @param {HTMLButtonElement} chosen */
async function vote(gateway, chosen) {
  try {
    const receivers = await gateway.reply({ vote: chosen.textContent });
    for (const choice of choices) choice.ariaPressed = String(receivers > 0 && choice === chosen);
    write("voted", receivers ? "Your vote is on the TV." : "No TV is listening, so the vote was not counted.");
  } catch (error) {
    write("voted", `The vote was not sent: ${/** @type {Error} */ (error).message}`);
  }
}

/** @param {Error} [error] */
function askToPair(error) {
  if (error instanceof SemcastError && error.kind === "unauthorized") localStorage.removeItem(STORED);
  write("status", error?.message ?? "");
  [element("pairing").hidden, element("match").hidden] = [false, true];
}

element("pairing").onsubmit = (submit) => {
  submit.preventDefault();
  pair({ url: element("url").value, code: element("code").value, name: "Second screen" })
    .then((paired) => {
      localStorage.setItem(STORED, JSON.stringify(paired));
      return follow(paired);
    })
    .catch(askToPair);
};

const link = new URLSearchParams(location.hash.slice(1));
const [url, token] = [link.get("url") ?? `http://${location.hostname}:8244`, link.get("token")];
const credentials = token ? { url, token } : JSON.parse(localStorage.getItem(STORED) ?? "null");
element("url").value = url;
if (credentials) follow(credentials).catch(askToPair);
else askToPair();
