import { Client, type Credentials } from "./client.js";
import { dialFromBrowser } from "./socket.js";

export type { Client, Credentials, Labels, Me, Now, Paired, Role } from "./client.js";
export { pair } from "./client.js";
export { type ErrorKind, SemcastError } from "./errors.js";
export type {
  AppEvent,
  BreakEvent,
  ContentEvent,
  Envelope,
  GapEvent,
  PlainEvent,
  Programme,
  ProgrammeEvent,
  SemEvent,
  Sequence,
  SourceEvent,
  TvEvent,
} from "./events.js";
export type { Filter, SubscribeOptions, Subscription } from "./subscription.js";

/** Checks the address and the token, and gives a client. */
export function connect(credentials: Credentials): Promise<Client> {
  return Client.connect(credentials, dialFromBrowser);
}
