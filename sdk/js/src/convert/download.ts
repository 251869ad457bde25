import { Failure } from "./failure.js";
import { decode } from "./text.js";

const MAX_DEFINITION = 1 << 20;
/** A page cannot see what a name resolves to, so it refuses bare addresses and names that are plainly local. */
const NOT_PUBLIC = /^[^.]*\.?$|^[\d.]+$|\.(local|localhost|lan|internal|home\.arpa)\.?$/;

export function admit(address: string, allowHosts: string[]): URL {
  let url: URL | undefined;
  try {
    url = new URL(address);
  } catch {}
  if (!url || !/^https?:$/.test(url.protocol)) throw new Failure("address_refused", "the URL is not http(s)");
  if (NOT_PUBLIC.test(url.hostname) && !allowHosts.includes(url.host) && !allowHosts.includes(url.hostname)) {
    throw new Failure("address_refused", `${url.host} is not a public name, and is not in allowHosts`);
  }
  return url;
}

export async function download(url: URL, patienceMs: number): Promise<string> {
  const signal = AbortSignal.timeout(patienceMs);
  try {
    const answer = await fetch(url, { signal, cache: "no-store", credentials: "omit", referrerPolicy: "no-referrer" });
    if (!answer.ok) {
      const isGone = answer.status === 404 || answer.status === 410;
      throw new Failure(isGone ? "definition_not_found" : "fetch_failed", `${url.host} answered ${answer.status}`);
    }
    const source = decode(await read(answer));
    if (source === undefined) throw new Failure("invalid_definition", "the file is not text");
    return source;
  } catch (error) {
    if (error instanceof Failure) throw error;
    if (signal.aborted) throw new Failure("timeout", `${url.host} did not answer in time`);
    throw new Failure("fetch_failed", `${url.host} is unreachable, or does not allow this origin (CORS)`);
  }
}

async function read(answer: Response): Promise<Uint8Array> {
  const [reader, bytes] = [answer.body?.getReader(), new Uint8Array(MAX_DEFINITION)];
  for (let size = 0; ; ) {
    const chunk = (await reader?.read())?.value;
    if (!chunk) return bytes.subarray(0, size);
    if (size + chunk.length > MAX_DEFINITION) {
      await reader?.cancel();
      throw new Failure("definition_too_large", "the file is over the limit of 1 MiB");
    }
    bytes.set(chunk, size);
    size += chunk.length;
  }
}
