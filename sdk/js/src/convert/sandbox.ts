import { Failure } from "./failure.js";
import type { Answer, Request } from "./protocol.js";

declare const WORKER: string;

const START_MS = 10_000;
// The frame has no origin, so no way to the page or its storage. Its worker inherits the policy, so has no network.
// The script runs in the worker because that can be stopped, and cannot navigate.
const FRAME = `<!doctype html>
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; worker-src blob:">
<script>onmessage = ({ source, data, ports }) => {
  if (source !== parent) return;
  self.worker = new Worker(URL.createObjectURL(new Blob([data], { type: "text/javascript" })));
  worker.postMessage(null, ports);
};</script>`;

/** A worker in a frame of its own. It takes one request at a time. */
export class Sandbox {
  readonly #frame = document.createElement("iframe");
  readonly #channel = new MessageChannel();

  get isAlive(): boolean {
    return this.#frame.isConnected;
  }

  async start(): Promise<void> {
    const frame = this.#frame;
    frame.setAttribute("sandbox", "allow-scripts");
    frame.style.display = "none";
    frame.srcdoc = FRAME;
    frame.onload = () => frame.contentWindow?.postMessage(WORKER, "*", [this.#channel.port2]);
    document.documentElement.append(frame);
    await this.#answer(START_MS, new Failure("worker_failed", "the sandbox did not start; see the page's CSP"));
  }

  ask(request: Request, deadlineMs: number): Promise<unknown> {
    this.#channel.port1.postMessage(request);
    return this.#answer(deadlineMs, new Failure("script_timeout", `the script ran past its ${deadlineMs} ms`));
  }

  /** Removing the frame ends its worker. */
  close(): void {
    this.#channel.port1.close();
    this.#frame.remove();
  }

  #answer(deadlineMs: number, late: Failure): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.close();
        reject(late);
      }, deadlineMs);
      this.#channel.port1.onmessage = ({ data }: MessageEvent<Answer>) => {
        clearTimeout(timer);
        try {
          if ("json" in data) resolve(JSON.parse(data.json));
          else reject(new Failure(data.reason, String(data.detail)));
        } catch {
          reject(new Failure("worker_failed", "the script broke its worker"));
        }
      };
    });
  }
}
