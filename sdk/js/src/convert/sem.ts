import { Failure } from "./failure.js";
import { byteLength } from "./text.js";

const MAX_RESULT = 64 << 10;
const MAX_DEPTH = 64;
const MAX_SUBJECT = 256;

export interface Sem {
  data: unknown;
  subject?: string;
}

export function tooDeep(): Failure {
  return new Failure("result_too_deep", `the result is nested deeper than the limit of ${MAX_DEPTH} levels`);
}

export function checkSize(json: string): string {
  const size = byteLength(json);
  if (size > MAX_RESULT) throw new Failure("result_too_large", `the result has ${size} bytes, and the limit is 64 KiB`);
  return json;
}

/** Checks parsed JSON against the gateway's limits. */
export function semOf(data: unknown): Sem {
  if (isDeeperThan(data, MAX_DEPTH)) throw tooDeep();
  checkSize(JSON.stringify(data));
  const fields = Object(data);
  const subject = [fields.event, fields["@type"]].find((value) => typeof value === "string");
  return subject && byteLength(subject) <= MAX_SUBJECT ? { data, subject } : { data };
}

function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return levels === 0 || Object.values(value).some((inner) => isDeeperThan(inner, levels - 1));
}
