import { Failure } from "./failure.js";
import { type Sem, semOf } from "./sem.js";
import { byteLength, decode, trimEnd } from "./text.js";

const MAX_NAME = 2048;

/** Name and URL count together, so one broadcaster cannot replace another's file. */
export interface Location {
  name: string;
  url?: string;
}

/** What private data asks for. `argument` is its JSON, for the definition's function. */
export type Em =
  | { form: "plain" }
  | { form: "inline"; sem: Sem }
  | { form: "internal" | "external" | "prefetch"; location: Location; argument: string };

/** Throws only for a message that says it is convertible and then is not. */
export function parseEm(privateData: string | Uint8Array): Em {
  const text = typeof privateData === "string" ? privateData : decode(privateData);
  const argument = trimEnd(text ?? "", "\0\x1a \t\r\n").trim();
  let fields: Record<string, unknown> | null;
  try {
    fields = JSON.parse(argument);
  } catch {
    return { form: "plain" };
  }
  if (fields?.is_transposable !== true) return { form: "plain" };
  const isPrefetch = fields.sEM_prefetch === true;
  if (!isPrefetch && fields.sEM != null) return { form: "inline", sem: semOf(fields.sEM) };

  const url = label(fields, "sEM_source_url");
  const kind = label(fields, "sEM_source_type")?.toLowerCase() ?? (isPrefetch ? "internal" : undefined);
  if (kind === "internal") {
    const name = label(fields, "sEM_source_file_name") ?? url;
    if (!name) throw invalid("an internal source needs sEM_source_file_name or sEM_source_url");
    return { form: isPrefetch ? "prefetch" : "internal", location: { name, url }, argument };
  }
  if (!kind) throw invalid("it has neither sEM nor sEM_source_type");
  if (kind !== "external") throw invalid(`sEM_source_type is "${kind}", not "internal" or "external"`);
  if (isPrefetch) throw invalid("an external file is never kept, so it cannot be prefetched");
  if (!url) throw invalid("an external source needs sEM_source_url");
  return { form: "external", location: { name: url, url }, argument };
}

function label(fields: Record<string, unknown>, key: string): string | undefined {
  const value = fields[key] ?? "";
  if (typeof value !== "string") throw invalid(`${key} is not a string`);
  if (byteLength(value) > MAX_NAME) throw invalid(`${key} is over the limit of ${MAX_NAME} bytes`);
  return value.trim() || undefined;
}

function invalid(detail: string): Failure {
  return new Failure("invalid_em", detail);
}
