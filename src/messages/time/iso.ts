export const DAY_MS = 86_400_000;
export const APPLE_EPOCH_MS = Date.UTC(2001, 0, 1);
const YEAR_10000_MS = Date.UTC(10_000, 0, 1);

const TWO_DIGITS = Array.from({ length: 100 }, (_, n) => String(n).padStart(2, "0"));
let cachedDay = Number.NaN;
let cachedDate = "";

/** As `toISOString` for the years 0 to 9999, and several times faster for moments that come in order. */
export function toIso(ms: number): string {
  const day = Math.floor(ms / DAY_MS);
  if (day !== cachedDay) {
    cachedDate = new Date(day * DAY_MS).toISOString().slice(0, 11);
    cachedDay = day;
  }
  const time = (ms - day * DAY_MS) | 0;
  const two = (unit: number, range: number): string | undefined => TWO_DIGITS[((time / unit) | 0) % range];
  return `${cachedDate}${two(3_600_000, 24)}:${two(60_000, 60)}:${two(1000, 60)}.${two(10, 100)}${time % 10}Z`;
}

/** A stored moment, where none, zero and the absurd all mean "unknown". */
export function isoOrNull(ms: number | null | undefined): string | null {
  return ms && ms > 0 && ms < YEAR_10000_MS ? toIso(ms) : null;
}
