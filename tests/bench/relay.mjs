// The gateway that one would write in an afternoon: converts with `vm`, sends with `ws`, and keeps nothing.
import { readFileSync } from "node:fs";
import { createContext, runInContext } from "node:vm";
import { WebSocketServer } from "ws";

const [port, definition] = process.argv.slice(2);
const script = createContext({});
runInContext(readFileSync(definition, "utf8"), script);
const listeners = new Set();
let sequence = 0;

function eventOf(data) {
  sequence += 1;
  const labels = { specversion: "1.0", id: `5f2c9a-${sequence}`, source: "/sources/tv", type: "tv.sem" };
  const place = { time: new Date().toISOString(), sequence: String(sequence).padStart(20, "0") };
  return { ...labels, subject: data.event, ...place, datacontenttype: "application/json", carrier: "api", data };
}

new WebSocketServer({ host: "127.0.0.1", port: Number(port) }).on("connection", (socket, request) => {
  if (!request.url.startsWith("/v1/tv")) return listeners.add(socket);
  socket.on("message", (frame) => {
    const event = Buffer.from(JSON.stringify(eventOf(script.get_data(JSON.parse(frame).private_data))));
    for (const listener of listeners) listener.send(event, { binary: false });
  });
});
