import { retentionOf } from "../../jobs/config/settings.js";
import type { RetentionPolicy } from "../../store/retention.js";
import { wholeNumber } from "./common.js";

export const RETENTION_OPTIONS = {
  "keep-last": { type: "string", describe: "Keep the last N snapshots" },
  "keep-daily": { type: "string", describe: "Keep one a day, for the last N days that have one" },
  "keep-weekly": { type: "string", describe: "Keep one a week, for N weeks" },
  "keep-monthly": { type: "string", describe: "Keep one a month, for N months" },
} as const;

export const RETENTION_DETAILS =
  "Without any --keep option the config file's policy applies, or else the one that the store remembers, at first: last 10, 7 daily, 4 weekly, 12 monthly. The newest snapshot and pinned ones always stay.";

/** The policy that the command line gives, if it gives one. */
export function retentionFrom(
  args: Partial<Record<keyof typeof RETENTION_OPTIONS, string | undefined>>,
): RetentionPolicy | undefined {
  return retentionOf({
    keepLast: wholeNumber(args["keep-last"], "--keep-last"),
    keepDaily: wholeNumber(args["keep-daily"], "--keep-daily"),
    keepWeekly: wholeNumber(args["keep-weekly"], "--keep-weekly"),
    keepMonthly: wholeNumber(args["keep-monthly"], "--keep-monthly"),
  });
}
