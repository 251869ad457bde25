import { revoked, SemcastError } from "./errors.js";
import type { Socket, SocketListener } from "./platform.js";

const CLOSE_REVOKED = 4401;
const CONNECT_MS = 10_000;
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 10_000;
/** How long an old socket may still speak once its replacement is open. */
const OVERLAP_MS = 250;

export interface LinkOptions {
  quietMs: number;
  /** Dials from the present cursor. */
  dial(listener: SocketListener): Socket;
  /** Rejects as `unauthorized` if the token is no good; a browser cannot see why a socket failed. */
  checkToken(): Promise<unknown>;
  onText(frame: string): void;
  onStatus(connected: boolean): void;
  onFatal(error: SemcastError): void;
}

/**
 * Keeps one working socket. A silent one is pinged or, where there is no ping, replaced. The replacement takes over
 * only if the old one stays silent, so an event that arrives meanwhile is neither doubled nor marked as replayed.
 */
export class Link {
  #socket?: Socket;
  #standby?: { socket: Socket; frames: string[] };
  #timer?: ReturnType<typeof setTimeout>;
  #retryMs = FIRST_RETRY_MS;
  #hasOpened = false;
  #isStopped = false;

  constructor(private readonly options: LinkOptions) {}

  start(): void {
    this.#isStopped = false;
    this.#after(CONNECT_MS, () => this.#lose());
    this.#socket = this.#dial();
  }

  stop(): void {
    this.#isStopped = true;
    this.#hangUp();
  }

  /** Drops the frame while the link is down. */
  send(frame: string): void {
    this.#socket?.send(frame);
  }

  #hangUp(): void {
    const sockets = [this.#socket, this.#standby?.socket];
    this.#socket = this.#standby = undefined;
    clearTimeout(this.#timer);
    for (const socket of sockets) socket?.close();
  }

  #dial(): Socket {
    const isActive = () => socket === this.#socket;
    const isStandby = () => socket === this.#standby?.socket;
    const socket: Socket = this.options.dial({
      open: () => {
        if (isStandby()) this.#after(OVERLAP_MS, () => this.#promote());
        if (!isActive()) return;
        this.#hasOpened = true;
        this.#watch();
        this.options.onStatus(true);
      },
      text: (frame) => {
        if (isStandby()) this.#standby?.frames.push(frame);
        if (!isActive()) return;
        this.#heard();
        this.options.onText(frame);
      },
      pong: () => isActive() && this.#heard(),
      close: (code) => {
        if (!isActive() && !isStandby()) return;
        if (code === CLOSE_REVOKED) this.#fail(revoked());
        else this.#lose();
      },
    });
    return socket;
  }

  #heard(): void {
    const standby = this.#standby;
    this.#standby = undefined;
    standby?.socket.close();
    this.#retryMs = FIRST_RETRY_MS;
    this.#watch();
  }

  #watch(): void {
    const { quietMs } = this.options;
    this.#after(quietMs, () => {
      if (this.#socket?.ping) {
        this.#after(quietMs, () => this.#lose());
        this.#socket.ping();
      } else {
        this.#after(CONNECT_MS, () => this.#lose());
        this.#standby = { socket: this.#dial(), frames: [] };
      }
    });
  }

  #promote(): void {
    if (!this.#standby) return;
    const [old, { socket, frames }] = [this.#socket, this.#standby];
    [this.#socket, this.#standby] = [socket, undefined];
    old?.close();
    this.#heard();
    for (const frame of frames) if (socket === this.#socket) this.options.onText(frame);
  }

  #lose(): void {
    this.#hangUp();
    const decide = (error?: unknown) => {
      if (this.#isStopped) return;
      if (error instanceof SemcastError && error.kind === "unauthorized") this.#fail(error);
      else if (!this.#hasOpened) this.#fail(new SemcastError("unreachable", "the gateway's socket did not open"));
    };
    if (this.#hasOpened) {
      // Jitter keeps a house full of devices from dialling in step.
      this.#after(this.#retryMs * (0.5 + Math.random() / 2), () => this.start());
      this.#retryMs = Math.min(this.#retryMs * 2, LAST_RETRY_MS);
      this.options.onStatus(false);
    }
    this.options.checkToken().then(() => decide(), decide);
  }

  #fail(error: SemcastError): void {
    this.stop();
    this.options.onFatal(error);
  }

  #after(ms: number, act: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(act, ms);
  }
}
