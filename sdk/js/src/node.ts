import { Client, type Credentials, type Offer, type Paired, pairOn } from "./client.js";
import { findGateways } from "./discovery.js";
import { SemcastError } from "./errors.js";
import { node } from "./node-platform.js";

export { findGateways, type Gateway } from "./discovery.js";
export * from "./index.js";

/**
 * Checks the address and the token, and gives a client. They default to `SEMCAST_URL` and `SEMCAST_TOKEN`. With no
 * address at all, it looks for the one gateway on the network.
 */
export async function connect(credentials: Partial<Credentials> = {}): Promise<Client> {
  const token = credentials.token ?? process.env.SEMCAST_TOKEN;
  if (!token) throw new SemcastError("unauthorized", "there is no token; set SEMCAST_TOKEN, or pair first");
  const url = credentials.url ?? (process.env.SEMCAST_URL || (await onlyGateway()));
  return Client.connect({ url, token }, node);
}

/** Exchanges a pairing code for a token. */
export function pair(offer: Offer): Promise<Paired> {
  return pairOn(node, offer);
}

async function onlyGateway(): Promise<string> {
  const [first, ...others] = await findGateways();
  if (!first) throw new SemcastError("unreachable", "no gateway answers on this network; set SEMCAST_URL");
  if (others.length) throw new SemcastError("refused", "several gateways answer; set SEMCAST_URL to choose one");
  return first.url;
}
