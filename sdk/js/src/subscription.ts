import type { SemcastError } from "./errors.js";
import { readFrame, type Sequence, type TvEvent } from "./events.js";
import { Link } from "./link.js";
import type { Socket, SocketListener } from "./platform.js";

const QUIET_MS = 15_000;
/** Past this many unread events the link is closed, and the gateway's journal holds the rest. */
const MAX_UNREAD = 4096;

/** An event must match one entry of each list that is given. A gap passes every filter. */
export interface Filter {
  type?: TvEvent["type"] | TvEvent["type"][];
  subject?: string | string[];
  source?: string | string[];
}

export interface SubscribeOptions extends Filter {
  /** Starts after this sequence; `"0"` for all that is kept. By default, it starts now. */
  after?: Sequence;
  /** Also gives events that fell due while there was no link. Off by default, unless `after` is given. */
  replayed?: boolean;
  /** How long the link may be silent before it is tested; 15 s by default. */
  quietMs?: number;
  /** Called when the link comes up or goes down. */
  onStatus?(connected: boolean): void;
}

/** @internal */
export interface Transport {
  dial(after: Sequence, listener: SocketListener): Socket;
  checkToken(): Promise<unknown>;
}

/** Events in order, each once, for `for await`. It reconnects and resumes by itself, and throws only when revoked. */
export class Subscription<Sem = unknown> implements AsyncIterableIterator<TvEvent<Sem>> {
  readonly #link: Link;
  readonly #wantsReplayed: boolean;
  readonly #unread: { event: TvEvent; before: Sequence }[] = [];
  readonly #readers: (() => void)[] = [];
  #received: Sequence;
  #state: "open" | "paused" | "ended" = "open";
  #error?: SemcastError;

  /** @internal Resolves once connected. */
  static open<Sem>(transport: Transport, after: Sequence, options: SubscribeOptions): Promise<Subscription<Sem>> {
    return new Promise((resolve, reject) => {
      const onStatus = (connected: boolean) => {
        if (connected) resolve(subscription);
        options.onStatus?.(connected);
      };
      const subscription = new Subscription<Sem>(transport, after, { ...options, onStatus }, reject);
    });
  }

  private constructor(transport: Transport, after: Sequence, options: SubscribeOptions, onFatal: (e: Error) => void) {
    this.#received = after;
    this.#wantsReplayed = options.replayed ?? options.after !== undefined;
    this.#link = new Link({
      quietMs: options.quietMs ?? QUIET_MS,
      dial: (listener) => transport.dial(this.#received, listener),
      checkToken: () => transport.checkToken(),
      onText: (frame) => this.#take(frame),
      onStatus: (connected) => options.onStatus?.(connected),
      onFatal: (error) => {
        [this.#state, this.#error] = ["ended", error];
        this.#wake();
        onFatal(error);
      },
    });
    this.#link.start();
  }

  /** The `after` with which a later run goes on from the last event that was read. */
  get cursor(): Sequence {
    return this.#unread[0]?.before ?? this.#received;
  }

  async next(): Promise<IteratorResult<TvEvent<Sem>, undefined>> {
    for (;;) {
      const first = this.#unread.shift();
      if (first) return { done: false, value: first.event as TvEvent<Sem> };
      if (this.#error) throw this.#error;
      if (this.#state === "ended") return { done: true, value: undefined };
      if (this.#state === "paused") {
        this.#state = "open";
        this.#link.start();
      }
      await new Promise<void>((resolve) => this.#readers.push(resolve));
    }
  }

  /** Ends the loop that reads it. Leaving that loop does the same. */
  close(): void {
    [this.#state, this.#received] = ["ended", this.cursor];
    this.#unread.length = 0;
    this.#link.stop();
    this.#wake();
  }

  async return(): Promise<IteratorResult<TvEvent<Sem>, undefined>> {
    this.close();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #take(frame: string): void {
    const { event, cursor } = readFrame(frame);
    const before = this.#received;
    this.#received = cursor ?? before;
    if (!event || (event.replayed && !this.#wantsReplayed && event.type !== "tv.gap")) return;
    if (this.#unread.push({ event, before }) >= MAX_UNREAD) {
      this.#state = "paused";
      this.#link.stop();
    }
    this.#wake();
  }

  #wake(): void {
    for (const wake of this.#readers.splice(0)) wake();
  }
}
