import { Definition } from "./definition.js";
import { admit, download } from "./download.js";
import { type Location, parseEm } from "./em.js";
import { Failure, type Reason } from "./failure.js";

export type { Reason } from "./failure.js";

const MAX_KEPT = 16;
const MAX_WAITING = 1024;

export interface ConverterOptions {
  /** For a script's load, and for each call; 1 s by default. */
  deadlineMs?: number;
  /** How long a message waits for its file; 2 s by default. The fetch itself gets five times as long. */
  fetchTimeoutMs?: number;
  /** Bare addresses and local names that definitions may come from, as `HOST` or `HOST:PORT`. */
  allowHosts?: string[];
  /** Files by name, used for every `internal` message that names them. */
  preloaded?: Record<string, string>;
}

/** As the gateway's event would be. A message that is not convertible has no `reason`. */
export type Conversion =
  | { type: "tv.sem"; data: unknown; subject?: string; programid?: string }
  | { type: "tv.message"; reason?: Reason; detail?: string };

/** Converts event messages in a browser, with no gateway. */
export class Converter {
  readonly #options: Required<Omit<ConverterOptions, "preloaded">>;
  readonly #preloaded = new Map<string, Definition>();
  /** The longest unused comes first. */
  readonly #kept = new Map<string, Definition>();
  #last: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  constructor({ deadlineMs = 1000, fetchTimeoutMs = 2000, allowHosts = [], preloaded = {} }: ConverterOptions = {}) {
    this.#options = { deadlineMs, fetchTimeoutMs, allowHosts };
    for (const [name, source] of Object.entries(preloaded)) {
      this.#preloaded.set(name, new Definition(Promise.resolve(source), deadlineMs));
    }
  }

  /** Results come in the order of the calls. A failure is a result too, and a prefetch gives null. */
  async convert(privateData: object | string | Uint8Array): Promise<Conversion | null> {
    if (this.#waiting >= MAX_WAITING) return failed(new Failure("too_many_waiting", `${MAX_WAITING} messages wait`));
    const isRaw = typeof privateData === "string" || privateData instanceof Uint8Array;
    const message = isRaw ? privateData : JSON.stringify(privateData);
    const before = this.#last;
    this.#waiting++;
    const result = this.#convert(message, before).catch(failed);
    this.#last = Promise.allSettled([before, result]).then(() => this.#waiting--);
    await this.#last;
    return result;
  }

  /** Removes the frames, once the messages that wait are done. */
  async close(): Promise<void> {
    this.#last = this.#last.then(() => {
      for (const definition of [...this.#kept.values(), ...this.#preloaded.values()]) definition.unload();
    });
    await this.#last;
  }

  /** The fetch starts at once; only the script waits for the messages `before`. */
  async #convert(message: string | Uint8Array, before: Promise<unknown>): Promise<Conversion | null> {
    const em = parseEm(message);
    if (em.form === "plain") return { type: "tv.message" };
    if (em.form === "inline") return { type: "tv.sem", ...em.sem };
    const preloaded = em.form === "external" ? undefined : this.#preloaded.get(em.location.name);
    const key = JSON.stringify([em.location.name, em.location.url]);
    let definition = preloaded;
    try {
      definition ??= em.form === "external" ? this.#fetch(em.location) : this.#keep(key, em.location);
      if (em.form === "prefetch") return null;
      await within(this.#options.fetchTimeoutMs, definition.source);
    } catch (error) {
      if (em.form === "prefetch") return null;
      throw error;
    }
    await before;
    try {
      const sem = await definition.run(em.argument);
      const programid = definition.status?.programId;
      return { type: "tv.sem", ...sem, ...(programid && { programid }) };
    } catch (error) {
      // A file that does not load may be mended at its URL.
      if (!definition.status && /^(syntax|invalid|script_error)/.test((error as Failure).reason))
        this.#forget(key, definition);
      throw error;
    } finally {
      if (!preloaded && this.#kept.get(key) !== definition) definition.unload();
    }
  }

  #keep(key: string, location: Location): Definition {
    let definition = this.#kept.get(key);
    if (definition?.status && definition.status.expires <= Date.now()) {
      this.#forget(key, definition);
      definition = undefined;
    }
    const kept = definition ?? this.#fetch(location);
    if (!definition) kept.source.catch(() => this.#forget(key, kept));
    this.#kept.delete(key);
    this.#kept.set(key, kept);
    for (const entry of [...this.#kept].slice(0, -MAX_KEPT)) this.#forget(...entry);
    return kept;
  }

  #forget(key: string, definition: Definition): void {
    if (this.#kept.get(key) === definition) this.#kept.delete(key);
    // An earlier message may be running in it.
    this.#last.then(() => definition.unload());
  }

  #fetch({ name, url }: Location): Definition {
    if (!url) throw new Failure("definition_not_found", `${name} has no URL, and is not preloaded`);
    const { allowHosts, fetchTimeoutMs, deadlineMs } = this.#options;
    return new Definition(download(admit(url, allowHosts), 5 * fetchTimeoutMs), deadlineMs);
  }
}

function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Failure("timeout", `the file was not ready in ${ms} ms`)), ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

function failed(error: unknown): Conversion {
  if (!(error instanceof Failure)) throw error;
  return { type: "tv.message", reason: error.reason, detail: error.message };
}
