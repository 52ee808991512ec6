import { IbackupError } from "../errors.js";
import { DAY_MS } from "./iso.js";
import { parseOffset, type TimeZone } from "./time-zone.js";

const MONTHS = "January February March April May June July August September October November December".split(
  " ",
);
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /;
const CLOCK =
  /(?:t|,? (?:at )?)(\d{1,2})(?=:| ?[ap]m)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)? ?([ap]m)? ?(z|utc|gmt|(?:utc|gmt)?[+-][\d:]+)?$/;
const DAYS_AGO = /^(\d{1,5}) ?(d|days?|w|weeks?)(?: ago)?$/;

/** The stretch of time that a typed date names: a year, a month, a day, a minute or less. */
export interface Period {
  start: Date;
  /** The first moment after it. */
  end: Date;
}

type CalendarDate = readonly [year: number, month?: number, day?: number];
type Refuse = (why: string, hint?: string) => never;

/** Reads a date as people type it, in `zone` unless it has an offset. `what` names it in errors, as "--since". */
export function parsePeriod(typed: string, what: string, zone: TimeZone, now = Date.now()): Period {
  const refuse: Refuse = (
    why,
    hint = "Write it like 2026-03-01, 2026-03-01 18:30, 1 March 2026 or 2026-03.",
  ) => {
    throw new IbackupError("INVALID_ARGUMENT", `${what} is "${typed}", which ${why}.`, { hint });
  };
  const text = typed.normalize("NFKC").trim().toLowerCase().replace(/\s+/g, " ").replace(WEEKDAY, "");
  const clock = CLOCK.exec(text);
  const dateText = text.slice(0, clock?.index);
  const [year, month, day] =
    relativeDate(dateText, now + zone.offsetAt(now)) ?? calendarDate(dateText, refuse);
  const start = Date.UTC(year, (month ?? 1) - 1, day ?? 1);
  if (year < 1900 || new Date(start).getUTCMonth() !== (month ?? 1) - 1) refuse("is not in the calendar");

  if (!clock) {
    const end = day === undefined ? Date.UTC(year, month ?? 12) : start + DAY_MS;
    return { start: zone.momentOf(start), end: zone.momentOf(end) };
  }
  if (day === undefined) refuse("has a time but no day");
  const [, hours, minutes, seconds, fraction, half, offset] = clock;
  const hour = half ? (Number(hours) % 12) + (half === "pm" ? 12 : 0) : Number(hours);
  if (Number(hours) > (half ? 12 : 23) || Number(minutes) > 59 || Number(seconds) > 59)
    refuse("has no such time of day");
  const wallClock =
    start +
    ((hour * 60 + Number(minutes ?? 0)) * 60 + Number(seconds ?? 0)) * 1000 +
    Number((fraction ?? "").padEnd(3, "0").slice(0, 3));
  const east = offset && /\d/.test(offset) ? (parseOffset(offset) ?? refuse("has no such offset")) : 0;
  const moment = offset ? wallClock - east : zone.momentOf(wallClock).getTime();
  return { start: new Date(moment), end: new Date(moment + (fraction ? 1 : seconds ? 1000 : 60_000)) };
}

function relativeDate(text: string, wallClockNow: number): CalendarDate | undefined {
  const [, amount, unit] = DAYS_AGO.exec(text) ?? [];
  const daysAgo = unit
    ? Number(amount) * (unit.startsWith("w") ? 7 : 1)
    : ["today", "yesterday"].indexOf(text);
  if (daysAgo < 0) return undefined;
  const date = new Date(wallClockNow - daysAgo * DAY_MS);
  return [date.getUTCFullYear(), date.getUTCMonth() + 1, date.getUTCDate()];
}

function calendarDate(text: string, refuse: Refuse): CalendarDate {
  const words = text
    .replace(/^(\d{4})(\d\d)(\d\d)$/, "$1 $2 $3")
    .replace(/(?<=\d)(?:st|nd|rd|th)\b|\bof\b/g, "")
    .split(/[ ,./年月日-]+/)
    .filter(Boolean);
  const monthOf = (word: string): number =>
    word.length < 3 ? 0 : MONTHS.findIndex((name) => name.toLowerCase().startsWith(word)) + 1;
  const years = words.filter((word) => /^\d{4}$/.test(word));
  const named = words.map(monthOf).filter(Boolean);
  const numbers = words.filter((word) => /^\d{1,2}$/.test(word)).map(Number);
  const known = years.length + named.length + numbers.length;
  if (known === 0 || known < words.length || known > 3 || years.length > 1 || named.length > 1)
    refuse("is not a date");
  if (years.length === 0) refuse("is ambiguous without a four-digit year");

  const year = Number(years[0]);
  const [first, second] = [...named, ...numbers];
  if (first === undefined || second === undefined || named.length > 0 || words[0] === years[0])
    return [year, first, second];
  if (first > 12) return [year, second, first];
  if (second > 12 || first === second || first === 0 || second === 0) return [year, first, second];
  const iso = (month: number, day: number): string =>
    new Date(Date.UTC(year, month - 1, day)).toISOString().slice(0, 10);
  return refuse(
    `is ambiguous: ${first} ${MONTHS[second - 1]} or ${second} ${MONTHS[first - 1]}`,
    `Write ${iso(second, first)} or ${iso(first, second)}.`,
  );
}
