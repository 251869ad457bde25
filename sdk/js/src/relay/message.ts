import type { Labels } from "../client.js";

/** What a player found in its stream. */
export interface PlayerMessage {
  /** The EM where the message holds one, and otherwise the whole message. */
  privateData: Uint8Array;
  labels: Labels;
  carrier: "id3" | "daterange" | "mpd" | "emsg" | "track";
  /** Seconds, as the element's `currentTime` counts them. */
  time: number;
  /** Seconds; absent where unknown. */
  duration?: number;
}

export function lasting(seconds: number | null | undefined): { duration?: number } {
  // Players write "for ever" as infinity, or as the largest number.
  return typeof seconds === "number" && seconds >= 0 && seconds < 1e12 ? { duration: seconds } : {};
}

export function utf8(text: string): Uint8Array {
  return new TextEncoder().encode(text);
}

/** One character for each byte. */
export function binary(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
}

/** Text that is not base64 is given as it is. */
export function fromBase64(text: string): Uint8Array {
  try {
    return Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (one) => one.charCodeAt(0));
  } catch {
    return utf8(text);
  }
}

/** A date range's `X-SEM`: hexadecimal, or else base64. */
export function fromAttribute(value: string): Uint8Array {
  const digits = value.replace(/^0x/i, "");
  if (digits.length % 2 || /[^0-9a-f]/i.test(digits)) return fromBase64(value);
  return Uint8Array.from(digits.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
}

/** Whether it says that it is convertible. */
export function isEm(bytes: Uint8Array): boolean {
  const text = new TextDecoder().decode(bytes);
  try {
    return JSON.parse(text.slice(0, text.lastIndexOf("}") + 1)).is_transposable === true;
  } catch {
    return false;
  }
}
