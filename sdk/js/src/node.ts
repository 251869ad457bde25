import WebSocket from "ws";
import { Client, type Credentials } from "./client.js";
import { findGateways } from "./discovery.js";
import { SemcastError } from "./errors.js";
import type { Dial } from "./socket.js";

export { findGateways, type Gateway } from "./discovery.js";
export * from "./index.js";

const dial: Dial = (url, token, listener) => {
  const socket = new WebSocket(url, { headers: { authorization: `Bearer ${token}` } });
  socket.on("open", listener.open).on("pong", listener.pong).on("close", listener.close);
  socket.on("message", (data, isBinary) => isBinary || listener.text(String(data)));
  // A close follows each error.
  socket.on("error", () => {});
  return { ping: () => socket.ping(), close: () => socket.terminate() };
};

/**
 * Checks the address and the token, and gives a client. They default to `SEMCAST_URL` and `SEMCAST_TOKEN`. With no
 * address at all, it looks for the one gateway on the network.
 */
export async function connect(credentials: Partial<Credentials> = {}): Promise<Client> {
  const token = credentials.token ?? process.env.SEMCAST_TOKEN;
  if (!token) throw new SemcastError("unauthorized", "there is no token; set SEMCAST_TOKEN, or pair first");
  const url = credentials.url ?? (process.env.SEMCAST_URL || (await onlyGateway()));
  return Client.connect({ url, token }, dial);
}

async function onlyGateway(): Promise<string> {
  const [first, ...others] = await findGateways();
  if (!first) throw new SemcastError("unreachable", "no gateway answers on this network; set SEMCAST_URL");
  if (others.length) throw new SemcastError("refused", "several gateways answer; set SEMCAST_URL to choose one");
  return first.url;
}
