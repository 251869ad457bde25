const PADDING = [0x00, 0xff, 0x1a];

export function byteLength(text: string): number {
  return new TextEncoder().encode(text).length;
}

/** Text in UTF-8, UTF-16, EUC-JP or Shift_JIS, without its padding. */
export function decode(bytes: Uint8Array): string | undefined {
  const wide = utf16(bytes);
  let end = bytes.length;
  if (wide) {
    const text = strictly(bytes.subarray(0, end - (end % 2)), wide);
    return text && trimEnd(text, "\0\uffff\x1a");
  }
  while (PADDING.includes(bytes[end - 1] ?? -1)) end--;
  const body = bytes.subarray(0, end);
  // Most EUC-JP is also valid Shift_JIS, as half-width kana, and the reverse is rare.
  return strictly(body, "utf-8") ?? strictly(body, "euc-jp") ?? strictly(body, "shift_jis");
}

export function trimEnd(text: string, characters: string): string {
  let end = text.length;
  while (end && characters.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}

function utf16([a, b, c, d]: Uint8Array): string | undefined {
  const isAscii = (byte = 0) => byte >= 0x09 && byte < 0x7f;
  if ((a === 0xff && b === 0xfe) || (isAscii(a) && b === 0 && isAscii(c) && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && isAscii(b) && c === 0 && isAscii(d))) return "utf-16be";
  return undefined;
}

function strictly(bytes: Uint8Array, encoding: string): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}
