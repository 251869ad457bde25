import { binary, isEm, utf8 } from "./message.js";

export const TIMESTAMP_OWNER = "com.apple.streaming.transportStreamTimestamp";
const HEADER = 10;
const UNSYNCHRONISED = 0x80;
const EXTENDED = 0x40;
const FOOTER = 0x10;

interface Frame {
  id: string;
  body: Uint8Array;
}

/** For each tag, its EM or else its own bytes. A tag that holds only the packed-audio clock gives nothing. */
export function readId3(bytes: Uint8Array): Uint8Array[] {
  const found: Uint8Array[] = [];
  let rest = bytes;
  while (rest.length >= HEADER && binary(rest.subarray(0, 3)) === "ID3") {
    const size = HEADER + number(rest.subarray(6, HEADER), 7) + (rest[3] === 4 && (rest[5] ?? 0) & FOOTER ? HEADER : 0);
    const tag = rest.slice(0, size);
    const frames = framesOf(tag);
    if (!frames.length || !frames.every(isTimestamp)) found.push(frames.flatMap(privateValue).find(isEm) ?? tag);
    rest = rest.subarray(size);
  }
  return rest === bytes && bytes.length ? [bytes] : found;
}

function framesOf(tag: Uint8Array): Frame[] {
  const [major = 0, , flags = 0] = tag.subarray(3, 6);
  let rest = flags & UNSYNCHRONISED && major < 4 ? resynchronise(tag.subarray(HEADER)) : tag.subarray(HEADER);
  if (flags & EXTENDED) rest = rest.subarray(number(rest.subarray(0, 4), major === 4 ? 7 : 8) + (major === 4 ? 0 : 4));
  const [width, header] = major === 2 ? [3, 6] : [4, HEADER];
  const frames: Frame[] = [];
  while (rest.length >= header && isFrameId(rest.subarray(0, width))) {
    const after = rest.subarray(header);
    const size = frameSize(rest.subarray(width, 2 * width), after, major);
    if (size > after.length) break;
    const format = major === 4 ? (rest[9] ?? 0) : 0;
    const body = after.subarray(format & 1 ? 4 : 0, size);
    frames.push({ id: binary(rest.subarray(0, width)), body: format & 2 ? resynchronise(body) : body });
    rest = after.subarray(size);
  }
  return frames;
}

/** Some writers of version 4 give sizes as version 3 does. */
function frameSize(field: Uint8Array, after: Uint8Array, major: number): number {
  const endsWell = (size: number) => {
    const next = after.subarray(size, size + 4);
    return size <= after.length && (next.every((byte) => !byte) || (next.length === 4 && isFrameId(next)));
  };
  const [short, plain] = [number(field, 7), number(field, 8)];
  return major === 4 && field.every((byte) => byte < 0x80) && (endsWell(short) || !endsWell(plain)) ? short : plain;
}

function privateValue({ id, body }: Frame): Uint8Array[] {
  if (id === "PRIV") return [body.slice(body.indexOf(0) + 1)];
  if (id !== "TXXX" && id !== "TXX") return [];
  const [, value = ""] = decode(body[0], body.subarray(1)).split("\0");
  return [utf8(value.replace(/^\ufeff/, ""))];
}

function decode(encoding: number | undefined, bytes: Uint8Array): string {
  if (encoding === 1 || encoding === 2) {
    // An empty description may have no byte-order mark of its own.
    const mark = bytes[0] || bytes[1] ? bytes[0] : bytes[2];
    return new TextDecoder(encoding === 2 || mark === 0xfe ? "utf-16be" : "utf-16le").decode(bytes);
  }
  try {
    // Many writers label UTF-8 as Latin-1.
    return new TextDecoder("utf-8", { fatal: encoding === 0 }).decode(bytes);
  } catch {
    return binary(bytes);
  }
}

function isTimestamp({ id, body }: Frame): boolean {
  return id === "PRIV" && binary(body.subarray(0, TIMESTAMP_OWNER.length + 1)) === `${TIMESTAMP_OWNER}\0`;
}

function isFrameId(bytes: Uint8Array): boolean {
  return /^[A-Z0-9]+$/.test(binary(bytes));
}

function number(bytes: Uint8Array, bits: 7 | 8): number {
  return bytes.reduce((sum, byte) => sum * 2 ** bits + (byte % 2 ** bits), 0);
}

function resynchronise(bytes: Uint8Array): Uint8Array {
  return bytes.filter((byte, at) => byte !== 0 || bytes[at - 1] !== 0xff);
}
