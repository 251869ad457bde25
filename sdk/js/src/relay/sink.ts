import type { Client } from "../client.js";
import { SemcastError } from "../errors.js";
import type { PlayerMessage } from "./message.js";

const MAX_WAITING = 100;
const MAX_AGE_MS = 30_000;

/** A client with the `tv` role, or a function that takes each message. */
export type Sink = Pick<Client, "send"> | ((message: PlayerMessage) => unknown);

export interface RelayOptions {
  /** A message was not delivered. By default, it is logged to the console. */
  onError?(error: unknown, message: PlayerMessage): void;
}

/** Keeps the order, and lets a failure cost only its own message. */
export function deliverTo(sink: Sink, options: RelayOptions): (message: PlayerMessage) => void {
  const { onError = (error) => console.warn("semcast: a message was not relayed:", error) } = options;
  if (typeof sink === "function") {
    return (message) => void (async () => sink(message))().catch((error) => onError(error, message));
  }
  const queue: { message: PlayerMessage; at: number }[] = [];
  let isSending = false;

  const drain = async () => {
    isSending = true;
    try {
      for (let next = queue.shift(); next; next = queue.shift()) {
        const { message, at } = next;
        if (Date.now() - at > MAX_AGE_MS) onError(dropped("stale", `it waited over ${MAX_AGE_MS} ms`), message);
        else await sink.send(message.privateData, message.labels).catch((error) => onError(error, message));
      }
    } finally {
      isSending = false;
    }
  };

  return (message) => {
    queue.push({ message, at: Date.now() });
    if (!isSending) drain();
    const oldest = queue.length > MAX_WAITING && queue.shift();
    if (oldest) onError(dropped("queue_full", `over ${MAX_WAITING} were waiting`), oldest.message);
  };
}

function dropped(reason: string, why: string): SemcastError {
  return new SemcastError("unreachable", `a message was dropped, as ${why}`, reason);
}
