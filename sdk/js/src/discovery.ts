import { isIPv4 } from "node:net";
import { SemcastError } from "./errors.js";

/** After the first answer, for other gateways to answer too. */
const SETTLE_MS = 300;
const ASK_EVERY_MS = 1000;

/** What someone on the network advertises. Anyone can claim any of it. */
export interface Gateway {
  id: string;
  name: string;
  url: string;
}

/** The gateways that answer to DNS-SD, soon after the first does or at the end of `patienceMs`. */
export async function findGateways(patienceMs = 5000): Promise<Gateway[]> {
  const { Bonjour } = (await import("bonjour-service")).default;
  return new Promise((resolve, reject) => {
    const found = new Map<string, Gateway>();
    const finish = (error?: Error) => {
      for (const timer of timers) clearTimeout(timer);
      browser.stop();
      bonjour.destroy();
      if (error) reject(new SemcastError("unreachable", `multicast DNS failed: ${error.message}`));
      else resolve([...found.values()]);
    };
    const bonjour = new Bonjour({}, finish);
    // The library leaves a failure to bind its port unhandled, which would end the process.
    (bonjour as unknown as { server: { mdns: NodeJS.EventEmitter } }).server.mdns.on("error", finish);
    const browser = bonjour.find({ type: "semcast" }, ({ name, port, txt, addresses = [] }) => {
      // A link-local IPv6 address needs a zone, which a URL cannot carry.
      const usable = addresses.filter((address) => !/^(fe80:|127\.|::1$)/i.test(address));
      const host = usable.find(isIPv4) ?? (usable[0] ? `[${usable[0]}]` : addresses.find(isIPv4));
      if (!host) return;
      if (!found.size) timers.push(setTimeout(finish, SETTLE_MS));
      const id = String(txt?.id ?? name);
      found.set(id, { id, name, url: `http://${host}:${port}` });
    });
    const timers = [setTimeout(finish, patienceMs), setInterval(() => browser.update(), ASK_EVERY_MS)];
  });
}
