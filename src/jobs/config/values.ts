// Readers of the values that both the config file and the command line take. `what` names the setting.
import { IbackupError } from "../../core/errors.js";
import type { HourRange } from "./settings.js";

const DAY_MINUTES = 24 * 60;

export function invalid(what: string, value: unknown, expected: string): IbackupError {
  return new IbackupError(
    "INVALID_ARGUMENT",
    `${what} is ${JSON.stringify(value)}, but must be ${expected}.`,
  );
}

/** Reads "18:00-23:30", "22-6" or "7am-9am, 6pm-11pm". */
export function parseHours(text: string, what: string): HourRange[] {
  return text.split(",").map((range) => {
    const [start, end, ...rest] = range.split(/-|–|—|\bto\b/i).map(parseTimeOfDay);
    if (start !== undefined && end !== undefined && start !== end && rest.length === 0) return { start, end };
    throw invalid(what, text, 'ranges of the day, like "18:00-23:30" or "7-9, 22-6"');
  });
}

function parseTimeOfDay(text: string): number | undefined {
  const match = /^(\d{1,2})(?:[:.]([0-5]\d))?\s*([ap]m)?$/.exec(text.trim().toLowerCase());
  if (!match) return undefined;
  const [, hour, minute = "0", half] = match;
  if (half && Number(hour) > 12) return undefined;
  const minutes =
    (half ? (Number(hour) % 12) + (half === "pm" ? 12 : 0) : Number(hour)) * 60 + Number(minute);
  return minutes <= DAY_MINUTES ? minutes : undefined;
}

export function isWithinHours(ranges: readonly HourRange[], date: Date): boolean {
  const minute = date.getHours() * 60 + date.getMinutes();
  return ranges.some(({ start, end }) =>
    start < end ? minute >= start && minute < end : minute >= start || minute < end,
  );
}

export function parsePercent(value: unknown, what: string): number {
  const digits = /^(\d{1,3})\s*%?$/.exec(String(value).trim())?.[1];
  if (digits !== undefined && Number(digits) <= 100) return Number(digits);
  throw invalid(what, value, "a percentage from 0 to 100");
}

/** The error leaves the value out: such URLs are secrets. */
export function parseWebUrl(text: string, what: string): string {
  if (URL.canParse(text) && /^https?:$/.test(new URL(text).protocol)) return text.trim();
  throw new IbackupError("INVALID_ARGUMENT", `${what} must be a URL that starts with http:// or https://.`);
}
