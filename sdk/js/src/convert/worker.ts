// Runs one definition file. The frame's policy is what confines it; removing globals only matches the gateway.
import { dereference, type Schema, type SchemaDraft, Validator } from "@cfworker/json-schema";
import { Failure } from "./failure.js";
import type { Answer, Request } from "./protocol.js";
import { checkSize, semOf, tooDeep } from "./sem.js";

declare const PRELUDE: string;

interface Prelude {
  call(convert: unknown, json: string): unknown;
  miss(): string | undefined;
  hasHole(result: unknown): boolean;
}

const HIDDEN = [
  "fetch",
  "XMLHttpRequest",
  "WebSocket",
  "WebTransport",
  "EventSource",
  "Worker",
  "BroadcastChannel",
  "importScripts",
  "postMessage",
  "close",
  "setTimeout",
  "setInterval",
  "indexedDB",
  "caches",
  "navigator",
];
// Appended to the file, since its `const` and `let` end with the `eval`.
const FIND = `\n;[typeof get_data === "function" ? get_data : typeof get_sEM === "function" ? get_sEM : null,
  typeof file_status === "undefined" ? null : file_status, typeof schema === "undefined" ? null : schema]`;

// biome-ignore lint/security/noGlobalEval: running the file is this worker's job
const run = globalThis.eval;
const { parse, stringify } = JSON;
const later = setTimeout.bind(globalThis);
const prelude: Prelude = run(PRELUDE);
let convert: unknown;
let validator: Validator | undefined;

addEventListener(
  "message",
  ({ ports: [port] }) => {
    if (!port) return;
    for (let scope = globalThis; scope; scope = Object.getPrototypeOf(scope)) {
      for (const name of HIDDEN) Reflect.deleteProperty(scope, name);
    }
    port.onmessage = async ({ data }) => port.postMessage(await answer(data));
    port.postMessage({ json: "null" });
  },
  { once: true },
);
addEventListener("unhandledrejection", (event) => event.preventDefault());

async function answer(request: Request): Promise<Answer> {
  try {
    return { json: "load" in request ? load(request.load) : await call(request.call) };
  } catch (error) {
    if (error instanceof Failure) return { reason: error.reason, detail: error.message };
    return {
      reason: "load" in request && error instanceof SyntaxError ? "syntax_error" : "script_error",
      detail: describe(error),
    };
  }
}

function load(source: string): string {
  const [found, status, schema] = run(source + FIND);
  if (!found) throw new Failure("invalid_definition", "the file defines neither get_data nor get_sEM");
  convert = found;
  if (schema !== null) validator = compile(parse(stringify(schema)));
  return stringify(status) ?? "null";
}

function compile(schema: Schema | boolean): Validator {
  try {
    if (typeof schema !== "boolean" && schema.constructor !== Object) throw new Error("it is not an object");
    const known = dereference(schema);
    for (const part of Object.values(known)) {
      const target = typeof part === "object" && part.__absolute_ref__;
      if (target && !(target in known)) throw new Error(`it refers to ${target}`);
    }
    const named = /draft-0([467])|2019-09/.exec(Object(schema).$schema);
    const draft: SchemaDraft = !named ? "2020-12" : !named[1] ? "2019-09" : named[1] === "4" ? "4" : "7";
    return new Validator(schema, draft);
  } catch (error) {
    throw new Failure("invalid_schema", `the definition's schema cannot be used: ${describe(error)}`);
  }
}

async function call(argument: string): Promise<string> {
  const outOfRange = () => new Failure("index_out_of_range", `the message asks for ${prelude.miss()}`);
  let result: unknown;
  try {
    result = prelude.call(convert, argument);
    if (result instanceof Promise) result = await Promise.race([result, neverSettles()]);
  } catch (error) {
    throw error instanceof TypeError && prelude.miss() ? outOfRange() : error;
  }
  let json: string;
  try {
    json = stringify(result) ?? "null";
  } catch (error) {
    throw error instanceof RangeError ? tooDeep() : error;
  }
  if (prelude.miss() && (json === "null" || prelude.hasHole(result))) throw outOfRange();
  if (json === "null") throw new Failure("no_result", "the function returned nothing");
  const { data } = semOf(parse(checkSize(json)));
  const fault = validator?.validate(data).errors.at(-1);
  if (fault) {
    throw new Failure("schema_mismatch", `the result breaks the schema at ${fault.instanceLocation}: ${fault.error}`);
  }
  return json;
}

/** A script has no timers, so a promise that outlasts its own jobs is stuck. */
function neverSettles(): Promise<never> {
  const failure = new Failure("no_result", "the function returned a promise that never settles");
  return new Promise((_, reject) => later(() => reject(failure)));
}

function describe(error: unknown): string {
  try {
    return String(error);
  } catch {
    return "an exception that cannot be printed";
  }
}
