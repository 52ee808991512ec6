export const DAY_MS = 86_400_000;
const YEAR_10000_MS = Date.UTC(10_000, 0, 1);

const [ZERO, COLON, POINT, ZULU] = [0x30, 0x3a, 0x2e, 0x5a] as const;
const ISO_LENGTH = "2026-03-01T18:05:09.000Z".length;
const MOST_DATES = 20_000;
/** "2026-03-01T" by the day's number. */
const dates = new Map<number, string>();

/** As `toISOString` for the years 0 to 9999, and several times faster. */
export function toIso(ms: number): string {
  const day = Math.floor(ms / DAY_MS);
  let date = dates.get(day);
  if (date === undefined) {
    if (dates.size >= MOST_DATES) dates.clear();
    date = new Date(day * DAY_MS).toISOString().slice(0, 11);
    dates.set(day, date);
  }
  const time = (ms - day * DAY_MS) | 0;
  const digit = (unit: number, base: number): number => ZERO + (((time / unit) | 0) % base);
  const hour = (time / 3_600_000) | 0;
  // biome-ignore format: one line for each field
  return date + String.fromCharCode(
    ZERO + ((hour / 10) | 0), ZERO + (hour % 10), COLON,
    digit(600_000, 6), digit(60_000, 10), COLON,
    digit(10_000, 6), digit(1000, 10), POINT,
    digit(100, 10), digit(10, 10), digit(1, 10), ZULU,
  );
}

/** As `Date.parse`, and several times faster for what `toIso` gives. */
export function fromIso(iso: string): number {
  if (iso.length !== ISO_LENGTH || iso.charCodeAt(ISO_LENGTH - 1) !== ZULU) return Date.parse(iso);
  const field = (start: number, end: number): number => {
    let value = 0;
    for (let i = start; i < end; i++) value = value * 10 + iso.charCodeAt(i) - ZERO;
    return value;
  };
  const year = field(0, 4);
  // Date.UTC takes these for 1900 to 1999.
  if (year < 100) return Date.parse(iso);
  return Date.UTC(
    year,
    field(5, 7) - 1,
    field(8, 10),
    field(11, 13),
    field(14, 16),
    field(17, 19),
    field(20, 23),
  );
}

/** A stored moment, where none, zero and the absurd all mean "unknown". */
export function isoOrNull(ms: number | null | undefined): string | null {
  return ms && ms > 0 && ms < YEAR_10000_MS ? toIso(ms) : null;
}
