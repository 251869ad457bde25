const DAY_MS = 86_400_000;
const MAX_LABEL = 256;

export interface Status {
  programId?: string;
  /** Milliseconds since 1970. */
  expires: number;
}

/** Reads a file's `file_status`. A date that cannot be read keeps the file for a day. */
export function readStatus(status: unknown, now: number): Status {
  const find = (names: string[]) => {
    const isNamed = ([key]: [string, unknown]) => names.includes(key.toLowerCase().replace(/[ _-]/g, ""));
    const value = Object.entries(Object(status)).find(isNamed)?.[1];
    return typeof value === "string" || typeof value === "number" ? String(value).slice(0, MAX_LABEL) : undefined;
  };
  const written = find(["expirationdate", "expirydate", "expires"]);
  const expires = written ? parseDate(written) : Infinity;
  return { programId: find(["programid", "programmeid"]), expires: Number.isNaN(expires) ? now + DAY_MS : expires };
}

function parseDate(written: string): number {
  // A date without a time lasts to the end of that day.
  const day = /^(\d{4})[-/年](\d\d?)[-/月](\d\d?)日?$/.exec(written.trim());
  if (day) return new Date(Number(day[1]), Number(day[2]) - 1, Number(day[3]) + 1).getTime();
  // Browsers find a date in almost anything, so a year is required.
  return /\d{4}/.test(written) ? Date.parse(written) + (written.includes(":") ? 0 : DAY_MS) : Number.NaN;
}
