import { Failure } from "./failure.js";
import { Sandbox } from "./sandbox.js";
import { type Sem, semOf } from "./sem.js";
import { readStatus, type Status } from "./status.js";

const MAX_RUNAWAYS = 3;
const SET_ASIDE_MS = 30_000;

/** One file, loaded when first needed and again after it ran away. It takes one call at a time. */
export class Definition {
  /** Known once it has loaded. */
  status?: Status;
  #sandbox?: Sandbox;
  #runaways = 0;
  #asideUntil = 0;

  constructor(
    readonly source: Promise<string>,
    private readonly deadlineMs: number,
  ) {}

  async run(argument: string): Promise<Sem> {
    if (Date.now() < this.#asideUntil) throw new Failure("set_aside", `it ran away ${MAX_RUNAWAYS} times in a row`);
    try {
      const sandbox = this.#sandbox?.isAlive ? this.#sandbox : await this.#load();
      const sem = semOf(await sandbox.ask({ call: argument }, this.deadlineMs));
      this.#runaways = 0;
      return sem;
    } catch (error) {
      this.#runaways = error instanceof Failure && error.reason === "script_timeout" ? this.#runaways + 1 : 0;
      if (this.#runaways >= MAX_RUNAWAYS) this.#asideUntil = Date.now() + SET_ASIDE_MS;
      throw error;
    }
  }

  unload(): void {
    this.#sandbox?.close();
  }

  async #load(): Promise<Sandbox> {
    const [load, sandbox] = [await this.source, new Sandbox()];
    this.#sandbox = sandbox;
    try {
      await sandbox.start();
      this.status = readStatus(await sandbox.ask({ load }, this.deadlineMs), Date.now());
      return sandbox;
    } catch (error) {
      sandbox.close();
      throw error;
    }
  }
}
