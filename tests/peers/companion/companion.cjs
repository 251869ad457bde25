// A Hybridcast Connect companion app, on the packages that the open reference client uses. It prints a line of JSON
// for each step. NODE_PATH names the installed packages.

const { Client: Searcher } = require("node-ssdp");
const { client: WebSocketClient } = require("websocket");

const DIAL = "urn:dial-multiscreen-org:service:dial:1";

const tell = (step, value) => console.log(JSON.stringify({ [step]: value }));
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
// The reference clients compare prefixed names as text, and trim nothing.
const element = (xml, name) => xml.match(new RegExp(`<${name}>([^<]*)</${name}>`))[1];

function search() {
  const searcher = new Searcher();
  const again = setInterval(() => searcher.search(DIAL), 300);
  return new Promise((resolve) => searcher.once("response", resolve)).finally(() => {
    clearInterval(again);
    searcher.stop();
  });
}

function connect(url) {
  const client = new WebSocketClient();
  return new Promise((resolve, reject) =>
    client.on("connect", resolve).on("connectFailed", reject).connect(url, "Hybridcast"),
  );
}

async function main() {
  const { LOCATION, ST, USN } = await search();
  const answer = await fetch(LOCATION);
  const device = await answer.text();
  const service = await (await fetch(`${answer.headers.get("application-url")}/Hybridcast`)).text();
  const version = element(service, "iptv:X_Hybridcast_ServerInfo").split(";")[1];
  tell("found", { name: element(device, "friendlyName"), udn: element(device, "UDN"), LOCATION, ST, USN, version });

  const control = element(service, "iptv:X_Hybridcast_TVControlURL");
  const status = async () => (await fetch(`${control}/status`, { headers: { "user-agent": "sofa app" } })).json();
  tell("status", await status());
  while ((await status()).head.code === 401) await pause(100);

  const socket = await connect(element(service, "iptv:X_Hybridcast_App2AppURL"));
  socket.on("message", ({ utf8Data }) =>
    tell("event", JSON.parse(JSON.parse(utf8Data).message.sendTextToCompanionDevice.text)),
  );
  socket.on("close", (code) => tell("closed", code));
  tell("connected", socket.protocol);
}

main();
