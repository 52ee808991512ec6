import { IbackupError } from "./errors.js";

const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB"] as const;
const DURATION_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
];

export function formatBytes(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${SIZE_UNITS[power]}`;
}

export const formatNumber = (count: number): string => count.toLocaleString("en-US");

/** "1 file", "1,200 files". */
export function formatCount(count: number, singular: string, plural = `${singular}s`): string {
  return `${formatNumber(count)} ${count === 1 ? singular : plural}`;
}

export function formatDuration(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${ms < 10_000 ? Number((ms / 1000).toFixed(1)) : seconds} s`;
  const [large, largeUnit, small, smallUnit] =
    seconds < 3600
      ? [seconds / 60, "min", seconds % 60, "s"]
      : seconds < 172_800
        ? [seconds / 3600, "h", (seconds % 3600) / 60, "min"]
        : [seconds / 86_400, "days", (seconds % 86_400) / 3600, "h"];
  return `${Math.floor(large)} ${largeUnit}${small >= 1 ? ` ${Math.floor(small)} ${smallUnit}` : ""}`;
}

/** "1:05", "2:00:09". */
export function clockLength(seconds: number): string {
  const whole = Math.round(seconds);
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return parts
    .slice(whole < 3600 ? 1 : 0)
    .map((part, i) => String(part).padStart(i === 0 ? 1 : 2, "0"))
    .join(":");
}

/** Reads "4100m", "1.5 GiB" or "2GB". Every unit is a power of 1024. `what` names the setting in the error. */
export function parseSize(text: string, what: string): number {
  const match = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/.exec(text.trim().toLowerCase());
  const bytes = Math.floor(Number(match?.[1]) * 1024 ** " kmgt".indexOf(match?.[2] ?? " "));
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new IbackupError("INVALID_ARGUMENT", `${what} is "${text}", which is not a size.`, {
    hint: "Write it like 700m, 4.5g or 2TiB.",
  });
}

/** Reads "90s", "12 hours" or "1h30m" as milliseconds. `what` names the setting in the error. */
export function parseDuration(text: string, what: string): number {
  let total = 0;
  const rest = text
    .toLowerCase()
    .replace(/(\d+(?:\.\d+)?)\s*([a-z]+)/g, (_, amount: string, unit: string) => {
      total += Number(amount) * (DURATION_UNITS.find(([names]) => names.test(unit))?.[1] ?? Number.NaN);
      return "";
    });
  if (total > 0 && rest.trim() === "") return Math.round(total);
  throw new IbackupError("INVALID_ARGUMENT", `${what} is "${text}", which is not a length of time.`, {
    hint: "Write a number above zero with a unit, like 90s, 30m, 12h or 7d.",
  });
}
