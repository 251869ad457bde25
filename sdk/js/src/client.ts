import type { App, Launch, OnSource, TriggerOptions } from "./apps.js";
import { SemcastError } from "./errors.js";
import type { Content, PlainEvent, Programme, SemEvent, Sequence } from "./events.js";
import { type FollowOptions, follow } from "./follow.js";
import { baseUrl, call } from "./http.js";
import type { Platform, SocketListener } from "./platform.js";
import type { Playback, PlaybackAccepted, PlaybackReport } from "./playback.js";
import { type SubscribeOptions, Subscription } from "./subscription.js";

export type Role = "device" | "tv" | "owner";

export interface Credentials {
  url: string;
  token: string;
}

export interface Offer {
  url: string;
  /** From `semcast pair`. */
  code: string;
  /** What the owner sees this device as. */
  name: string;
}

/** Keep it: the token is shown only once. */
export interface Paired extends Credentials {
  id: string;
  name: string;
  role: Role;
}

export interface Me {
  role: Role;
  /** The gateway's stable id. */
  gateway: string;
  /** Null for the owner. */
  device: { id: string; name: string; delay_ms: number } | null;
}

export interface Now {
  /** Subscribe `after` it to miss nothing that followed this answer. */
  sequence: Sequence;
  sources: Record<
    string,
    {
      state?: "up" | "down" | null;
      programme?: Programme | null;
      content?: Content | null;
      /** With its position as of this answer. */
      playback?: Playback | null;
      last_sem?: SemEvent | null;
    }
  >;
}

/** Become the event's attributes of the same names. */
export interface Labels {
  scheme?: string;
  schemevalue?: string;
  messageid?: string;
}

/** @internal */
export async function pairOn(platform: Platform, { url, code, name }: Offer): Promise<Paired> {
  const base = baseUrl(url);
  return { ...(await call<Paired>(platform, base, "/v1/pair", { body: { code, name } })), url: base };
}

/** A gateway and a token. It holds no connection, so it needs no closing. */
export class Client {
  readonly url: string;
  readonly #token: string;
  readonly #platform: Platform;

  /** @internal */
  static async connect({ url, token }: Credentials, platform: Platform): Promise<Client> {
    const client = new Client(baseUrl(url), token, platform);
    await client.me();
    return client;
  }

  private constructor(url: string, token: string, platform: Platform) {
    [this.url, this.#token, this.#platform] = [url, token, platform];
  }

  /** Resolves once connected. `Sem` is the type that you expect as a `tv.sem`'s data. */
  async subscribe<Sem = unknown>(options: SubscribeOptions = {}): Promise<Subscription<Sem>> {
    if (options.after !== undefined && !/^\d{1,20}$/.test(options.after)) {
      throw new SemcastError("refused", 'after takes the sequence of an event, or "0"');
    }
    const dial = (after: Sequence, listener: SocketListener) => {
      const url = new URL(`${this.url.replace("http", "ws")}/v1/events?after=${after}`);
      for (const key of ["type", "subject", "source"] as const) {
        for (const value of [options[key] ?? []].flat()) url.searchParams.append(key, value);
      }
      return this.#platform.dial(url, this.#token, listener);
    };
    // Known before dialling, so that a link that breaks before its first event loses nothing.
    const after = options.after ?? (await this.now()).sequence;
    return Subscription.open({ dial, checkToken: () => this.me() }, after, options);
  }

  /** Sends text or JSON to the TV's app. Gives the number of apps that got it; a reply is not kept. */
  async reply(data: unknown): Promise<number> {
    return (await this.#call<{ receivers: number }>("/v1/replies", { data })).receivers;
  }

  /** Sends a message as a TV. Gives its event once that is stored, or null for a prefetch. It is never retried. */
  send(privateData: object | string | Uint8Array, labels: Labels = {}): Promise<SemEvent | PlainEvent | null> {
    const content =
      privateData instanceof Uint8Array
        ? { private_data_base64: btoa(Array.from(privateData, (byte) => String.fromCharCode(byte)).join("")) }
        : { private_data: privateData };
    return this.#call("/v1/messages", { ...labels, ...content });
  }

  /** Makes a source's events follow the picture, as a TV. Once connected, gives a function that stops. */
  async follow(video: HTMLMediaElement, options: FollowOptions = {}): Promise<() => void> {
    // A browser cannot see why a socket was refused.
    if ((await this.me()).role === "device") {
      throw new SemcastError("refused", "this token is not a TV's; pair with --role tv", "wrong_role");
    }
    const dial = (listener: SocketListener) =>
      this.#platform.dial(new URL(`${this.url.replace("http", "ws")}/v1/tv`), this.#token, listener);
    return follow({ dial, checkToken: () => this.me() }, video, options);
  }

  /** Tells the gateway what a player is doing, as a TV. Report each change, and each seek. It is never retried. */
  reportPlayback(report: PlaybackReport): Promise<PlaybackAccepted> {
    return this.#call("/v1/playback", report);
  }

  /** Sends a trigger as a TV, such as `tv.example/quiz?m=3e8`. */
  async trigger(trigger: string, options: TriggerOptions = {}): Promise<void> {
    await this.#call("/v1/triggers", { ...options, trigger });
  }

  /** The applications for this role that are not released. */
  apps(): Promise<App[]> {
    return this.#call("/v1/apps");
  }

  /** Starts a listed application, as a TV. A `tv.app` event tells the outcome, here and below. */
  async startApp(app: string, { source }: OnSource = {}): Promise<void> {
    await this.#call("/v1/apps", { app, source });
  }

  /** Starts an application of an AIT, as a TV. */
  async startAit(aitUri: string, launch: Launch = {}): Promise<void> {
    await this.#call("/v1/apps", { ...launch, ait_uri: aitUri });
  }

  /** Starts an application of an AIT and ends `app`, as a TV. */
  async replaceApp(app: string, aitUri: string, launch: Launch = {}): Promise<void> {
    await this.#call("/v1/apps", { ...launch, ait_uri: aitUri, replace: app });
  }

  /** Releases an application, as a TV. */
  async stopApp(app: string, { source }: OnSource = {}): Promise<void> {
    const query = new URLSearchParams(source === undefined ? { app } : { app, source });
    await this.#call(`/v1/apps?${query}`, undefined, "DELETE");
  }

  /** Each source's state, programme, playback and last `tv.sem`. */
  now(): Promise<Now> {
    return this.#call("/v1/now");
  }

  /** Whose token this is. */
  me(): Promise<Me> {
    return this.#call("/v1/me");
  }

  #call<T>(path: string, body?: unknown, method?: "DELETE"): Promise<T> {
    return call(this.#platform, this.url, path, { token: this.#token, body, method });
  }
}
